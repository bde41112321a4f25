//! Reads and generates time series.

mod error;
mod feed;
mod options;
mod row;
mod walk;

pub use error::Error;
pub use feed::{Feed, Layout, Progress, Skipped};
pub use options::{DateOrder, DecimalMark, Options, TimeUnit};
pub use row::{Event, Reading, Row};
pub use walk::Walk;

//! Measures how faithful copies were to their source.
//!
//! It works from values and times alone and trusts nothing that a protocol says of itself, so it
//! judges Driftless, its simulator and any other system alike.
//!
//! A [`Source`] is indexed once. A [`Meter`] takes what any number of subscribers saw of it, row
//! by row, and ends in a [`Measurement`]. A `Summary` of one or more of those is what people and
//! scripts read, and `Outputs` holds the flags that say where it goes.
//!
//! ```
//! use driftless_cli::fidelity::{Detail, Meter, Row, SourceBuilder, Subscriber};
//! use driftless_overlay::model::Timestamp;
//!
//! let mut source = SourceBuilder::default();
//! let item = source.item("IBM");
//! let row = |time, price: f64| Row::new(item, Timestamp(time), price.into());
//! for (time, price) in [(0, 10.0), (40, 11.0), (100, 11.0)] {
//!     source.push(row(time, price))?;
//! }
//! let source = source.build();
//!
//! let mut meter = Meter::new(&source, Detail::default());
//! let subscriber = meter.join(Subscriber::new("0.5".parse()?));
//! meter.see(subscriber, &row(0, 10.0));
//! meter.see(subscriber, &row(65, 11.0));
//! assert_eq!(meter.finish().loss(), 0.25);
//! # Ok::<(), driftless_cli::failure::Failure>(())
//! ```

mod copy;
mod distribution;
mod feed_options;
mod fields;
mod files;
mod live;
mod matching;
mod measurement;
mod meter;
mod outputs;
mod recording;
mod report;
mod source;
mod summary;
mod terminal;
#[cfg(test)]
mod tests;
pub(crate) mod units;

pub use distribution::Distribution;
pub(crate) use distribution::Percentiles;
pub(crate) use feed_options::FeedOptions;
pub(crate) use fields::unmatched_fields;
pub(crate) use files::Files;
pub(crate) use live::{Plan, Probes};
pub use matching::measure;
pub use measurement::{Detail, Measurement};
pub use meter::{Meter, Subscriber, SubscriberId};
pub(crate) use outputs::{Outputs, check_output, parse_share, write_file};
pub use source::{MAX_ROWS, Row, Source, SourceBuilder};
pub(crate) use summary::{Figures, Summary};

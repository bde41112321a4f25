//! The limits and timeouts of a process, each with its reason. The protocols have their own, in
//! [`driftless_overlay::limits`].

mod client;
#[cfg(feature = "http")]
mod http;
mod store;
mod transport;

#[cfg(feature = "http")]
pub use self::http::*;
pub use self::{client::*, store::*, transport::*};

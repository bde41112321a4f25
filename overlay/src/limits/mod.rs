//! The limits and timeouts of the protocols, each with its reason.
//!
//! Every queue, frame and table has a bound here. `docs/limits.md` says what a user sees past them.

mod client;
mod homes;
mod links;
mod model;
mod strong;
mod trees;
mod wire;
pub use self::{client::*, homes::*, links::*, model::*, strong::*, trees::*, wire::*};

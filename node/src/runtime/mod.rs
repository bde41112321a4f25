//! Runs the overlay's state machines on tokio.

mod driver;
pub(crate) mod locator;
pub(crate) mod pipe;
mod saver;
mod spans;

pub(crate) use self::{
    driver::{Command, Commands, Driver, Ending, Handle},
    locator::Locator,
    spans::{Batch, MAX_SUBSCRIPTIONS},
};

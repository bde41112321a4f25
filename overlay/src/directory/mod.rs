//! The directory of homes.

mod claim;
mod stored;

pub use self::{
    claim::claim,
    stored::{from_value, to_value},
};

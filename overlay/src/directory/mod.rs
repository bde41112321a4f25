//! The directory of homes: how a volume is claimed, and how every process comes to know of that.
//!
//! The founder alone enters claims, and tells nobody of one until it is stored. A volume never changes
//! its home's number, so any copy of the [`Directory`](crate::wire::Directory), however old, is right
//! about every volume that it lists. No paper is behind this: it is one writer, and gossip.

mod claim;
mod replica;
mod stored;

pub(crate) use self::replica::{Claim, Effect, Replica, VolumeUse};
pub use self::{
    claim::claim,
    stored::{from_value, to_value},
};

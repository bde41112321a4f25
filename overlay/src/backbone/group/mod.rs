//! Groups: nearby caches that share their copies, after BuddyCache.
//!
//! The home's [`Roster`] says who is in a group, and which of them runs its [`Redirector`]. That
//! choice bears on speed alone. Each run of a redirector is a leaseholder of its own, so any number
//! may be at work for one group, and none can answer for another's grants.

mod redirector;
mod roster;

pub use self::{
    redirector::{Redirector, Sizes},
    roster::Roster,
};

/// The most members of one group.
pub(super) const MAX_MEMBERS: usize = 64;

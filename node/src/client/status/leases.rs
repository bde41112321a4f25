//! The leases that a home has granted.

use driftless_overlay::{
    link::NONSENSE,
    wire::{HomeId, LeaseCount, Message},
};

use crate::runtime::locator::ask;
use crate::transport::{Cause, Link};

/// The leases on one volume. A group is one holder, however many members it has.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Leases {
    /// Its name.
    pub volume: String,
    /// Whether its writes go ahead without waiting for caches.
    pub best_effort: bool,
    /// The caches that have copies of its items.
    pub holders: usize,
    /// Those of them whose volume lease holds, and which may therefore read their copies now.
    pub active: usize,
    /// The object leases of all the holders.
    pub objects: usize,
}

pub(super) async fn survey(link: &mut Link, home: HomeId) -> Result<Vec<Leases>, Cause> {
    let Message::LeaseCounts(counts) = ask(link, &Message::CountLeases(home)).await? else {
        return Err(NONSENSE.into());
    };
    let leases = |LeaseCount { volume, is_best_effort: best_effort, holders, active, objects }| {
        Leases { volume, best_effort, holders, active, objects }
    };
    Ok(counts.into_iter().map(leases).collect())
}

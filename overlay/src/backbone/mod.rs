//! Strong items: transactions at one home, and caches that are never stale.
//!
//! A [`Cache`] may read a copy while it holds both a long lease on the item and a short one on its
//! volume. The [`Server`] lets a write through only when every holder has dropped its copy or lost
//! one of the two, so a holder that cannot be reached delays it by the short lease at the most.
//!
//! Both are plain values that can be cloned and hashed, so that a model checker can drive them.

mod cache;
mod server;

use std::{collections::BTreeSet, time::Duration};

pub use cache::{Answer, Cache, Origin, Read, TransactionId};
pub use server::{Batch, Effect, Failure, Receipt, Server, Stored, Streamed};

/// The terms on which a home leases.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Terms {
    /// The length of a volume lease.
    pub volume: Duration,
    /// The length of an object lease.
    pub object: Duration,
    /// How long invalidations are kept for a holder whose volume lease has lapsed. With `None` they
    /// are sent at once.
    pub delay: Option<Duration>,
    /// About how many bytes of neighbours come with a miss.
    pub page_bytes: usize,
    /// The volumes whose writes wait for nobody.
    pub best_effort: BTreeSet<String>,
}

impl Default for Terms {
    fn default() -> Self {
        const DAY: Duration = Duration::from_secs(86_400);
        Self {
            volume: Duration::from_secs(10),
            object: DAY,
            delay: Some(DAY),
            page_bytes: 8 << 10,
            best_effort: BTreeSet::new(),
        }
    }
}

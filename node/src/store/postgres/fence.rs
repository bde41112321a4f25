//! What a writer must find in the fence, the one row of `driftless_fence`: its own epoch, and the
//! number of the last save that was acknowledged to it, or of a later one that was in doubt.
//!
//! An earlier epoch or save means that the database has gone back in time: a replica that lagged
//! has been promoted, or a snapshot put back. The writer's state then rests on saves that the store
//! lacks, so its lease ends, and the next run begins from what the store has.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use tokio_postgres::Client;

use super::error::emptied;
use crate::store::{
    WriterLease,
    backend::{Cause, outage},
};

const READ: &str = "SELECT epoch, save FROM driftless_fence, driftless_meta WHERE name = 'format'";

const GONE_BACK: &str = "the database has gone back in time, and lacks saves that it acknowledged";

/// Shared by a writer's saves and the renewals of its lease.
#[derive(Clone)]
pub(super) struct Fence {
    pub epoch: i64,
    pub lease: WriterLease,
    acknowledged: Arc<AtomicI64>,
}

impl Fence {
    pub fn new(epoch: i64, lease: WriterLease) -> Self {
        Self { epoch, lease, acknowledged: Arc::default() }
    }

    /// The number of the last save that is known to be durable, or 0 before the first.
    pub fn acknowledged(&self) -> i64 {
        self.acknowledged.load(Ordering::Acquire)
    }

    pub fn acknowledge(&self, save: i64) {
        self.acknowledged.store(save, Ordering::Release);
    }

    /// Ends the lease and fails, unless the server has all that was acknowledged before this call.
    pub async fn check(&self, client: &Client) -> Result<(), Cause> {
        let least = (self.epoch, self.acknowledged());
        let cause = match client.query_typed(READ, &[]).await?.first() {
            Some(row) if (row.try_get(0)?, row.try_get(1)?) >= least => return Ok(()),
            Some(_) => outage(GONE_BACK, None),
            None => emptied(),
        };
        tracing::error!("{cause}");
        self.lease.end();
        Err(cause)
    }
}

//! The versions that a home may give to writes. None is ever used twice.
//!
//! Streamed writes are sent before they are stored, so a crash can forget versions that subscribers
//! have seen. Each save therefore reserves versions ahead, and a home that did not stop cleanly starts
//! again above its last reservation.

use crate::items::StoredItem;

/// Versions are reserved in blocks of this many, at least half a block ahead.
pub(super) const BLOCK: u64 = 1_000_000_000;

/// An epoch that cannot be taken from the clock skips a random number of microseconds, below this.
const EPOCH_SPREAD: u64 = 1 << 20;

/// The limits on versions that a store keeps beside its records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Watermarks {
    /// New items start above this: no item that is gone had a higher version.
    pub floor: u64,
    /// No version in use is above this.
    pub reserved: u64,
}

impl Watermarks {
    /// Reserves at least half a block of versions above `version`.
    pub fn reserve_above(&mut self, version: u64) {
        self.reserved = self.reserved.max((version + BLOCK / 2).next_multiple_of(BLOCK));
    }
}

/// What a store keeps from one run of a home to the next, apart from the records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RunState {
    /// The number of the run.
    pub epoch: u64,
    /// As of the last save.
    pub watermarks: Watermarks,
    /// A record stored with a lower version is served with this one. It spares rewriting every
    /// record after a crash.
    pub reissued: u64,
}

impl RunState {
    /// The state to start the next run with, which must be stored before the home serves.
    ///
    /// `least_epoch` is best taken from the wall clock, so that a home that lost its data still
    /// has a later epoch than before. If that clock has gone back, `random` keeps two runs that begin
    /// from copies of one store from having the same.
    pub fn next_run(mut self, stopped_cleanly: bool, least_epoch: u64, random: u64) -> Self {
        self.epoch = match least_epoch > self.epoch {
            true => least_epoch,
            false => self.epoch + 1 + random % EPOCH_SPREAD,
        };
        if !stopped_cleanly {
            self.watermarks.floor = self.watermarks.reserved;
            self.reissued = self.watermarks.reserved + 1;
        }
        self.watermarks.reserve_above(self.watermarks.floor);
        self
    }

    /// A stored record as this run serves it.
    pub fn reissue(&self, mut record: StoredItem) -> StoredItem {
        record.sample.version = record.sample.version.max(self.reissued.into());
        record
    }
}

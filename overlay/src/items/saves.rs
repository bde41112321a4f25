//! What the home has yet to store, and the versions that it may use meanwhile.
//!
//! Writes are sent before they are stored, so a crash can forget versions that subscribers have
//! seen. Each save therefore reserves versions ahead, and a home that did not stop cleanly starts
//! again above its last reservation: versions may jump, but none is used twice.

use std::{mem, time::Duration};

use crate::{
    collections::BitSet,
    items::{Slot, StrongChanges},
    model::{ItemName, Sample, Version},
    peer::Io,
    time::Instant,
};

/// How long a write may wait for company before it is stored.
const SAVE_AFTER: Duration = Duration::from_millis(200);

/// How long after a failed save it is tried again. Streamed writes are refused meanwhile.
const RETRY_AFTER: Duration = Duration::from_secs(1);
pub(crate) const UNWRITABLE: &str = "the home cannot write to its store; its disk may be full";

/// Versions are reserved in blocks of this many, at least half a block ahead.
const BLOCK: u64 = 1_000_000_000;

/// An item as it is stored.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredItem {
    /// Its name.
    pub name: ItemName,
    /// Its latest write.
    pub sample: Sample,
    /// How often its publisher said that it would be written.
    pub expect_every: Option<Duration>,
}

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
    /// has a later epoch than before.
    pub fn next_run(mut self, stopped_cleanly: bool, least_epoch: u64) -> Self {
        self.epoch = least_epoch.max(self.epoch + 1);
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

/// Changes to store in one transaction: the removals first, then the records.
#[derive(Debug, Default)]
pub struct Save {
    /// The items deleted.
    pub removed: Vec<ItemName>,
    /// The items written, each once.
    pub records: Vec<StoredItem>,
    /// The watermarks from now on.
    pub watermarks: Watermarks,
    /// How far the publishers have come, in place of what was stored of that before.
    pub applied: Vec<PublisherProgress>,
    /// The changes to strong items.
    pub strong: Option<StrongChanges>,
}

/// How far a home has come in one publisher's session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublisherProgress {
    /// The session's number.
    pub session: u64,
    /// How many of its writes have been applied.
    pub writes: u64,
}

/// Why a save failed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SaveError {
    /// For people.
    pub cause: String,
    /// Whether it may be on the disk even so.
    pub is_in_doubt: bool,
}

pub(crate) struct Journal {
    dirty: Vec<Slot>,
    is_dirty: BitSet,
    removed: Vec<ItemName>,
    watermarks: Watermarks,
    highest: u64,
    /// The reservation that is known to be on disk.
    usable: u64,
    due: Instant,
    /// What the save under way holds, should it fail.
    saving: Option<(Vec<Slot>, Vec<ItemName>)>,
    has_failed: bool,
}

impl Journal {
    pub fn new(watermarks: Watermarks) -> Self {
        Self {
            dirty: Vec::new(),
            is_dirty: BitSet::default(),
            removed: Vec::new(),
            watermarks,
            highest: 0,
            usable: watermarks.reserved,
            due: Instant::NEVER,
            saving: None,
            has_failed: false,
        }
    }

    /// The version of the write after `last`, or of a new item's first.
    pub fn next_version(&mut self, last: Option<Version>) -> Result<Version, &'static str> {
        let next = last.unwrap_or(self.watermarks.floor.into()).next();
        self.highest = self.highest.max(next.get());
        match next.get() > self.usable {
            _ if self.has_failed => Err(UNWRITABLE),
            true => Err("the home's store is too far behind"),
            false => Ok(next),
        }
    }

    pub fn floor(&self) -> Version {
        self.watermarks.floor.into()
    }

    /// Notes the last version of a strong item that is gone.
    pub fn raise_floor(&mut self, version: Version, io: &mut Io) {
        self.watermarks.floor = self.watermarks.floor.max(version.get());
        self.highest = self.highest.max(version.get());
        if self.highest + BLOCK / 2 > self.usable {
            self.save_soon(io);
        }
    }

    pub fn touch(&mut self, slot: Slot) {
        if self.is_dirty.insert(slot) {
            self.dirty.push(slot);
        }
    }

    pub fn remove(&mut self, name: ItemName, version: Version) {
        self.removed.push(name);
        self.watermarks.floor = self.watermarks.floor.max(version.get());
    }

    pub fn save_soon(&mut self, io: &mut Io) {
        if self.due == Instant::NEVER {
            self.due = io.now() + SAVE_AFTER;
            io.wake_at(self.due);
        }
    }

    pub fn save_now(&mut self, io: &mut Io) {
        if self.due > io.now() {
            self.due = io.now();
            io.wake_at(self.due);
        }
    }

    /// Whether to begin a save. One runs at a time, so writes that arrive meanwhile share the next.
    pub fn is_due(&self, io: &mut Io) -> bool {
        if self.saving.is_none() && self.due > io.now() {
            io.wake_at(self.due);
        }
        self.saving.is_none() && self.due <= io.now()
    }

    pub fn take(
        &mut self,
        applied: Vec<PublisherProgress>,
        record: impl FnMut(Slot) -> Option<StoredItem>,
    ) -> Save {
        self.due = Instant::NEVER;
        let (dirty, removed) =
            self.saving.insert((mem::take(&mut self.dirty), mem::take(&mut self.removed)));
        self.is_dirty.clear();
        self.watermarks.reserve_above(self.highest);
        Save {
            removed: removed.clone(),
            records: dirty.iter().copied().filter_map(record).collect(),
            watermarks: self.watermarks,
            applied,
            strong: None,
        }
    }

    pub fn saved(&mut self, io: &mut Io) {
        (self.saving, self.has_failed, self.usable) = (None, false, self.watermarks.reserved);
        io.wake_at(self.due.max(io.now()));
    }

    pub fn failed(&mut self, io: &mut Io) {
        let (dirty, removed) = self.saving.take().unwrap_or_default();
        dirty.into_iter().for_each(|slot| self.touch(slot));
        self.removed.extend(removed);
        (self.has_failed, self.due) = (true, io.now() + RETRY_AFTER);
        io.wake_at(self.due);
    }
}

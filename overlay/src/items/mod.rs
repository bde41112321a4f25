//! A home's items of both kinds: their table, their versions, and the one scheduler of their saves.
//!
//! A name is streamed or strong, never both. The tree writes streamed items here, and strong ones once
//! the backbone has committed them. Every save takes the changes of both kinds in one transaction, so
//! that a name which changes kind is never stored as both.
//!
//! The table goes by the slots of the `Catalog` in the home's tree, so that a write is looked up once.

mod access;
mod catalog;
mod lists;
mod lookup;
mod publishers;
mod saves;
mod scheduler;
mod strong;
mod table;
mod versions;

use std::collections::BTreeSet;

pub use self::{
    access::{ANY_VOLUME, Ownership, Writers},
    lookup::Streamed,
    saves::{PublisherProgress, Save, SaveError, StoredItem},
    strong::{Prepared, Receipt, StrongChanges, StrongState},
    versions::{RunState, Watermarks},
};
pub(crate) use self::{
    catalog::{Catalog, Slot},
    lists::{ListRead, ListReads},
    lookup::Lookup,
};
use self::{
    publishers::Publishers, scheduler::SaveScheduler, table::ItemTable, versions::Versions,
};
use crate::{
    limits::MAX_VACATED_VOLUMES,
    link::Links,
    model::{ItemName, Version},
    time::Timer,
};

const UNWRITABLE: &str = "the home cannot write to its store; its disk may be full";

/// The items of the home that a process hosts. It is empty in any other process.
#[derive(Default)]
pub(crate) struct Items {
    pub table: ItemTable,
    pub saves: SaveScheduler,
    pub publishers: Publishers,
    pub ownership: Ownership,
    pub writers: Writers,
    /// The volumes that have had an item deleted. No other home may claim one, even when it is empty,
    /// because it would give out their versions again.
    pub vacated: BTreeSet<String>,
    versions: Versions,
}

impl Items {
    pub fn new(watermarks: Watermarks, publishers: Vec<PublisherProgress>) -> Self {
        let (versions, publishers) = (Versions::new(watermarks), Publishers::new(publishers));
        Self { versions, publishers, ..Self::default() }
    }

    /// The version of the streamed write after `last`, or of a new item's first.
    #[inline]
    pub fn next_version(&mut self, last: Option<Version>) -> Result<Version, &'static str> {
        match self.versions.next(last) {
            _ if self.saves.has_failed() => Err(UNWRITABLE),
            next => next.ok_or("the home's store is too far behind"),
        }
    }

    /// No item that is gone had a higher version, so new ones start above it.
    pub fn floor(&self) -> Version {
        self.versions.floor()
    }

    /// Notes the last version of an item that is gone.
    pub fn raise_floor(&mut self, version: Version, timer: &mut Timer) {
        if self.versions.raise_floor(version) {
            self.saves.save_soon(timer);
        }
    }

    /// Begins a save of all that has changed, with the backbone's changes to strong items.
    pub fn begin_save<T>(&mut self, names: &Catalog<T>, mut strong: Option<StrongChanges>) -> Save {
        self.saves.begin();
        self.publishers.begin_save();
        let (removed, records) = self.table.begin_save(names);
        if let Some(StrongChanges { items, vacated, .. }) = &mut strong {
            let deleted = items.iter().filter(|(_, it)| it.is_none()).map(|(item, _)| item);
            for volume in removed.iter().chain(deleted).map(ItemName::volume) {
                if !vacated.contains(volume) && self.vacated.len() < MAX_VACATED_VOLUMES {
                    self.vacated.insert(volume.to_owned());
                    vacated.insert(volume.to_owned());
                }
            }
        }
        let (watermarks, applied) = (self.versions.reserve(), self.publishers.applied());
        Save { removed, records, watermarks, applied, strong }
    }

    /// Ends the save, and tells the publishers. After a failure, the next save holds its items too.
    pub fn end_save(&mut self, is_stored: bool, links: &mut Links, timer: &mut Timer) {
        self.table.end_save(is_stored);
        self.saves.end(is_stored, timer);
        if is_stored {
            self.versions.saved();
            self.publishers.end_save(links);
        } else {
            self.publishers.refuse_unstored(UNWRITABLE, links);
        }
    }
}

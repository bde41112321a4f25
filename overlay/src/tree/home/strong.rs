//! Strong items in the push trees. The backbone orders and stores them, and a home only pushes them.

use super::Home;
use crate::{
    items::Streamed,
    limits::MAX_ITEMS,
    model::{ItemName, Sample, Version},
    peer::Io,
    tree::flow::Router,
    wire::flow::NumberedName,
};

/// A home's items, as the backbone sees them.
pub(crate) struct Shelf<'a> {
    pub(in crate::tree) home: &'a mut Home,
    pub(in crate::tree) router: &'a mut Router,
}

impl Streamed for Shelf<'_> {
    fn get(&self, item: &ItemName) -> Option<&Sample> {
        let slot = self.router.table.items.find(item.as_str())?;
        let current = self.home.current[slot as usize].as_ref()?;
        (!self.home.strong.contains(slot)).then_some(&current.sample)
    }

    fn floor(&self) -> Version {
        self.home.journal.floor()
    }

    fn room(&self) -> usize {
        MAX_ITEMS - self.router.table.items.len()
    }
}

impl Shelf<'_> {
    /// Whether a volume has an item of either kind.
    pub fn holds(&self, volume: &str) -> bool {
        self.router.table.items.iter().any(|(_, item, _)| item.volume() == volume)
    }

    pub fn claim(&mut self, item: ItemName) {
        self.home.claimed.insert(item);
    }

    pub fn disclaim(&mut self, item: &ItemName) {
        self.home.claimed.remove(item);
    }

    pub fn set(&mut self, item: ItemName, sample: Sample, io: &mut Io) {
        self.home.claimed.remove(&item);
        let version = sample.version;
        let slot = match self.router.table.items.find(item.as_str()) {
            Some(slot) => self.home.revise(slot, sample, self.router, io),
            None => {
                self.home.add_views_of(&item, self.router);
                self.home.create(item.clone(), sample, self.router)
            }
        };
        self.home.strong.insert(slot);
        self.home.review(&item, version, self.router, io);
    }

    /// The name stays claimed, since a commit that is staged may be making it again.
    pub fn delete(&mut self, item: ItemName, version: Version, io: &mut Io) {
        if let Some(slot) = self.router.table.items.find(item.as_str()) {
            self.home.strong.remove(slot);
            self.home.delete(slot, version, self.router);
            self.home.review(&item, version, self.router, io);
        }
        self.home.journal.raise_floor(version, io);
        self.claim(item);
    }

    pub fn raise_floor(&mut self, version: Version, io: &mut Io) {
        self.home.journal.raise_floor(version, io);
    }

    pub fn save_now(&mut self, io: &mut Io) {
        self.home.journal.save_now(io);
    }
}

impl Home {
    /// Whether an item is strong, or about to be.
    pub(super) fn is_strong(&self, item: &mut NumberedName, router: &Router) -> bool {
        match router.table.items.resolve_numbered(item) {
            Some(slot) => self.strong.contains(slot),
            None => self.claimed.contains(&item.name),
        }
    }
}

//! Gives each item name a slot: a small number, by which an update finds its item without hashing.

use std::{
    hash::BuildHasher,
    hint::black_box,
    ops::{Index, IndexMut},
};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use slab::Slab;

use crate::{limits::MAX_ITEMS, model::ItemName, wire::flow::NumberedName};

/// About as many items as a core's own cache holds.
const CACHED_ITEMS: usize = 4096;

/// An item's number in one table. It is used again after the item is removed.
pub(crate) type Slot = u32;

pub(crate) struct Catalog<T> {
    entries: Slab<(ItemName, T)>,
    /// Holds only slots, since a second copy of each name's pointer would be most of its size.
    index: HashTable<Slot>,
    hasher: RandomState,
    end: Slot,
}

impl<T> Default for Catalog<T> {
    fn default() -> Self {
        Self {
            entries: Slab::default(),
            index: HashTable::new(),
            hasher: RandomState::default(),
            end: 0,
        }
    }
}

impl<T> Catalog<T> {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_full(&self) -> bool {
        self.len() >= MAX_ITEMS
    }

    /// A slot above all that are in use.
    pub fn end(&self) -> Slot {
        self.end
    }

    pub fn name(&self, slot: Slot) -> &ItemName {
        &self.entries[slot as usize].0
    }

    pub fn get(&self, slot: Slot) -> Option<(&ItemName, &T)> {
        self.entries.get(slot as usize).map(|(name, entry)| (name, entry))
    }

    pub fn find(&self, name: &str) -> Option<Slot> {
        let hash = self.hasher.hash_one(name);
        self.index.find(hash, |slot| self.name(*slot).as_str() == name).copied()
    }

    /// Finds an item by a guess at its slot, and corrects the guess. The table comes to share the
    /// caller's copy of the name, so that a right guess is told without reading any text.
    #[inline(always)]
    pub fn resolve(&mut self, name: &ItemName, hint: &mut Slot) -> Option<Slot> {
        if !self.entries.get(*hint as usize).is_some_and(|(known, _)| known.is(name)) {
            *hint = self.find(name.as_str())?;
            self.entries[*hint as usize].0 = name.clone();
        }
        Some(*hint)
    }

    /// Finds an item that a link has numbered. Several links may, so each takes the table's name.
    #[inline(always)]
    pub fn resolve_numbered(&self, named: &mut NumberedName) -> Option<Slot> {
        if !self.entries.get(named.hint as usize).is_some_and(|(name, _)| name.is(&named.name)) {
            named.hint = self.find(named.name.as_str())?;
            named.name = self.name(named.hint).clone();
        }
        Some(named.hint)
    }

    /// Reads the whole table into the processor's cache, if `lookups` are about to visit most of
    /// it. In order the reads overlap, while each random one would wait for the one before.
    pub fn warm(&self, lookups: usize, touch: impl Fn(&ItemName, &T) -> usize) {
        if self.end() as usize <= (2 * lookups).min(CACHED_ITEMS) {
            black_box(self.iter().fold(0, |sum, (_, name, entry)| sum ^ touch(name, entry)));
        }
    }

    /// Adds an item that is not there yet.
    pub fn insert(&mut self, name: ItemName, entry: T) -> Slot {
        let slot = self.entries.insert((name, entry)) as Slot;
        self.end = self.end.max(slot + 1);
        let hash = |slot: &Slot| self.hasher.hash_one(self.entries[*slot as usize].0.as_str());
        self.index.insert_unique(hash(&slot), slot, hash);
        slot
    }

    pub fn remove(&mut self, slot: Slot) -> (ItemName, T) {
        let removed = self.entries.remove(slot as usize);
        let hash = self.hasher.hash_one(removed.0.as_str());
        self.index.find_entry(hash, |found| *found == slot).expect("an indexed item").remove();
        removed
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &ItemName, &T)> {
        self.entries.iter().map(|(slot, (name, entry))| (slot as Slot, name, entry))
    }
}

impl<T> Index<Slot> for Catalog<T> {
    type Output = T;

    fn index(&self, slot: Slot) -> &T {
        &self.entries[slot as usize].1
    }
}

impl<T> IndexMut<Slot> for Catalog<T> {
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.entries[slot as usize].1
    }
}

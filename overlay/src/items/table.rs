//! The latest write and the kind of each of a home's items, and which of them have yet to be stored.

use std::{mem, time::Duration};

use bit_set::BitSet;
use foldhash::{HashMap, HashSet};

use super::{Catalog, Slot, StoredItem};
use crate::model::{ItemName, Sample, Spare};

/// The streamed items that have been written or deleted since a save began.
#[derive(Default)]
struct Unsaved {
    written: Vec<Slot>,
    removed: Vec<ItemName>,
}

#[derive(Default)]
pub(crate) struct ItemTable {
    samples: Vec<Option<Sample>>,
    /// How often items are expected to be written, for those whose publisher has said.
    expected: HashMap<Slot, Duration>,
    strong: BitSet,
    /// The names that commits under way are about to make strong items of.
    reserved: HashSet<ItemName>,
    unsaved: Unsaved,
    is_unsaved: BitSet,
    /// What the save under way holds, in case it fails.
    saving: Unsaved,
    /// The last record that a write has replaced.
    spare: Option<Spare>,
}

impl ItemTable {
    #[inline]
    pub fn sample(&self, slot: Slot) -> &Sample {
        self.samples[slot as usize].as_ref().expect("every item has a value")
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, sample: Sample) {
        if self.samples.len() <= slot as usize {
            self.samples.resize_with(slot as usize + 1, || None);
        }
        let replaced = self.samples[slot as usize].replace(sample);
        if let Some(spare) = replaced.and_then(|it| it.value.into_spare()) {
            self.spare = Some(spare);
        }
    }

    #[inline]
    pub fn take_spare(&mut self) -> Option<Spare> {
        self.spare.take()
    }

    pub fn remove(&mut self, slot: Slot) {
        self.samples[slot as usize] = None;
        self.expected.remove(&slot);
        self.strong.remove(slot as usize);
    }

    pub fn expected(&self, slot: Slot) -> Option<Duration> {
        self.expected.get(&slot).copied()
    }

    /// Sets how often an item is expected to be written, and returns what was expected before.
    #[inline]
    pub fn expect(&mut self, slot: Slot, every: Option<Duration>) -> Option<Duration> {
        match every {
            Some(every) => self.expected.insert(slot, every),
            None => self.expected.remove(&slot),
        }
    }

    /// Whether an item, which has that slot if it exists, is strong or about to be.
    #[inline]
    pub fn is_strong(&self, item: &ItemName, slot: Option<Slot>) -> bool {
        slot.map_or_else(|| self.reserved.contains(item), |it| self.strong.contains(it as usize))
    }

    pub fn make_strong(&mut self, item: &ItemName, slot: Slot) {
        self.release_name(item);
        self.strong.insert(slot as usize);
    }

    /// Keeps publishers from making an item that a commit is about to make.
    pub fn reserve_name(&mut self, item: ItemName) {
        self.reserved.insert(item);
    }

    pub fn release_name(&mut self, item: &ItemName) {
        self.reserved.remove(item);
    }

    pub fn reservations(&self) -> usize {
        self.reserved.len()
    }

    /// Has the next save store a streamed item.
    #[inline]
    pub fn mark_written(&mut self, slot: Slot) {
        // `contains` is inlined and `insert` is not, and most writes are to items marked already.
        if !self.is_unsaved.contains(slot as usize) && self.is_unsaved.insert(slot as usize) {
            self.unsaved.written.push(slot);
        }
    }

    /// Has the next save delete a streamed item.
    pub fn mark_removed(&mut self, item: ItemName) {
        self.unsaved.removed.push(item);
    }

    /// The streamed items for a save to delete, and those for it to write.
    pub(super) fn begin_save<T>(&mut self, names: &Catalog<T>) -> (Vec<ItemName>, Vec<StoredItem>) {
        self.saving = mem::take(&mut self.unsaved);
        self.saving.written.iter().for_each(|slot| _ = self.is_unsaved.remove(*slot as usize));
        let stored = |&slot: &Slot| {
            let (name, _) = names.get(slot)?;
            // A strong item or a view may have taken the slot of an item that was written and deleted.
            (!self.is_strong(name, Some(slot)) && name.split_view().is_none()).then(|| {
                let (name, sample) = (name.clone(), self.sample(slot).clone());
                StoredItem { name, sample, expect_every: self.expected(slot) }
            })
        };
        (self.saving.removed.clone(), self.saving.written.iter().filter_map(stored).collect())
    }

    pub(super) fn end_save(&mut self, is_stored: bool) {
        let Unsaved { written, removed } = mem::take(&mut self.saving);
        if !is_stored {
            written.into_iter().for_each(|slot| self.mark_written(slot));
            self.unsaved.removed.extend(removed);
        }
    }
}

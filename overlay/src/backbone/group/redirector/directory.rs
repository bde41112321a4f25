//! What a group holds from the home: its volume leases, and the version of each leased item.
//!
//! A version names one value. So a copy is good, whoever has it and however it crossed with an
//! invalidation, exactly when its version is the one here.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Unbounded},
};

use super::Sizes;
use crate::{
    backbone::copies::{Copies, Copy},
    model::{ItemName, Sample, Version},
    time::Instant,
};

/// How many items on each side stand for a page, in choosing who has most of it.
const NEAREST: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Volume {
    /// The end of its lease.
    pub until: Instant,
    /// Whether the last fetch found nothing to lease, so that the next may not either.
    pub is_barren: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Entry {
    version: Version,
    /// Until when it may be leased on to members.
    until: Instant,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Directory {
    sizes: Sizes,
    pub volumes: BTreeMap<String, Volume>,
    entries: BTreeMap<ItemName, Entry>,
    /// The values that the redirector has itself.
    pub kept: Copies,
    /// Where eviction last stopped.
    hand: Option<ItemName>,
}

impl Directory {
    pub fn new(sizes: Sizes) -> Self {
        Self { sizes, ..Self::default() }
    }

    pub fn volume_until(&self, volume: &str) -> Instant {
        self.volumes.get(volume).map_or(Instant(0), |it| it.until)
    }

    pub fn contains(&self, item: &ItemName) -> bool {
        self.entries.contains_key(item)
    }

    /// The version at which an item may be leased on. It is current while the volume's lease holds.
    pub fn version(&self, now: Instant, item: &ItemName) -> Option<Version> {
        self.entries.get(item).filter(|entry| now < entry.until).map(|entry| entry.version)
    }

    pub fn insert(&mut self, item: ItemName, version: Version, until: Instant) {
        self.entries.insert(item, Entry { version, until });
    }

    pub fn keep(&mut self, item: &ItemName, sample: &Sample) {
        if self.sizes.kept_bytes > 0 {
            let copy = Copy { sample: sample.clone(), until: Instant::NEVER, is_used: false };
            self.kept.insert(item.clone(), copy, self.sizes.kept_bytes);
        }
    }

    pub fn remove(&mut self, item: &ItemName) {
        self.entries.remove(item);
        self.kept.remove(item);
    }

    pub fn near(&self, item: &ItemName) -> impl Iterator<Item = &ItemName> {
        let before = self.entries.range::<ItemName, _>(..item).rev().take(NEAREST);
        before.chain(self.entries.range::<ItemName, _>(item..).take(NEAREST)).map(|(it, _)| it)
    }

    /// Whether two items may be on one page, for all that is known: nothing lies between them.
    pub fn may_share_a_page(&self, a: &ItemName, b: &ItemName) -> bool {
        self.entries.range::<ItemName, _>(a.min(b)..a.max(b)).all(|(it, _)| it == a.min(b))
    }

    /// The items to give up next, if there are too many.
    pub fn surplus(&mut self) -> Option<Vec<ItemName>> {
        if self.entries.len() <= self.sizes.items {
            return None;
        }
        let from = self.hand.take().map_or(Unbounded, Excluded);
        let round = self.entries.range((from, Unbounded)).chain(&self.entries);
        let mut items: Vec<_> =
            round.take(1 + self.sizes.items / 128).map(|(it, _)| it.clone()).collect();
        self.hand = items.last().cloned();
        items.sort();
        Some(items)
    }
}

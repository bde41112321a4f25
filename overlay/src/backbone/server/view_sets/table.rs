//! The view sets that a home tracks, within bounds. One that is forgotten is next sent whole.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    limits::{MAX_TRACKED_VIEW_BYTES, MAX_TRACKED_VIEW_SETS},
    model::{Form, ItemName, ItemView, Sample, Tolerance},
    time::Instant,
    wire::{RequestId, Session, ViewSetId},
};

/// What a piece takes apart from its name and value.
const PIECE_BYTES: usize = 48;

pub type Key = (Session, ViewSetId);

/// A piece that finds nothing is here too, as `None`, since a write may give it a value.
pub(super) type Pieces = BTreeMap<ItemView, Option<Sample>>;

pub(super) fn weight(piece: &ItemView, sample: Option<&Sample>) -> usize {
    PIECE_BYTES + piece.to_string().len() + sample.map_or(0, |it| Form::of(&it.value).weight())
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct ViewSet {
    pub views: Vec<ItemView>,
    pub pieces: Pieces,
    pub bytes: usize,
    /// The fetch that was last answered.
    pub answered: RequestId,
    pub tolerance: Option<Tolerance>,
    /// The end of its lease, or else when it was last used.
    pub until: Instant,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ViewSets {
    by_key: BTreeMap<Key, ViewSet>,
    by_age: BTreeSet<(Instant, Key)>,
    by_item: BTreeMap<ItemName, BTreeSet<Key>>,
    bytes: usize,
}

impl ViewSets {
    pub(super) fn get(&self, key: Key) -> Option<&ViewSet> {
        self.by_key.get(&key)
    }

    /// The view sets that have a piece of an item, and whose leases hold.
    pub(super) fn leased(
        &self,
        item: &ItemName,
        now: Instant,
    ) -> impl Iterator<Item = (Key, &ViewSet)> {
        let sets =
            self.by_item.get(item).into_iter().flatten().map(|key| (*key, &self.by_key[key]));
        sets.filter(move |(_, set)| set.until > now)
    }

    /// Says whether there was room, after evicting the least recently used that have no lease.
    pub(super) fn insert(&mut self, now: Instant, key: Key, set: ViewSet) -> bool {
        self.remove(key);
        while self.by_key.len() >= MAX_TRACKED_VIEW_SETS
            || self.bytes + set.bytes > MAX_TRACKED_VIEW_BYTES
        {
            match self.by_age.first() {
                Some(&(until, oldest)) if until <= now => self.remove(oldest),
                _ => return false,
            }
        }
        for piece in set.pieces.keys().filter(|_| set.until > now) {
            self.by_item.entry(piece.item().clone()).or_default().insert(key);
        }
        self.bytes += set.bytes;
        self.by_age.insert((set.until, key));
        self.by_key.insert(key, set);
        true
    }

    /// Ends a lease, and returns the items that it was on and when it would have ended.
    pub(super) fn end_lease(&mut self, now: Instant, key: Key) -> Option<(Vec<ItemName>, Instant)> {
        let set = self.take(key)?;
        let ended = (set.pieces.keys().map(|it| it.item().clone()).collect(), set.until);
        self.insert(now, key, ViewSet { until: now, ..set });
        Some(ended)
    }

    pub fn remove(&mut self, key: Key) {
        self.take(key);
    }

    fn take(&mut self, key: Key) -> Option<ViewSet> {
        let set = self.by_key.remove(&key)?;
        self.bytes -= set.bytes;
        self.by_age.remove(&(set.until, key));
        for item in set.pieces.keys().map(ItemView::item) {
            if self.by_item.get_mut(item).is_some_and(|keys| keys.remove(&key) && keys.is_empty()) {
                self.by_item.remove(item);
            }
        }
        Some(set)
    }

    pub fn dismiss(&mut self, session: Session) {
        while let Some((&key, _)) = self.by_key.range((session, 0)..=(session, u64::MAX)).next() {
            self.remove(key);
        }
    }

    /// When the last lease ends.
    pub fn last_expiry(&self) -> Instant {
        self.by_age.last().map(|(until, _)| *until).unwrap_or_default()
    }
}

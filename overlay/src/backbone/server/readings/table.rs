//! The readings that a home remembers, within bounds. One that is forgotten is next sent whole.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    model::{Form, ItemName, ItemView, Sample, Tolerance},
    time::Instant,
    wire::{RequestId, Session, ViewSetId},
};

/// Past these, the readings that were used least lately and have no lease are forgotten.
const MAX_READINGS: usize = 1 << 16;
const MAX_BYTES: usize = 256 << 20;

/// What a piece takes apart from its name and value.
const PIECE_BYTES: usize = 48;

pub(in crate::backbone::server) type Key = (Session, ViewSetId);

/// Those that have nothing are here too, since they may come to.
pub(super) type Pieces = BTreeMap<ItemView, Option<Sample>>;

pub(super) fn weight(piece: &ItemView, sample: Option<&Sample>) -> usize {
    PIECE_BYTES + piece.to_string().len() + sample.map_or(0, |it| Form::of(&it.value).weight())
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Reading {
    pub views: Vec<ItemView>,
    pub pieces: Pieces,
    pub bytes: usize,
    /// The look that was last answered.
    pub answered: RequestId,
    pub slack: Option<Tolerance>,
    /// The end of its lease, or else when it was last used.
    pub until: Instant,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::backbone::server) struct Readings {
    by_key: BTreeMap<Key, Reading>,
    by_age: BTreeSet<(Instant, Key)>,
    by_item: BTreeMap<ItemName, BTreeSet<Key>>,
    bytes: usize,
}

impl Readings {
    pub(super) fn get(&self, key: Key) -> Option<&Reading> {
        self.by_key.get(&key)
    }

    /// The readings of an item whose leases hold.
    pub(super) fn leased(
        &self,
        item: &ItemName,
        now: Instant,
    ) -> impl Iterator<Item = (Key, &Reading)> {
        let readings =
            self.by_item.get(item).into_iter().flatten().map(|key| (*key, &self.by_key[key]));
        readings.filter(move |(_, reading)| reading.until > now)
    }

    /// Says whether there was room.
    pub(super) fn insert(&mut self, now: Instant, key: Key, reading: Reading) -> bool {
        self.remove(key);
        while self.by_key.len() >= MAX_READINGS || self.bytes + reading.bytes > MAX_BYTES {
            match self.by_age.first() {
                Some(&(until, oldest)) if until <= now => self.remove(oldest),
                _ => return false,
            }
        }
        for piece in reading.pieces.keys().filter(|_| reading.until > now) {
            self.by_item.entry(piece.item().clone()).or_default().insert(key);
        }
        self.bytes += reading.bytes;
        self.by_age.insert((reading.until, key));
        self.by_key.insert(key, reading);
        true
    }

    /// Ends a lease, and returns the items that it was on and when it would have ended.
    pub(super) fn end_lease(&mut self, now: Instant, key: Key) -> Option<(Vec<ItemName>, Instant)> {
        let reading = self.take(key)?;
        let ended = (reading.pieces.keys().map(|it| it.item().clone()).collect(), reading.until);
        self.insert(now, key, Reading { until: now, ..reading });
        Some(ended)
    }

    pub fn remove(&mut self, key: Key) {
        self.take(key);
    }

    fn take(&mut self, key: Key) -> Option<Reading> {
        let reading = self.by_key.remove(&key)?;
        self.bytes -= reading.bytes;
        self.by_age.remove(&(reading.until, key));
        for item in reading.pieces.keys().map(ItemView::item) {
            if self.by_item.get_mut(item).is_some_and(|keys| keys.remove(&key) && keys.is_empty()) {
                self.by_item.remove(item);
            }
        }
        Some(reading)
    }

    pub fn dismiss(&mut self, session: Session) {
        let its_own = self.by_key.range((session, 0)..=(session, ViewSetId::MAX));
        its_own
            .map(|(key, _)| *key)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|key| self.remove(key));
    }

    /// When the last lease ends.
    pub fn last_expiry(&self) -> Instant {
        self.by_age.last().map(|(until, _)| *until).unwrap_or_default()
    }
}

//! Which batch has the latest entry of each row, and so which batches are worth compacting.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::{BuildHasher, Hash, Hasher, RandomState},
};

use slab::Slab;

use super::batch::{Batch, Entry};
use crate::limits::{
    BATCH_BYTES, BATCH_OVERHEAD_BYTES, COMPACT_AT_LEAST_BYTES, COMPACTION_PACE, LOG_SLACK_BYTES,
    MAX_BATCHES_DROPPED,
};

/// Stands for a row, so that no name is kept in memory twice. It is 96 bits of a hash with a secret
/// key: among a home's most items, two share one with odds below 1 in 10^14.
type Fingerprint = [u8; 12];

/// Where a row's latest entry is.
struct Place {
    slot: u32,
    bytes: u32,
}

/// What is known of a batch without reading it.
struct Usage {
    number: u64,
    checksum: u32,
    /// What it takes in the backend.
    bytes: usize,
    /// Of its entries that are the latest of their rows.
    live: usize,
    /// Of its entries that remove rows. They are needed for as long as any older batch is there.
    removals: usize,
}

impl Usage {
    /// The most that compacting it has to copy.
    fn needed(&self) -> usize {
        self.live + self.removals
    }
}

#[derive(Default)]
pub(super) struct Index {
    hasher: RandomState,
    rows: foldhash::HashMap<Fingerprint, Place>,
    batches: Slab<Usage>,
    /// Each batch's slot in `batches`, by its number.
    slots: BTreeMap<u64, usize>,
    /// The batches of which nothing is needed.
    dead: BTreeSet<u64>,
    /// The sum of [`Usage::bytes`] over the other batches, and that of [`Usage::live`].
    bytes: usize,
    live: usize,
}

impl Index {
    fn fingerprint(&self, entry: &Entry) -> Fingerprint {
        let (mut hasher, mut fingerprint) = (self.hasher.build_hasher(), [0; 12]);
        (entry.table as u8, entry.key).hash(&mut hasher);
        fingerprint[..8].copy_from_slice(&hasher.finish().to_le_bytes());
        hasher.write_u8(0);
        fingerprint[8..].copy_from_slice(&hasher.finish().to_le_bytes()[..4]);
        fingerprint
    }

    fn usage(&self, number: u64) -> &Usage {
        &self.batches[self.slots[&number]]
    }

    fn oldest_first(&self) -> impl Iterator<Item = &Usage> {
        self.slots.values().map(|&slot| &self.batches[slot])
    }

    /// Takes in a batch that is newer than all the others.
    pub fn add(&mut self, batch: &Batch) {
        let (number, bytes) = (batch.number, batch.bytes.len() + BATCH_OVERHEAD_BYTES);
        let usage = Usage { number, checksum: batch.checksum(), bytes, live: 0, removals: 0 };
        let slot = self.batches.insert(usage);
        self.slots.insert(number, slot);
        self.bytes += bytes;
        for entry in batch.entries() {
            let (row, bytes) = (self.fingerprint(&entry), entry.bytes());
            let earlier = if entry.value.is_some() {
                self.batches[slot].live += bytes;
                self.live += bytes;
                self.rows.insert(row, Place { slot: slot as u32, bytes: bytes as u32 })
            } else {
                self.batches[slot].removals += bytes;
                self.rows.remove(&row)
            };
            earlier.into_iter().for_each(|place| self.supersede(&place));
        }
    }

    fn supersede(&mut self, place: &Place) {
        let usage = &mut self.batches[place.slot as usize];
        usage.live -= place.bytes as usize;
        self.live -= place.bytes as usize;
        if usage.needed() == 0 {
            self.dead.insert(usage.number);
            self.bytes -= usage.bytes;
        }
    }

    /// Forgets a batch whose live entries have been added again.
    pub fn remove(&mut self, number: u64) {
        let usage = self.batches.remove(self.slots.remove(&number).expect("it is in the log"));
        assert_eq!(usage.live, 0, "compaction has copied all that was live");
        if !self.dead.remove(&number) {
            self.bytes -= usage.bytes;
        }
    }

    pub fn checksum(&self, number: u64) -> u32 {
        self.usage(number).checksum
    }

    pub fn is_dead(&self, number: u64) -> bool {
        self.dead.contains(&number)
    }

    /// The number of the oldest batch that is not among `chosen`.
    pub fn oldest_but(&self, chosen: &BTreeSet<u64>) -> Option<u64> {
        self.slots.keys().copied().find(|number| !chosen.contains(number))
    }

    /// Whether an entry of the batch `number` still says what its row holds, or that it is gone.
    pub fn is_latest(&self, number: u64, entry: &Entry) -> bool {
        match self.rows.get(&self.fingerprint(entry)) {
            Some(place) => {
                entry.value.is_some() && self.batches[place.slot as usize].number == number
            }
            None => entry.value.is_none(),
        }
    }

    fn some_dead(&self) -> BTreeSet<u64> {
        self.dead.iter().copied().take(MAX_BATCHES_DROPPED).collect()
    }

    /// The batches to compact along with a save of `saving` bytes: the dead, which cost nothing,
    /// and the oldest while the rest take more than one and a half times what is live.
    pub fn due(&self, saving: usize) -> BTreeSet<u64> {
        let mut chosen = self.some_dead();
        if self.bytes > self.live + self.live / 2 + LOG_SLACK_BYTES {
            let mut budget = COMPACT_AT_LEAST_BYTES.max(COMPACTION_PACE * saving);
            for usage in self.oldest_first().filter(|usage| usage.needed() > 0) {
                chosen.insert(usage.number);
                let Some(left) = budget.checked_sub(usage.bytes) else { break };
                budget = left;
            }
        }
        chosen
    }

    /// The batches to compact on a full disk: those that free the most for one batch of copying.
    pub fn emptiest(&self) -> BTreeSet<u64> {
        let is_worth_it = |it: &&Usage| (1..=it.bytes - it.bytes / 8).contains(&it.needed());
        let mut candidates: Vec<_> = self.oldest_first().filter(is_worth_it).collect();
        candidates.sort_by(|a, b| (a.needed() * b.bytes).cmp(&(b.needed() * a.bytes)));
        let (mut chosen, mut budget) = (self.some_dead(), BATCH_BYTES);
        for usage in candidates {
            let Some(left) = budget.checked_sub(usage.needed()) else { break };
            chosen.insert(usage.number);
            budget = left;
        }
        chosen
    }
}

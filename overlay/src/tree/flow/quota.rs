//! One reader's quota of a tree's demand: half of each limit, so that it cannot shut others out.

use std::collections::BTreeMap;

use crate::{
    limits::{MAX_PATTERNS, MAX_WANTS},
    model::Lane,
    wire::{MAX_LANES, Want},
};

#[derive(Default)]
pub(super) struct Quota {
    wants: usize,
    patterns: usize,
    /// How many wants are on each.
    lanes: BTreeMap<Lane, usize>,
}

impl Quota {
    pub fn has_room_for(&self, want: &Want) -> bool {
        self.wants < MAX_WANTS / 2
            && (self.patterns < MAX_PATTERNS / 2 || want.selector.exact().is_some())
            && (self.lanes.len() < MAX_LANES / 2 || self.lanes.contains_key(&want.lane))
    }

    pub fn add(&mut self, want: &Want) {
        self.wants += 1;
        self.patterns += usize::from(want.selector.exact().is_none());
        *self.lanes.entry(want.lane).or_default() += 1;
    }

    pub fn remove(&mut self, want: &Want) {
        self.wants -= 1;
        self.patterns -= usize::from(want.selector.exact().is_none());
        let wants = self.lanes.get_mut(&want.lane).expect("it was added");
        *wants -= 1;
        if *wants == 0 {
            self.lanes.remove(&want.lane);
        }
    }
}

//! Things to happen, in order of time and then of arrival.

use std::{cmp::Reverse, collections::BinaryHeap};

use slab::Slab;

pub(super) struct Queue<T> {
    /// The entries stay put, so that the heap moves only small keys.
    order: BinaryHeap<Reverse<(u64, u64, usize)>>,
    entries: Slab<T>,
    pushed: u64,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self { order: BinaryHeap::new(), entries: Slab::default(), pushed: 0 }
    }

    pub fn push(&mut self, at: u64, entry: T) {
        self.pushed += 1;
        self.order.push(Reverse((at, self.pushed, self.entries.insert(entry))));
    }

    pub fn pop_until(&mut self, until: u64) -> Option<(u64, T)> {
        let &Reverse((at, _, key)) = self.order.peek().filter(|Reverse((at, ..))| *at <= until)?;
        self.order.pop();
        Some((at, self.entries.remove(key)))
    }
}

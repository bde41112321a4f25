//! The copies in a cache, within a bound on their size, and the pages that they travel in.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Unbounded},
};

use crate::{
    limits::{MAX_COPIES, MAX_RENEWAL_BYTES},
    model::{self, Differ, ItemName, Sample},
    time::Instant,
    wire::{PageItem, WriteId},
};

/// About how many bytes a page takes, unless the home is told otherwise.
pub(super) const PAGE_BYTES: usize = 8 << 10;

/// What an item takes in a page apart from its name and value.
const NEIGHBOUR_BYTES: usize = 24;

/// What a copy takes in the list of a renewal, apart from its name.
const LISTED_BYTES: usize = 21;

/// What a copy takes apart from its name and value.
const COPY_BYTES: usize = 160;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cached {
    pub sample: Sample,
    /// The end of its object lease.
    pub until: Instant,
    /// Whether it has been read since the clock's hand last passed it.
    pub is_used: bool,
}

/// Evicts by CLOCK.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Copies {
    pub capacity: usize,
    by_name: BTreeMap<ItemName, Cached>,
    bytes: usize,
    /// The clock's hand: where eviction last stopped.
    hand: Option<ItemName>,
}

fn weight(item: &ItemName, copy: &Cached) -> usize {
    COPY_BYTES + item.as_str().len() + model::weight(&copy.sample.value)
}

impl Copies {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn get(&mut self, item: &ItemName) -> Option<&mut Cached> {
        self.by_name.get_mut(item)
    }

    pub fn contains(&self, item: &ItemName) -> bool {
        self.by_name.contains_key(item)
    }

    /// An item and then its page, or nothing if there is no copy of it.
    pub fn page(&mut self, item: &ItemName) -> Vec<PageItem> {
        let Some(copy) = self.get(item) else { return Vec::new() };
        copy.is_used = true;
        let mut page = vec![PageItem(item.clone(), copy.sample.clone())];
        page.extend(page_around(&self.by_name, item, PAGE_BYTES, |copy| &copy.sample));
        page
    }

    /// One item of each volume that has copies.
    pub fn one_of_each_volume(&self) -> Vec<ItemName> {
        let by_volume: BTreeMap<_, _> = self.by_name.keys().map(|it| (it.volume(), it)).collect();
        by_volume.into_values().cloned().collect()
    }

    /// Ends a volume's object leases by `until`.
    pub fn shorten(&mut self, volume: &str, until: Instant) {
        let copies = self.by_name.iter_mut().filter(|(item, _)| item.volume() == volume);
        copies.for_each(|(_, copy)| copy.until = copy.until.min(until));
    }

    pub fn insert(&mut self, item: ItemName, copy: Cached) {
        self.remove(&item);
        let weight = weight(&item, &copy);
        if weight <= self.capacity {
            while self.bytes + weight > self.capacity || self.by_name.len() >= MAX_COPIES {
                self.evict();
            }
            self.bytes += weight;
            self.by_name.insert(item, copy);
        }
    }

    fn evict(&mut self) {
        let from = self.hand.take().map_or(Unbounded, Excluded);
        let mut ahead = self.by_name.range_mut((from, Unbounded));
        self.hand =
            ahead.find_map(|(item, it)| (!std::mem::take(&mut it.is_used)).then(|| item.clone()));
        if let Some(victim) = self.hand.clone() {
            self.remove(&victim);
        }
    }

    pub fn remove(&mut self, item: &ItemName) {
        self.bytes -= self.by_name.remove(item).map_or(0, |copy| weight(item, &copy));
    }

    /// Ends a copy's lease. A large one stays, unreadable, so that a diff can bring it up to date.
    pub fn retire(&mut self, item: &ItemName) {
        match self.get(item) {
            Some(copy) if Differ::suits(&copy.sample.value) => copy.until = Instant(0),
            _ => self.remove(item),
        }
    }

    pub fn retain(&mut self, mut keeps: impl FnMut(&ItemName, &Cached) -> bool) {
        let dropped = self.by_name.extract_if(.., |item, copy| !keeps(item, copy));
        self.bytes -= dropped.map(|(item, copy)| weight(&item, &copy)).sum::<usize>();
    }

    /// Lists a volume's copies for a renewal, and drops any that are not listed.
    pub fn list(&mut self, volume: &str, now: Instant) -> Vec<(ItemName, WriteId)> {
        let (mut listed, mut bytes) = (Vec::new(), 0);
        self.retain(|item, copy| {
            if item.volume() != volume {
                return true;
            }
            bytes += item.as_str().len() + LISTED_BYTES;
            let is_listed = copy.until > now && bytes <= MAX_RENEWAL_BYTES;
            listed.extend(is_listed.then(|| (item.clone(), WriteId::from(&copy.sample))));
            is_listed
        });
        listed
    }
}

/// An item's *page*: those nearest to it on both sides, within its volume and up to `bytes`.
pub(super) fn page_around<T>(
    items: &BTreeMap<ItemName, T>,
    item: &ItemName,
    mut bytes: usize,
    sample: impl Fn(&T) -> &Sample,
) -> Vec<PageItem> {
    let mut fits = |&(name, it): &(&ItemName, &T)| {
        let weight = NEIGHBOUR_BYTES + name.as_str().len() + model::weight(&sample(it).value);
        let fits = name.volume() == item.volume() && weight <= bytes;
        bytes -= if fits { weight } else { 0 };
        fits
    };
    let mut after = items.range::<ItemName, _>((Excluded(item), Unbounded)).peekable();
    let mut before = items.range::<ItemName, _>(..item).rev().peekable();
    let mut page = Vec::new();
    while let next @ ([Some(_), _] | [_, Some(_)]) =
        [after.next_if(&mut fits), before.next_if(&mut fits)]
    {
        let next = next.into_iter().flatten();
        page.extend(next.map(|(name, it)| PageItem(name.clone(), sample(it).clone())));
    }
    page
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Timestamp;

    #[test]
    fn a_scan_stays_within_the_bound_and_spares_a_copy_that_is_in_use() {
        let (mut copies, hot) = (Copies::new(5000), "v/500".parse().unwrap());
        let time = Timestamp(0);
        let sample = Sample { value: 1.into(), version: 1.into(), time, published: time };
        let copy = Cached { sample, until: Instant::NEVER, is_used: false };
        copies.insert(ItemName::clone(&hot), copy.clone());
        for scanned in 1000..9000 {
            copies.get(&hot).expect("it is still there").is_used = true;
            copies.insert(format!("v/{scanned}").parse().unwrap(), copy.clone());
            assert!(copies.bytes <= 5000);
        }
        assert_eq!(copies.by_name.len(), 5000 / (COPY_BYTES + 14));
    }
}

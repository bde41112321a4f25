//! The items that a process carries, each with its lanes' last values.

use std::ops::Range;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::{
    LaneValues,
    demand::{Demand, Interest, InterestId},
};
use crate::{
    items::{Catalog, Slot},
    model::Selector,
    wire::{LaneSet, flow::Change},
};

pub(crate) struct RoutedItem {
    /// The interests that select it, so that an update is routed without matching its name.
    pub interests: SmallVec<[InterestId; 2]>,
    pub values: LaneValues,
}

impl RoutedItem {
    /// The lanes that `kind` picks from each of its interests, together.
    #[inline]
    pub fn lanes(&self, demand: &Demand, kind: impl Fn(&Interest) -> LaneSet) -> LaneSet {
        let mut lanes = LaneSet::default();
        self.interests.iter().for_each(|id| lanes |= kind(&demand[*id]));
        lanes
    }
}

#[derive(Default)]
pub(crate) struct RouteTable {
    pub items: Catalog<RoutedItem>,
    /// The lanes on which an item has been reported silent. That is rare, so it is not kept in every item.
    silent: HashMap<Slot, LaneSet>,
}

impl RouteTable {
    /// The slots that may hold an item of `selector`: one at most for a plain name.
    pub fn span(&self, selector: &Selector) -> Range<Slot> {
        match selector.exact() {
            Some(name) => self.items.find(name).map_or(0..0, |slot| slot..slot + 1),
            None => 0..self.items.end(),
        }
    }

    /// The items that are listed under `interest`, whose selector is `selector`.
    pub fn selected(&self, interest: InterestId, selector: &Selector) -> Vec<Slot> {
        let listed = |(_, item): (_, &RoutedItem)| item.interests.contains(&interest);
        self.span(selector).filter(|slot| self.items.get(*slot).is_some_and(listed)).collect()
    }

    /// Records the interest of a new selector in each item that it selects.
    pub fn index(&mut self, interest: InterestId, selector: &Selector) {
        for slot in self.span(selector) {
            if self.items.get(slot).is_some_and(|(name, _)| selector.selects(name)) {
                self.items[slot].interests.push(interest);
            }
        }
    }

    pub fn warm(&self, updates: usize) {
        self.items.warm(updates, |name, item| {
            let version = item.values.iter().next().map_or(0, |(_, last)| last.version.get());
            usize::from(name.as_str().as_bytes()[0]) ^ item.interests.len() ^ version as usize
        });
    }

    pub fn silent(&self, slot: Slot) -> LaneSet {
        self.silent.get(&slot).copied().unwrap_or_default()
    }

    /// Records a change on `lanes`, and returns those that did not have it already.
    #[inline]
    pub fn record(&mut self, slot: Slot, lanes: LaneSet, change: &Change) -> LaneSet {
        let values = &mut self.items[slot].values;
        match change {
            Change::Value(sample) => {
                let news = values.set(lanes, sample);
                self.end_silence(slot, news);
                news
            }
            Change::Deleted(_) => {
                let news = lanes & values.lanes();
                self.drop_lanes(slot, news);
                news
            }
            Change::Silent => {
                let news = (lanes & values.lanes()) - self.silent(slot);
                if !news.is_empty() {
                    *self.silent.entry(slot).or_default() |= news;
                }
                news
            }
        }
    }

    pub fn drop_lanes(&mut self, slot: Slot, lanes: LaneSet) {
        self.items[slot].values.remove(lanes);
        self.end_silence(slot, lanes);
    }

    fn end_silence(&mut self, slot: Slot, lanes: LaneSet) {
        if let Some(silent) = self.silent.get_mut(&slot) {
            *silent = *silent - lanes;
            if silent.is_empty() {
                self.silent.remove(&slot);
            }
        }
    }
}

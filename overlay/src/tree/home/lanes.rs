//! Starting a lane that has come into demand, and bringing one up to date on request.

use super::{Home, filter::Band, schedule::Duty};
use crate::{
    items::Slot,
    model::{Lane, Selector, Version},
    peer::Io,
    tree::flow::{Router, Shift, WantKey},
    wire::{LaneSet, flow::Change},
};

impl Home {
    /// Whether an item, or the item that it is a view of, is overdue.
    pub(super) fn is_silent(&self, slot: Slot, router: &Router) -> bool {
        if self.expected.is_empty() {
            return false;
        }
        let root = self.views.root(router.table.items.name(slot));
        let slot = root.and_then(|root| router.table.items.find(root.as_str())).unwrap_or(slot);
        self.expected.contains_key(&slot) && !self.schedule.is_set(slot, Duty::ReportSilence)
    }

    /// Starts the lanes that have come into demand, and keeps just the views that are in it.
    pub fn shift(&mut self, shifts: &[Shift], router: &mut Router, io: &mut Io) {
        for shift in shifts {
            match shift {
                Shift::Added(key, want) if router.demand.key(want) == Some(*key) => {
                    if self.add_views(&want.selector, router, io) {
                        self.start_lane(*key, &want.selector, router);
                    } else {
                        router.refuse(*key);
                    }
                }
                Shift::Added(..) => {}
                Shift::Removed(_, want) => self.remove_views(&want.selector, router),
            }
        }
    }

    /// Only a new lane starts from the current value: one that runs keeps its own last value, or a
    /// newcomer could end up twice the tolerance off.
    fn start_lane(&mut self, key: WantKey, selector: &Selector, router: &mut Router) {
        // A step of its own, or a peer that is moving could take what it had for this new start.
        self.end_batch();
        router.progress.position.step += 1;
        let lanes = LaneSet::of(key.lane);
        for slot in router.table.selected(key.interest, selector) {
            if router.table.items[slot].held.get(key.lane).is_none() {
                self.schedule.cancel_lanes(slot, lanes);
                let current = self.current(slot);
                current.band = Band::EMPTY;
                router.table.items[slot].held.set(lanes, &current.sample);
                if self.is_silent(slot, router) {
                    router.table.record(slot, lanes, &Change::Silent);
                }
            }
        }
        let interest = router.demand.interest_mut(key.interest);
        interest.flowing.insert(key.lane);
        interest.ready.insert(key.lane);
    }

    /// Brings a lane up to the versions that one of its subscribers has already shown.
    pub fn refresh(&mut self, lane: &Lane, items: &[(Selector, Version)], router: &mut Router) {
        let Some(lane) = router.demand.lane_id(lane) else { return };
        for (name, shown) in items {
            if let Some(slot) = router.table.items.find(name.as_str())
                && router.table.items[slot].held.get(lane).is_some_and(|held| held.version < *shown)
            {
                self.send_current(slot, LaneSet::of(lane), router);
            }
        }
    }
}

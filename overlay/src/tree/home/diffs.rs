//! Sends each lane only what has changed since its own last value.

use super::Home;
use crate::{
    items::Slot,
    model::{Differ, Sample},
    tree::flow::Router,
    wire::{
        LaneSet,
        flow::{Change, SharedChange},
    },
};

impl Home {
    /// Makes `sample` the last value of `lanes`.
    #[inline]
    pub(super) fn send(
        &mut self,
        slot: Slot,
        lanes: LaneSet,
        sample: &Sample,
        router: &mut Router,
    ) {
        if Differ::suits(&sample.value) {
            self.send_diffs(slot, lanes, sample, router);
        } else {
            self.issue(slot, lanes, SharedChange::new(&Change::Value(sample.clone())), router);
        }
    }

    /// Lanes with the same last value share a diff. However many writes one has passed over, its
    /// diff is found from the two values, and so holds nothing that a later write undid.
    #[inline(never)]
    fn send_diffs(&mut self, slot: Slot, mut lanes: LaneSet, sample: &Sample, router: &mut Router) {
        let change = Change::Value(sample.clone());
        while let Some(lane) = lanes.iter().next() {
            let held = &router.table.items[slot].held;
            let version_on = |lane| held.get(lane).map(|last| last.version);
            let alike =
                lanes.iter().filter(|other| version_on(*other) == version_on(lane)).collect();
            let diff = held.get(lane).and_then(|last| {
                let differ = self.differs.entry(slot).or_default().entry(lane).or_default();
                differ.diff(&last.value, &sample.value)
            });
            let shared = match &diff {
                Some(diff) => SharedChange::edited(&change, diff, change.weight()),
                None => SharedChange::new(&change),
            };
            self.issue(slot, alike, shared, router);
            lanes = lanes - alike;
        }
    }
}

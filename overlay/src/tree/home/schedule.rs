//! The home's deadlines: at most one for each item and task.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    items::Slot,
    time::{Instant, Timer},
    wire::{LaneId, LaneSet},
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// Send the current value on a lane whose age limit has run out.
    Send(LaneId),
    ReportSilence,
}

#[derive(Default)]
pub(super) struct Schedule {
    by_item: BTreeMap<(Slot, Task), Instant>,
    by_time: BTreeSet<(Instant, Slot, Task)>,
}

impl Schedule {
    pub fn is_set(&self, slot: Slot, task: Task) -> bool {
        self.by_item.contains_key(&(slot, task))
    }

    pub fn set(&mut self, slot: Slot, task: Task, at: Instant, timer: &mut Timer) {
        if let Some(earlier) = self.by_item.insert((slot, task), at) {
            self.by_time.remove(&(earlier, slot, task));
        }
        self.by_time.insert((at, slot, task));
        timer.wake_at(at);
    }

    pub fn cancel(&mut self, slot: Slot, task: Task) {
        if let Some(at) = self.by_item.remove(&(slot, task)) {
            self.by_time.remove(&(at, slot, task));
        }
    }

    pub fn cancel_lanes(&mut self, slot: Slot, lanes: LaneSet) {
        lanes.iter().for_each(|lane| self.cancel(slot, Task::Send(lane)));
    }

    pub fn cancel_all(&mut self, slot: Slot) {
        let all = (slot, Task::Send(0))..=(slot, Task::ReportSilence);
        while let Some((&(_, task), _)) = self.by_item.range(all.clone()).next() {
            self.cancel(slot, task);
        }
    }

    /// Takes the next task that is due, or sets the timer for it.
    pub fn pop_due(&mut self, timer: &mut Timer) -> Option<(Slot, Task)> {
        let &(at, slot, task) = self.by_time.first()?;
        if !timer.is_due(at) {
            return None;
        }
        self.cancel(slot, task);
        Some((slot, task))
    }
}

//! The home's deadlines: at most one for each item and task.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    items::Slot,
    model::{Bounds, RuleSet},
    time::{Instant, Timer},
    wire::{LaneId, LaneSet},
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// Send the current value on a lane, since the time of its rule with this number has run out.
    Send(LaneId, u8),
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
        lanes.iter().for_each(|lane| self.cancel_but(slot, lane, RuleSet::default()));
    }

    /// Cancels a lane's sends, except those for the rules that are `kept`.
    fn cancel_but(&mut self, slot: Slot, lane: LaneId, kept: RuleSet) {
        let sends = (slot, Task::Send(lane, 0))..=(slot, Task::Send(lane, u8::MAX));
        let is_kept = |task| matches!(task, Task::Send(_, rule) if kept.contains(rule.into()));
        for ((_, task), at) in self.by_item.extract_if(sends, |&(_, task), _| !is_kept(task)) {
            self.by_time.remove(&(at, slot, task));
        }
    }

    /// Notes that a lane's last value differs from the item's under just these `rules`. The time of
    /// each runs from when it first did.
    pub fn owe(
        &mut self,
        slot: Slot,
        lane: LaneId,
        rules: RuleSet,
        bounds: &Bounds,
        timer: &mut Timer,
    ) {
        self.cancel_but(slot, lane, rules);
        for rule in rules.iter() {
            let task = Task::Send(lane, rule as u8);
            if !self.is_set(slot, task) {
                let age = bounds.rule(rule).age.expect("only a time defers");
                self.set(slot, task, timer.now() + age, timer);
            }
        }
    }

    pub fn cancel_all(&mut self, slot: Slot) {
        let all = (slot, Task::Send(0, 0))..=(slot, Task::ReportSilence);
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

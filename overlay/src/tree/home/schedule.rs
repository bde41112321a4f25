//! The home's deadlines: at most one for each item and duty.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    items::Slot,
    peer::Io,
    time::Instant,
    wire::{LaneId, LaneSet},
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Duty {
    /// Send the current value on a lane whose age limit has run out.
    Send(LaneId),
    ReportSilence,
}

#[derive(Default)]
pub(super) struct Schedule {
    by_item: BTreeMap<(Slot, Duty), Instant>,
    by_time: BTreeSet<(Instant, Slot, Duty)>,
}

impl Schedule {
    pub fn is_set(&self, slot: Slot, duty: Duty) -> bool {
        self.by_item.contains_key(&(slot, duty))
    }

    pub fn set(&mut self, slot: Slot, duty: Duty, at: Instant, io: &mut Io) {
        if let Some(earlier) = self.by_item.insert((slot, duty), at) {
            self.by_time.remove(&(earlier, slot, duty));
        }
        self.by_time.insert((at, slot, duty));
        io.wake_at(at);
    }

    pub fn set_unless_set(&mut self, slot: Slot, duty: Duty, at: Instant, io: &mut Io) {
        if !self.is_set(slot, duty) {
            self.set(slot, duty, at, io);
        }
    }

    pub fn cancel(&mut self, slot: Slot, duty: Duty) {
        if let Some(at) = self.by_item.remove(&(slot, duty)) {
            self.by_time.remove(&(at, slot, duty));
        }
    }

    pub fn cancel_lanes(&mut self, slot: Slot, lanes: LaneSet) {
        lanes.iter().for_each(|lane| self.cancel(slot, Duty::Send(lane)));
    }

    pub fn cancel_all(&mut self, slot: Slot) {
        let all = (slot, Duty::Send(0))..=(slot, Duty::ReportSilence);
        while let Some((&(_, duty), _)) = self.by_item.range(all.clone()).next() {
            self.cancel(slot, duty);
        }
    }

    /// Takes the next duty that is due, or sets the timer for it.
    pub fn pop_due(&mut self, io: &mut Io) -> Option<(Slot, Duty)> {
        let &(at, slot, duty) = self.by_time.first()?;
        if at > io.now() {
            io.wake_at(at);
            return None;
        }
        self.cancel(slot, duty);
        Some((slot, duty))
    }
}

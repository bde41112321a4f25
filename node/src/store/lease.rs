//! The writer lease on a shared store: the time until which no other node can be the home.
//!
//! A renewal counts from when it was requested, so the lease expires here before it does for any
//! standby. A lease that has expired is never extended.

use driftless_overlay::{time::Instant, wire::Address};
use tokio::{sync::watch, time::timeout_at};

use crate::clock;

struct State {
    until: Instant,
    standbys: Vec<Address>,
}

#[derive(Clone)]
pub(crate) struct WriterLease(watch::Sender<State>);

impl WriterLease {
    pub(super) fn new(until: Instant) -> Self {
        Self(watch::Sender::new(State { until, standbys: Vec::new() }))
    }

    pub fn covers(&self, now: Instant) -> bool {
        now < self.0.borrow().until
    }

    pub(super) fn extend(&self, until: Instant, standbys: Vec<Address>) {
        self.0.send_modify(|state| {
            if clock::steady() < state.until {
                *state = State { until, standbys };
            }
        });
    }

    pub(super) fn has_standbys(&self) -> bool {
        !self.0.borrow().standbys.is_empty()
    }

    pub fn end(&self) {
        self.0.send_modify(|state| state.until = Instant(0));
    }

    pub async fn expired(&self) {
        let mut state = self.0.subscribe();
        while self.covers(clock::steady()) {
            let until = state.borrow_and_update().until;
            timeout_at(clock::timer_for(until), state.changed()).await.ok();
        }
    }

    /// Waits until the standbys listen elsewhere than at `known`, and says where.
    pub async fn standbys_other_than(&self, known: &[Address]) -> Vec<Address> {
        let mut state = self.0.subscribe();
        let changed = state.wait_for(|state| state.standbys != known).await;
        changed.expect("this is a sender").standbys.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_renewal_does_not_revive_a_lease() {
        let lease = WriterLease::new(clock::steady());
        lease.extend(Instant::NEVER, Vec::new());
        assert!(!lease.covers(clock::steady()));
    }
}

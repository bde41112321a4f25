//! A home's hold on a store that others share: the time until which no other can be the home.
//!
//! Whoever renews it counts from when it asked, so the hold ends here before it does in the eyes
//! of any standby. One that has lapsed stays lapsed.

use driftless_overlay::{time::Instant, wire::Address};
use tokio::{sync::watch, time::timeout_at};

use crate::clock;

struct Tenure {
    until: Instant,
    standbys: Vec<Address>,
}

#[derive(Clone)]
pub(crate) struct Hold(watch::Sender<Tenure>);

impl Hold {
    pub(super) fn new(until: Instant) -> Self {
        Self(watch::Sender::new(Tenure { until, standbys: Vec::new() }))
    }

    pub fn covers(&self, now: Instant) -> bool {
        now < self.0.borrow().until
    }

    pub(super) fn extend(&self, until: Instant, standbys: Vec<Address>) {
        self.0.send_modify(|tenure| {
            if clock::steady() < tenure.until {
                *tenure = Tenure { until, standbys };
            }
        });
    }

    pub fn end(&self) {
        self.0.send_modify(|tenure| tenure.until = Instant(0));
    }

    /// Waits until it has lapsed.
    pub async fn lapsed(&self) {
        let mut tenure = self.0.subscribe();
        while self.covers(clock::steady()) {
            let until = tenure.borrow_and_update().until;
            timeout_at(clock::timer_for(until), tenure.changed()).await.ok();
        }
    }

    /// Waits until the standbys listen elsewhere than at `known`, and says where.
    pub async fn standbys_other_than(&self, known: &[Address]) -> Vec<Address> {
        let mut tenure = self.0.subscribe();
        let changed = tenure.wait_for(|tenure| tenure.standbys != known).await;
        changed.expect("this is a sender").standbys.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_renewal_does_not_revive_a_hold() {
        let hold = Hold::new(clock::steady());
        hold.extend(Instant::NEVER, Vec::new());
        assert!(!hold.covers(clock::steady()));
    }
}

//! Judges one subscriber's copy against every write of the feed.
//!
//! Versions tell an update that is in flight from one that was never sent, with no guess at how
//! long delivery takes: once a version arrives, each write before it has been passed over for
//! good, and must have been within tolerance of the copy held until then.

use std::collections::VecDeque;

use driftless::{Tolerance, Value, Version};
use driftless_overlay::model::Bounds;

/// What the feed wrote, or what a subscriber was sent.
#[derive(Clone, PartialEq)]
pub(super) struct Write {
    pub version: Version,
    pub value: Value,
}

pub(super) struct Audit {
    pub bounds: Bounds,
    pub copy: Value,
    /// The writes since the copy's own, oldest first.
    unseen: VecDeque<Write>,
    /// Writes below this version fell while the subscriber was stale, and was promised nothing.
    judged_from: Version,
    pub writes: u64,
    pub updates: u64,
    /// Writes that were passed over though out of tolerance, and updates that nobody wrote.
    pub violations: u64,
}

impl Audit {
    pub fn new(tolerance: Tolerance, copy: Value) -> Self {
        let bounds = tolerance.into();
        let (unseen, judged_from) = (VecDeque::new(), Version::default());
        Self { bounds, copy, unseen, judged_from, writes: 0, updates: 0, violations: 0 }
    }

    pub fn written(&mut self, write: Write) {
        self.writes += 1;
        self.unseen.push_back(write);
    }

    /// Stops judging the writes before the latest, since a stale subscriber is promised nothing.
    pub fn waive_unseen(&mut self) {
        self.judged_from = self.unseen.back().map_or(self.judged_from, |write| write.version);
    }

    pub fn received(&mut self, update: Write) {
        let passed_over = self.unseen.partition_point(|write| write.version < update.version);
        self.violations += self.uncovered(passed_over);
        self.unseen.drain(..passed_over);
        self.violations += u64::from(self.unseen.front() != Some(&update));
        self.unseen.retain(|write| write.version > update.version);
        self.updates += 1;
        self.copy = update.value;
    }

    /// Whether a write has broken the tolerance, and no update has come for it yet.
    pub fn is_owed(&self) -> bool {
        self.uncovered(self.unseen.len()) > 0
    }

    /// Counts whatever is still owed as never sent.
    pub fn close(&mut self) {
        self.violations += self.uncovered(self.unseen.len());
        self.unseen.clear();
    }

    /// How many of the `oldest` unseen writes are out of the copy's tolerance.
    fn uncovered(&self, oldest: usize) -> u64 {
        let writes = self.unseen.range(..oldest).filter(|write| write.version >= self.judged_from);
        writes.filter(|write| !self.bounds.covers(&self.copy, &write.value)).count() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(version: u64, price: f64) -> Write {
        Write { version: version.into(), value: price.into() }
    }

    /// A copy of 100 with a tolerance of five cents, after `prices` are written as versions 1 on.
    fn audit(prices: &[f64]) -> Audit {
        let mut audit = Audit::new("0.05".parse().unwrap(), 100.0.into());
        (1..).zip(prices).for_each(|(version, price)| audit.written(write(version, *price)));
        audit
    }

    #[test]
    fn an_update_in_flight_is_owed_but_no_violation() {
        let mut audit = audit(&[100.05, 100.06, 100.11]);
        assert!(audit.is_owed());
        audit.received(write(2, 100.06));
        assert!(!audit.is_owed());
        audit.close();
        assert_eq!((audit.violations, audit.updates, audit.writes), (0, 1, 3));
    }

    #[test]
    fn a_spike_that_is_passed_over_is_a_violation_unless_the_subscriber_was_told() {
        for (was_stale, violations) in [(false, 1), (true, 0)] {
            let mut audit = audit(&[100.06, 100.0, 99.0]);
            if was_stale {
                audit.waive_unseen();
            }
            audit.received(write(3, 99.0));
            assert_eq!(audit.violations, violations);
        }
    }

    #[test]
    fn an_update_that_never_comes_is_a_violation() {
        let mut audit = audit(&[100.06]);
        audit.close();
        assert_eq!(audit.violations, 1);
    }

    #[test]
    fn a_value_that_was_not_written_or_comes_twice_is_a_violation() {
        let mut audit = audit(&[101.0]);
        audit.received(write(1, 101.01));
        audit.received(write(1, 101.0));
        assert_eq!(audit.violations, 2);
    }
}

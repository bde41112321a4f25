//! An estimate of the home's steady clock, to tell how old a mark is without synchronised clocks.

use std::time::Duration;

use crate::time::Instant;

/// The two clocks may drift apart by one part in this many.
const DRIFT: u32 = 5000;

/// A lower bound on the home's clock, taken from the mark that arrived quickest. A mark that waited in
/// a buffer would only lower the bound, so it is ignored, and a backlog of old marks stays old.
#[derive(Clone, Copy)]
pub(crate) struct HomeClock {
    /// The home's clock read at least `home` when ours read `here`.
    home: Instant,
    here: Instant,
}

impl HomeClock {
    pub fn new(now: Instant, reading: Instant) -> Self {
        Self { home: reading, here: now }
    }

    pub fn observe(&mut self, now: Instant, reading: Instant) {
        if reading > self.read(now) {
            *self = Self::new(now, reading);
        }
    }

    /// The earliest that the home's clock can read at `now`.
    pub fn read(&self, now: Instant) -> Instant {
        let elapsed = now - self.here;
        self.home + (elapsed - elapsed / DRIFT)
    }

    /// How long ago the home issued `mark`.
    pub fn age(&self, now: Instant, mark: Instant) -> Duration {
        self.read(now) - mark
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Instant {
        Instant(seconds * 1_000_000)
    }

    #[test]
    fn a_mark_read_late_is_still_old() {
        let mut clock = HomeClock::new(at(500), at(10));
        clock.observe(at(520), at(11));
        assert!(clock.age(at(520), at(11)) > Duration::from_secs(18));
        clock.observe(at(520), at(30));
        assert_eq!(clock.age(at(520), at(30)), Duration::ZERO);
    }

    #[test]
    fn a_home_whose_clock_runs_slow_never_looks_late() {
        let mut clock = HomeClock::new(at(0), at(0));
        for second in 1..200_000 {
            let mark = Instant(second * 999_900);
            clock.observe(at(second), mark);
            assert_eq!(clock.age(at(second), mark), Duration::ZERO);
        }
    }
}

//! Whether this process makes a good parent. One that does not takes a late rank, and so sinks.

use std::time::Duration;

use crate::{time::Instant, wire::Rank};

/// How long a freeze or an overflow counts against a peer.
const PROBATION: Duration = Duration::from_secs(300);

/// How often a peer that is not known to be dialable asks its parent to try.
const CHECK_EVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Fitness {
    reluctant_until: Instant,
    is_undialable: bool,
    check_at: Instant,
}

impl Fitness {
    /// The rank of a peer that would have `rank` if it were fit.
    pub fn rank(&self, rank: Rank, now: Instant) -> Rank {
        if self.is_undialable {
            Rank::Leaf
        } else if now < self.reluctant_until {
            rank.max(Rank::Reluctant)
        } else {
            rank
        }
    }

    pub fn stumble(&mut self, now: Instant) {
        self.reluctant_until = now + PROBATION;
    }

    /// Whether a probation has just ended.
    pub fn recovers(&mut self, now: Instant) -> bool {
        let recovers = (Instant(1)..=now).contains(&self.reluctant_until);
        if recovers {
            self.reluctant_until = Instant(0);
        }
        recovers
    }

    /// Whether to ask for a check now.
    pub fn wants_check(&mut self, now: Instant) -> bool {
        let is_due = now >= self.check_at;
        if is_due {
            self.check_at = now + CHECK_EVERY;
        }
        is_due
    }

    pub fn checked(&mut self, is_dialable: bool) {
        self.is_undialable = !is_dialable;
        if is_dialable {
            self.check_at = Instant::NEVER;
        }
    }
}

//! Whether this process makes a good parent. One that does not takes a later rank, and so moves down
//! the tree, as CC-Buddy keeps transient peers at the leaves (section 2.3).

use crate::{
    limits::{CHECK_DIALABLE_EVERY, UNFIT_FOR},
    time::Instant,
    wire::Rank,
};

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

    pub fn note_overload(&mut self, now: Instant) {
        self.reluctant_until = now + UNFIT_FOR;
    }

    /// Whether its time as an unfit parent has just ended.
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
            self.check_at = now + CHECK_DIALABLE_EVERY;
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

//! The real clocks, in the overlay's terms.

use std::time::{Duration, SystemTime};

use driftless_overlay::{
    model::Timestamp,
    time::{Instant, Now},
};

/// Timers are set no further ahead than this, since "never" overflows.
const FAR: Duration = Duration::from_secs(86_400);

pub(super) struct Clock(tokio::time::Instant);

impl Clock {
    pub fn start() -> Self {
        Self(tokio::time::Instant::now())
    }

    pub fn now(&self) -> Now {
        let wall = Timestamp::of(SystemTime::now()).unwrap_or_default();
        Now { steady: Instant(0) + self.0.elapsed(), wall }
    }

    pub fn timer_for(&self, deadline: Instant) -> tokio::time::Instant {
        self.0 + (deadline - Instant(0)).min(self.0.elapsed() + FAR)
    }
}

//! The real clocks, in the overlay's terms.

use std::time::{Duration, SystemTime};

use driftless_overlay::{
    model::Timestamp,
    time::{Instant, Now},
};

/// Timers are set no further ahead than this, since "never" overflows.
const FAR: Duration = Duration::from_secs(86_400);

pub(crate) fn now() -> Now {
    Now { steady: steady(), wall: Timestamp::of(SystemTime::now()).unwrap_or_default() }
}

/// A clock that runs while the machine is suspended, which the standard library's does not. On
/// waking, what was fresh hours ago must look hours old.
#[cfg(target_os = "linux")]
pub(crate) fn steady() -> Instant {
    let uptime = nix::time::ClockId::CLOCK_BOOTTIME.now().expect("Linux has this clock");
    Instant(0) + Duration::from(uptime)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn steady() -> Instant {
    use std::{sync::LazyLock, time};
    static ORIGIN: LazyLock<time::Instant> = LazyLock::new(time::Instant::now);
    Instant(1) + ORIGIN.elapsed()
}

pub(crate) fn timer_for(deadline: Instant) -> tokio::time::Instant {
    let left = deadline - steady();
    tokio::time::Instant::now() + left.min(FAR)
}

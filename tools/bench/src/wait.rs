//! Waiting for what other tasks and processes do, never without a deadline.

use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::time::{Instant, sleep};

/// Far longer than anything takes on a system that works.
pub const TIMEOUT: Duration = Duration::from_secs(60);

pub const POLL_EVERY: Duration = Duration::from_millis(1);

pub async fn until(what: &str, mut is_done: impl FnMut() -> bool) -> Result<()> {
    let start = Instant::now();
    while !is_done() {
        ensure!(start.elapsed() < TIMEOUT, "waited {TIMEOUT:?} in vain for {what}");
        sleep(POLL_EVERY).await;
    }
    Ok(())
}

/// Waits until `count` reaches `goal`, or has stood still for so long that no more is coming.
/// Returns when it last moved.
pub async fn settled(goal: u64, count: impl Fn() -> u64) -> Instant {
    const QUIET: Duration = Duration::from_secs(2);
    let (mut last, mut moved) = (count(), Instant::now());
    while last < goal && moved.elapsed() < QUIET {
        sleep(POLL_EVERY).await;
        let now = count();
        if now != last {
            (last, moved) = (now, Instant::now());
        }
    }
    moved
}

//! When each row of a feed is due.
//!
//! Times are counted from a start, never from the row before, so late wake-ups do not add up.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// Under `--rate`, the most lost time that is made up for in a burst.
const MAX_CATCH_UP: Duration = Duration::from_secs(1);

/// As good as never, and safe to add to an instant.
const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

pub(super) enum Pace {
    /// The feed's own timing, so many times as fast, from when its first row was sent.
    Speed { factor: f64, first: Option<(Instant, SystemTime)> },
    /// So many rows a second, of which `rows` have been sent since `start`.
    Rate { per_second: f64, start: Option<Instant>, rows: u64 },
}

impl Pace {
    pub fn speed(factor: f64) -> Self {
        Self::Speed { factor, first: None }
    }

    pub fn rate(per_second: f64) -> Self {
        Self::Rate { per_second, start: None, rows: 0 }
    }

    /// When the next row, whose own time is `time`, is to be sent.
    pub fn due(&mut self, time: Option<SystemTime>, now: Instant) -> Instant {
        match self {
            Self::Speed { factor, first } => {
                let Some(time) = time else { return now };
                let (start, origin) = *first.get_or_insert((now, time));
                let into_feed = time.duration_since(origin).unwrap_or_default();
                after(start, into_feed.as_secs_f64() / *factor)
            }
            Self::Rate { per_second, start, rows } => {
                let mut due = after(*start.get_or_insert(now), *rows as f64 / *per_second);
                if due + MAX_CATCH_UP < now {
                    (due, *start, *rows) = (now, Some(now), 0);
                }
                *rows += 1;
                due
            }
        }
    }
}

fn after(start: Instant, seconds: f64) -> Instant {
    start + Duration::from_secs_f64(seconds.min(CENTURY.as_secs_f64()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When rows are due, given each one's own time and when it was read, all in milliseconds.
    fn schedule<const N: usize>(mut pace: Pace, rows: [(u64, u64); N]) -> [u128; N] {
        let start = Instant::now();
        rows.map(|(time, now)| {
            let time = SystemTime::UNIX_EPOCH + Duration::from_millis(time);
            (pace.due(Some(time), start + Duration::from_millis(now)) - start).as_millis()
        })
    }

    #[test]
    fn speed_scales_the_feeds_own_gaps_and_a_step_back_is_due_at_once() {
        let rows = [(5_000, 0), (6_000, 0), (1_000, 300), (9_000, 300)];
        assert_eq!(schedule(Pace::speed(4.0), rows), [0, 250, 0, 1_000]);
    }

    #[test]
    fn rate_makes_up_for_a_short_delay_but_not_for_a_long_pause() {
        let rows = [0, 0, 900, 900, 60_000, 60_000].map(|now| (0, now));
        assert_eq!(schedule(Pace::rate(4.0), rows), [0, 250, 500, 750, 60_000, 60_250]);
    }

    #[test]
    fn the_slowest_pace_does_not_overflow() {
        assert_eq!(schedule(Pace::rate(1e-300), [(0, 0); 2]), [0, CENTURY.as_millis()]);
    }
}

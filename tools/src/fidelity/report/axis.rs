//! Round numbers and round times to mark an axis with.

use std::ops::Range;

use jiff::Timestamp;

use crate::fidelity::units::{duration, round_durations, round_step};

/// A mark on an axis: how far along it is, from 0 to 1, and its label.
pub(super) type Tick = (f64, String);

const SECOND: u64 = 1_000_000_000;
const DAY: u64 = 86_400 * SECOND;

const VERTICAL_STEPS: f64 = 6.0;

/// A range of numbers, mapped to the range from 0 to 1.
pub(super) struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
}

impl Scale {
    /// From 0 to a little above `high`.
    pub fn up_to(high: f64) -> Self {
        Self { low: 0.0, high: if high > 0.0 { high * 1.08 } else { 1.0 }, logarithmic: false }
    }

    /// From `low` to a little above `high`, with equal room for each power of ten.
    pub fn logarithmic(low: f64, high: f64) -> Self {
        Self { low, high: high * (high / low).powf(0.06), logarithmic: true }
    }

    /// From a little below `low` to a little above `high`.
    pub fn around(low: f64, high: f64) -> Self {
        // Differences of numbers up to here cannot overflow. Larger ones are drawn at the edge.
        const LARGEST: f64 = f64::MAX / 4.0;
        let [low, high] = [low, high].map(|number| number.clamp(-LARGEST, LARGEST));
        let margin = match (high - low) * 0.06 {
            0.0 if high == 0.0 => 1.0,
            0.0 => high.abs() * 0.01,
            margin => margin.max(high.abs() * 1e-14),
        };
        Self { low: low - margin, high: high + margin, logarithmic: false }
    }

    pub fn share(&self, number: f64) -> f64 {
        let place = |number: f64| if self.logarithmic { number.ln() } else { number };
        let [low, high, number] =
            [self.low, self.high, number.clamp(self.low, self.high)].map(place);
        (number - low) / (high - low)
    }

    /// Ticks for plain numbers, on a scale that is not logarithmic.
    pub fn numbers(&self) -> Vec<Tick> {
        let step = round_step((self.high - self.low) / VERTICAL_STEPS);
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        let largest = self.low.abs().max(self.high.abs());
        let digits = (largest.log10().floor() - step.log10().floor()).clamp(0.0, 16.0) as usize;
        self.ticks(step, |number| match largest {
            1e-5..1e9 => format!("{number:.decimals$}"),
            _ => format!("{number:.digits$e}"),
        })
    }

    /// Ticks for milliseconds.
    pub fn durations(&self) -> Vec<Tick> {
        if self.logarithmic {
            let round = round_durations(false).skip_while(|millis| *millis < self.low);
            let within = round.take_while(|millis| *millis <= self.high);
            return within.map(|millis| (self.share(millis), duration(millis))).collect();
        }
        let nanos = (self.high - self.low) / VERTICAL_STEPS * 1e6;
        self.ticks(round_time_step(nanos) as f64 / 1e6, duration)
    }

    fn ticks(&self, step: f64, label: impl Fn(f64) -> String) -> Vec<Tick> {
        let first = (self.low / step).ceil();
        let numbers = (0..=VERTICAL_STEPS as u32).map(|index| (first + f64::from(index)) * step);
        let within = numbers.filter(|number| (self.low..=self.high).contains(number));
        within.map(|number| (self.share(number), label(number))).collect()
    }
}

/// At most about `most` ticks for a span of time.
pub(super) fn times(span: &Range<i64>, most: u32) -> Vec<Tick> {
    let length = span.end.abs_diff(span.start) as f64;
    let step = round_time_step(length / f64::from(most));
    let format = match step {
        DAY.. => "%Y-%m-%d",
        _ if length > DAY as f64 => "%b %d %H:%M",
        60_000_000_000.. => "%H:%M",
        SECOND.. => "%H:%M:%S",
        1_000_000.. => "%H:%M:%S%.3f",
        1_000.. => "%S%.6f",
        _ => "%S%.9f",
    };
    let (start, step) = (i128::from(span.start), i128::from(step));
    let first = start + (-start).rem_euclid(step);
    let times = (0..).map(|index| first + index * step).take_while(|time| *time <= span.end.into());
    times.map(|time| ((time - start) as f64 / length, written(time, format))).collect()
}

/// A date and a time of day, to the millisecond.
pub(super) fn instant(time: i64) -> String {
    written(time.into(), "%Y-%m-%d %H:%M:%S%.3f")
}

fn written(time: i128, format: &str) -> String {
    let time = Timestamp::from_nanosecond(time).expect("jiff's range is wider than ours");
    time.strftime(format).to_string()
}

/// The least number of nanoseconds that is round on a clock and at least `least`.
fn round_time_step(least: f64) -> u64 {
    const SECONDS: [u64; 15] =
        [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 3 * 3600, 6 * 3600];
    if least <= SECOND as f64 {
        return round_step(least.max(1.0)).round() as u64;
    }
    let on_a_clock =
        SECONDS.iter().map(|seconds| seconds * SECOND).find(|step| *step as f64 >= least);
    let days = round_step((least / DAY as f64).max(1.0)).round() as u64;
    on_a_clock.unwrap_or(days.saturating_mul(DAY))
}

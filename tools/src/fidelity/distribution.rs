//! HdrHistograms of three significant digits, kept for each interval of time and read as one.
//!
//! A histogram counts whole *steps*: nanoseconds, or a power of ten of the values' own unit.

use hdrhistogram::Histogram;
use serde::Serialize;

use super::Source;

/// The most intervals in a run. Each takes up to 430 KB, and usually half of that.
const MAX_INTERVALS: u64 = 60;

/// The most steps that the standard tools, which count in signed words, can read.
const MAX_STEPS: u64 = 1 << 61;

const SECOND: u64 = 1_000_000_000;

fn histogram() -> Histogram<u64> {
    Histogram::new(3).expect("three digits are allowed")
}

/// A histogram for each interval of a source's span. Intervals are whole seconds long.
#[derive(Clone)]
pub(super) struct Intervals {
    start: i64,
    /// The length of each interval.
    pub nanos: u64,
    /// What a step is in the unit that is shown, as a power of ten.
    pub exponent: i32,
    steps_per_unit: f64,
    /// `None` where nothing was counted.
    pub histograms: Vec<Option<Histogram<u64>>>,
}

impl Intervals {
    pub fn new(source: &Source, divided: bool, exponent: i32) -> Self {
        let seconds = source.duration().div_ceil(SECOND).max(1);
        let each = if divided { seconds.div_ceil(MAX_INTERVALS) } else { seconds };
        Self {
            start: source.span.start,
            nanos: each.saturating_mul(SECOND),
            exponent,
            steps_per_unit: 10_f64.powi(-exponent),
            histograms: vec![None; seconds.div_ceil(each) as usize],
        }
    }

    /// Counts `steps` at `time`. A time past the span belongs to the last interval.
    pub fn record(&mut self, time: i64, steps: u64) {
        let index = time.max(self.start).abs_diff(self.start) / self.nanos;
        let index = index.min(self.histograms.len() as u64 - 1) as usize;
        let histogram = self.histograms[index].get_or_insert_with(histogram);
        histogram.record(steps.min(MAX_STEPS)).expect("the histogram grows to fit");
    }

    /// Counts an amount in the unit that is shown.
    pub fn record_amount(&mut self, time: i64, amount: f64) {
        self.record(time, (amount * self.steps_per_unit).round() as u64);
    }

    pub fn total(&self) -> Distribution {
        let mut sum = histogram();
        self.histograms.iter().flatten().for_each(|interval| sum += interval);
        Distribution { histogram: sum, steps_per_unit: self.steps_per_unit }
    }
}

/// How often each amount occurred. An amount reads back up to 0.1% high.
pub struct Distribution {
    histogram: Histogram<u64>,
    steps_per_unit: f64,
}

/// The usual points of a [`Distribution`]. All are 0 if it is empty.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
    pub count: u64,
}

impl Distribution {
    pub fn count(&self) -> u64 {
        self.histogram.len()
    }

    /// The amount that `percent` of all are at or below, or 0 if there are none.
    pub fn percentile(&self, percent: f64) -> f64 {
        // HdrHistogram for Python and for C rounds to the nearest rank, where the crate rounds up.
        // With few samples that is another sample altogether, and readers of our logs would differ.
        let rank = (percent.min(100.0) * self.count() as f64 / 100.0).round() as u64;
        let mut reached = 0;
        let found = self.amounts().find(|(_, count)| {
            reached += count;
            reached >= rank
        });
        found.map_or(0.0, |(amount, _)| amount)
    }

    pub(crate) fn percentiles(&self) -> Percentiles {
        let [p50, p90, p99, p999, max] =
            [50.0, 90.0, 99.0, 99.9, 100.0].map(|p| self.percentile(p));
        Percentiles { p50, p90, p99, p999, max, count: self.count() }
    }

    /// Each amount that occurred and how often, ascending.
    pub fn amounts(&self) -> impl Iterator<Item = (f64, u64)> {
        self.histogram.iter_recorded().map(|step| {
            (step.value_iterated_to() as f64 / self.steps_per_unit, step.count_at_value())
        })
    }
}

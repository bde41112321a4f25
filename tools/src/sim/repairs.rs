//! The times from a crash until each subscription below it was live again.

use hdrhistogram::Histogram;
use serde::Serialize;

/// The upper ends of the histogram's bars, in milliseconds.
const BARS: [u64; 11] =
    [100, 250, 500, 1_000, 2_000, 3_000, 4_000, 5_000, 10_000, 30_000, 3_600_000];

/// How many repairs there were, and how many milliseconds they took.
#[derive(Serialize)]
pub(crate) struct Repairs {
    pub count: u64,
    pub p50: u64,
    pub p99: u64,
    pub max: u64,
    /// The bars, as far as the last that is not empty.
    pub histogram: Vec<Bar>,
}

#[derive(Serialize)]
pub(crate) struct Bar {
    pub up_to_ms: u64,
    pub count: u64,
}

impl Repairs {
    /// A histogram to record the milliseconds in.
    pub(super) fn recorder() -> Histogram<u64> {
        Histogram::new_with_max(BARS[BARS.len() - 1], 3).expect("valid bounds")
    }

    pub(super) fn of(recorded: &Histogram<u64>) -> Self {
        let mut histogram = Vec::from(BARS.map(|up_to_ms| Bar { up_to_ms, count: 0 }));
        for step in recorded.iter_recorded() {
            let millis = recorded.lowest_equivalent(step.value_iterated_to());
            let bar = BARS.partition_point(|end| *end < millis).min(BARS.len() - 1);
            histogram[bar].count += step.count_at_value();
        }
        while histogram.pop_if(|bar| bar.count == 0).is_some() {}
        let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| recorded.value_at_quantile(share));
        Self { count: recorded.len(), p50, p99, max, histogram }
    }
}

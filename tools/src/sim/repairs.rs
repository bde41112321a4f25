//! How long repairs took.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Serialize, Serializer};

/// The upper ends of the histogram's bars, in milliseconds.
const BARS: [u64; 11] =
    [100, 250, 500, 1_000, 2_000, 3_000, 4_000, 5_000, 10_000, 30_000, 3_600_000];

/// The times from a crash until each subscription below it was live again.
pub struct Repairs(Histogram<u64>);

#[derive(Serialize)]
struct Rejection {
    up_to_ms: u64,
    count: u64,
}

#[derive(Serialize)]
struct Figures {
    count: u64,
    p50: u64,
    p99: u64,
    max: u64,
    histogram: Vec<Rejection>,
}

impl Repairs {
    pub(super) fn new() -> Self {
        Self(Histogram::new_with_max(BARS[BARS.len() - 1], 3).expect("valid bounds"))
    }

    pub(super) fn record(&mut self, took: Duration) {
        self.0.saturating_record(took.as_millis() as u64);
    }

    /// How many there were.
    pub fn count(&self) -> u64 {
        self.0.len()
    }

    /// The milliseconds that this share of them took at most.
    pub fn quantile(&self, share: f64) -> u64 {
        self.0.value_at_quantile(share)
    }

    /// The upper end of each bar in milliseconds, and its count, as far as the last with any.
    pub fn bars(&self) -> Vec<(u64, u64)> {
        let mut counts = [0; BARS.len()];
        for step in self.0.iter_recorded() {
            let millis = self.0.lowest_equivalent(step.value_iterated_to());
            counts[BARS.partition_point(|end| *end < millis).min(BARS.len() - 1)] +=
                step.count_at_value();
        }
        let used = counts.iter().rposition(|count| *count > 0).map_or(0, |last| last + 1);
        BARS.into_iter().zip(counts).take(used).collect()
    }
}

impl Serialize for Repairs {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let histogram = self
            .bars()
            .into_iter()
            .map(|(up_to_ms, count)| Rejection { up_to_ms, count })
            .collect();
        let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| self.quantile(share));
        Figures { count: self.count(), p50, p99, max, histogram }.serialize(serializer)
    }
}

//! Measurements of one source, side by side, in the shapes that people and scripts read.

use serde::Serialize;

use super::{Distribution, Measurement, Percentiles, Source};

/// One or more labelled measurements of a source.
pub(crate) struct Summary<'a> {
    pub(super) title: String,
    pub(super) source: &'a Source,
    pub(super) parts: Vec<Part<'a>>,
    pub(super) notes: Vec<String>,
}

/// One measurement of a summary.
pub(super) struct Part<'a> {
    pub label: String,
    pub measurement: Measurement,
    pub figures: Figures<'a>,
}

impl<'a> Summary<'a> {
    /// An empty summary. The title says what was measured, and heads the report.
    pub fn new(title: impl Into<String>, source: &'a Source) -> Self {
        Self { title: title.into(), source, parts: Vec::new(), notes: Vec::new() }
    }

    /// Adds a measurement under a label such as `tolerance 0.05` or `direct links`.
    pub fn add(&mut self, label: impl Into<String>, measurement: Measurement) {
        let figures = Figures::new(self.source, &measurement);
        self.parts.push(Part { label: label.into(), measurement, figures });
    }

    /// Adds something that a reader of the report must know to judge the figures.
    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    /// The figures of each measurement, in the order added.
    pub fn figures(&self) -> impl Iterator<Item = &Figures<'a>> {
        self.parts.iter().map(|part| &part.figures)
    }
}

/// The figures of a measurement, in the shape that `fidelity --json` prints.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Figures<'a> {
    /// The mean of the items' losses, from 0 to 1.
    pub loss: f64,
    /// Each item that was judged for any time, by name.
    pub items: Vec<ItemFigures<'a>>,
    /// How many subscribers were measured.
    pub subscribers: u64,
    /// The source's rows, for the mean subscriber.
    pub source_updates: u64,
    /// The rows that the mean subscriber saw.
    pub seen_updates: u64,
    /// The share of the source's rows that were not sent. It is negative if more were.
    pub saved: f64,
    /// From a write to its being seen, if any row could be matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency_ms: Option<Percentiles>,
    /// How long violations lasted.
    pub violation_ms: Percentiles,
    /// The farthest that a copy was from the truth in each violation between numbers.
    pub violation_size: Percentiles,
}

/// The figures of one item.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct ItemFigures<'a> {
    /// Its index in the source.
    #[serde(skip)]
    pub index: usize,
    pub item: &'a str,
    /// The share of time in which a copy was missing or out of tolerance.
    pub loss: f64,
    /// The source's rows, summed over subscribers.
    pub source_updates: u64,
    /// The rows seen, summed over subscribers.
    pub seen_updates: u64,
    /// How many violations there were, summed over subscribers.
    pub violations: u64,
    /// How long the longest lasted.
    pub longest_ms: f64,
}

impl<'a> Figures<'a> {
    /// The figures of a measurement of `source`.
    pub fn new(source: &'a Source, measurement: &Measurement) -> Self {
        let mut items: Vec<_> = (source.names().zip(&measurement.items).enumerate())
            .filter_map(|(index, (item, tally))| {
                Some(ItemFigures {
                    index,
                    item,
                    loss: tally.loss()?,
                    source_updates: tally.written,
                    seen_updates: tally.seen,
                    violations: tally.violations,
                    longest_ms: tally.longest as f64 / 1e6,
                })
            })
            .collect();
        items.sort_by_key(|figures| figures.item);

        let subscribers = measurement.subscribers;
        let mean = |total: u64| (total + subscribers / 2).checked_div(subscribers).unwrap_or(0);
        let (written, seen) = (measurement.source_updates(), measurement.seen_updates());
        let latency = Some(measurement.latency()).filter(|latency| latency.count() > 0);
        Self {
            loss: measurement.loss(),
            items,
            subscribers,
            source_updates: mean(written),
            seen_updates: mean(seen),
            saved: if written == 0 { 0.0 } else { 1.0 - seen as f64 / written as f64 },
            latency_ms: latency.as_ref().map(Distribution::percentiles),
            violation_ms: measurement.violations().percentiles(),
            violation_size: measurement.violation_sizes().percentiles(),
        }
    }

    /// The items, those that lost most first.
    pub(super) fn worst_items(&self) -> Vec<&ItemFigures<'a>> {
        let mut items: Vec<_> = self.items.iter().collect();
        items.sort_by(|a, b| b.loss.total_cmp(&a.loss));
        items
    }
}

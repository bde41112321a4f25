//! Measurements of one source, side by side, in the shapes that people and scripts read.

use serde::Serialize;

use super::{
    Distribution, Measurement, Percentiles, Source,
    fields::FieldFigures,
    units::{count, duration, number, percent},
};

/// One or more labelled measurements of a source.
pub(crate) struct Summary<'a> {
    /// What was measured. It heads the report.
    pub title: String,
    pub source: &'a Source,
    pub parts: Vec<Part<'a>>,
    /// What a reader must know to judge the figures.
    pub notes: Vec<String>,
}

pub(crate) struct Part<'a> {
    pub label: String,
    pub measurement: Measurement,
    pub figures: Figures<'a>,
}

impl<'a> Summary<'a> {
    pub fn new(title: String, source: &'a Source) -> Self {
        Self { title, source, parts: Vec::new(), notes: Vec::new() }
    }

    /// Adds a measurement under a label such as `tolerance 0.05` or `direct links`.
    pub fn add(&mut self, label: impl Into<String>, measurement: Measurement) {
        let figures = Figures::new(self.source, &measurement);
        self.parts.push(Part { label: label.into(), measurement, figures });
    }
}

/// The figures of a measurement, in the shape that `fidelity --json` prints.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Figures<'a> {
    /// The mean of the items' losses, from 0 to 1.
    pub loss: f64,
    /// Each item that was judged for any time, by name.
    pub items: Vec<ItemFigures<'a>>,
    /// Each field, over all the items that have it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<FieldFigures>,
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
    pub violation_ms: Percentiles,
    /// The farthest that a copy was from the truth in each violation between numbers.
    pub violation_size: Percentiles,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct ItemFigures<'a> {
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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<FieldFigures>,
}

impl<'a> Figures<'a> {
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
                    fields: FieldFigures::of(
                        measurement.fields.get(&index).zip(Some(tally.judged)),
                    ),
                })
            })
            .collect();
        items.sort_by_key(|figures| figures.item);

        let subscribers = measurement.subscribers;
        let mean = |total: u64| (total + subscribers / 2).checked_div(subscribers).unwrap_or(0);
        let (written, seen) = (measurement.source_updates(), measurement.seen_updates());
        let latency = Some(measurement.latency()).filter(|latency| latency.count() > 0);
        let fields = measurement.fields.iter();
        Self {
            loss: measurement.loss(),
            items,
            fields: FieldFigures::of(
                fields.map(|(item, it)| (it, measurement.items[*item].judged)),
            ),
            subscribers,
            source_updates: mean(written),
            seen_updates: mean(seen),
            saved: if written == 0 { 0.0 } else { 1.0 - seen as f64 / written as f64 },
            latency_ms: latency.as_ref().map(Distribution::percentiles),
            violation_ms: measurement.violations().percentiles(),
            violation_size: measurement.violation_sizes().percentiles(),
        }
    }

    pub(super) fn worst_items(&self) -> Vec<&ItemFigures<'a>> {
        let mut items: Vec<_> = self.items.iter().collect();
        items.sort_by(|a, b| b.loss.total_cmp(&a.loss));
        items
    }
}

/// A table that the terminal and the report share: rows of cells not yet escaped, headings first.
pub(super) type Table = Vec<Vec<String>>;

pub(super) fn headings(headings: &[&str]) -> Vec<String> {
    headings.iter().map(|heading| (*heading).to_owned()).collect()
}

/// A row for each measurement.
pub(super) fn comparison(summary: &Summary) -> Table {
    let mut rows =
        vec![headings(&["", "loss", "updates", "saved", "p99 latency", "longest violation"])];
    rows.extend(summary.parts.iter().map(|Part { label, figures, .. }| {
        vec![
            label.clone(),
            percent(figures.loss),
            count(figures.seen_updates),
            percent(figures.saved),
            figures.latency_ms.map_or("-".to_owned(), |latency| duration(latency.p99)),
            duration(figures.violation_ms.max),
        ]
    }));
    rows
}

/// A row for each of the `limit` items that lost most.
pub(super) fn worst_items(figures: &Figures, limit: usize) -> Table {
    let item = if figures.subscribers > 1 { "item, all subscribers" } else { "item" };
    let mut rows = vec![headings(&[item, "loss", "written", "seen", "violations", "longest"])];
    rows.extend(figures.worst_items().iter().take(limit).map(|item| {
        vec![
            item.item.to_owned(),
            percent(item.loss),
            count(item.source_updates),
            count(item.seen_updates),
            count(item.violations),
            duration(item.longest_ms),
        ]
    }));
    rows
}

/// A row for each of the `limit` fields that lost most.
pub(super) fn worst_fields(figures: &Figures, limit: usize) -> Table {
    let mut rows =
        vec![headings(&["field", "tolerance", "loss", "worst error", "violations", "longest"])];
    rows.extend(figures.fields.iter().take(limit).map(|field| {
        vec![
            field.field.clone(),
            field.tolerance.clone().unwrap_or("-".to_owned()),
            percent(field.loss),
            field.worst_error.map_or("-".to_owned(), number),
            count(field.violations),
            duration(field.longest_ms),
        ]
    }));
    rows
}

/// A row for each distribution that is not empty.
pub(super) fn percentiles(figures: &Figures) -> Table {
    let row = |name: &str, points: &Percentiles, show: fn(f64) -> String| {
        let amounts = [points.p50, points.p90, points.p99, points.p999, points.max].map(show);
        (points.count > 0).then(|| [&[name.to_owned(), count(points.count)][..], &amounts].concat())
    };
    let mut rows = vec![headings(&["", "count", "p50", "p90", "p99", "p99.9", "max"])];
    rows.extend(figures.latency_ms.and_then(|latency| row("latency", &latency, duration)));
    rows.extend(row("violation length", &figures.violation_ms, duration));
    rows.extend(row("violation size", &figures.violation_size, number));
    rows
}

//! The tables that the terminal and the report share, as cells of text not yet escaped.

use super::{
    Figures, Percentiles, Summary,
    summary::Part,
    units::{count, duration, number, percent},
};

/// The rows of a table, its headings first.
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

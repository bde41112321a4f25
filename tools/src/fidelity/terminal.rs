//! A summary as text for a terminal: figures, percentiles, a histogram and the worst items.

use std::fmt::{self, Formatter};

use super::{
    Distribution, Figures, Percentiles, Summary,
    summary::Part,
    units::{count, counted, duration, number, percent},
};
use crate::output::printable;

/// The most items listed. `--json` has them all.
const MAX_ITEMS: usize = 10;

/// The most bars in a histogram. With more, each spans a wider range.
const MAX_BARS: usize = 12;

const BAR_CELLS: usize = 24;

/// Writes a summary for people.
pub(super) struct Text<'a>(pub &'a Summary<'a>);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (index, part) in self.0.parts.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            write_part(f, part)?;
        }
        if self.0.parts.len() > 1 {
            write_table(f, 1, &comparison(self.0))?;
        }
        Ok(())
    }
}

/// The rows of a table, its headings first.
pub(super) type Table = Vec<Vec<String>>;

fn headings(headings: &[&str]) -> Vec<String> {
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
    let mut rows = vec![headings(&["item", "loss", "written", "seen", "violations", "longest"])];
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

fn write_part(f: &mut Formatter<'_>, Part { label, measurement, figures }: &Part) -> fmt::Result {
    let items = counted(figures.items.len() as u64, "item");
    write!(f, "{}: {} loss of fidelity over {items}", printable(label), percent(figures.loss))?;
    if figures.subscribers > 1 {
        write!(f, " and {}", counted(figures.subscribers, "subscriber"))?;
    }
    let (seen, written) = (count(figures.seen_updates), count(figures.source_updates));
    writeln!(f, "\n{seen} of {written} updates seen, {} saved", percent(figures.saved))?;

    let row = |name: &str, points: &Percentiles, show: fn(f64) -> String| {
        let amounts = [points.p50, points.p90, points.p99, points.p999, points.max].map(show);
        (points.count > 0).then(|| [&[name.to_owned(), count(points.count)][..], &amounts].concat())
    };
    let mut rows = vec![headings(&["", "count", "p50", "p90", "p99", "p99.9", "max"])];
    rows.extend(figures.latency_ms.and_then(|latency| row("latency", &latency, duration)));
    rows.extend(row("violation length", &figures.violation_ms, duration));
    rows.extend(row("violation size", &figures.violation_size, number));
    write_table(f, 1, &rows)?;
    if figures.latency_ms.is_none() {
        writeln!(f, "  latency is left out: no update could be matched to a write")?;
    }

    if figures.violation_ms.count > 0 {
        write_table(f, 2, &histogram(["violations", "of time lost"], &measurement.violations()))?;
    } else {
        write_table(f, 2, &histogram(["latency", "of all delay"], &measurement.latency()))?;
    }
    write_table(f, 1, &worst_items(figures, MAX_ITEMS))?;
    match figures.items.len().saturating_sub(MAX_ITEMS) {
        0 => Ok(()),
        more => writeln!(f, "  and {} that lost no more", counted(more as u64, "item")),
    }
}

/// Bars of how often each length of time occurred.
///
/// Beside each is its share of the sum, where one long stall stands out among many short waits.
fn histogram([what, share]: [&str; 2], distribution: &Distribution) -> Table {
    let bars = [&[1.0, 2.0, 5.0][..], &[1.0]].map(|steps| bars(distribution, steps));
    let bars = bars.iter().find(|bars| bars.len() <= MAX_BARS).unwrap_or(&bars[1]);
    let tallest = bars.iter().map(|bar| bar.count).max().unwrap_or(0);
    let sum: f64 = bars.iter().map(|bar| bar.sum).sum();

    let mut rows = vec![headings(&[what, "", "count", share])];
    rows.extend(bars.iter().map(|bar| {
        let cells = (bar.count as f64 / tallest as f64 * BAR_CELLS as f64).ceil() as usize;
        vec![
            format!("≤ {}", duration(bar.limit)),
            "█".repeat(cells),
            count(bar.count),
            if sum > 0.0 { format!("{:.1}%", bar.sum / sum * 100.0) } else { "-".to_owned() },
        ]
    }));
    rows
}

struct Bar {
    limit: f64,
    count: u64,
    sum: f64,
}

/// Sorts milliseconds into bars whose limits are `steps` times the powers of ten.
fn bars(distribution: &Distribution, steps: &[f64]) -> Vec<Bar> {
    /// An amount that is just on a limit reads back a little above it.
    const READS_HIGH: f64 = 1.001;
    let mut amounts = distribution.amounts().peekable();
    let mut bars = Vec::new();
    for limit in (-3..).flat_map(|power| steps.iter().map(move |step| step * 10_f64.powi(power))) {
        if amounts.peek().is_none() {
            break;
        }
        let mut bar = Bar { limit, count: 0, sum: 0.0 };
        while let Some((amount, count)) = amounts.next_if(|(next, _)| *next <= limit * READS_HIGH) {
            bar.count += count;
            bar.sum += amount * count as f64;
        }
        if bar.count > 0 || !bars.is_empty() {
            bars.push(bar);
        }
    }
    bars
}

/// Writes a table unless it has only headings. The first `left` columns are aligned left.
fn write_table(f: &mut Formatter<'_>, left: usize, rows: &Table) -> fmt::Result {
    let [headings, _, ..] = &rows[..] else { return Ok(()) };
    let width =
        |column: usize| rows.iter().map(|row| printable(&row[column]).chars().count()).max();
    let widths: Vec<_> = (0..headings.len()).filter_map(width).collect();
    writeln!(f)?;
    for row in rows {
        for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
            if column < left {
                write!(f, "  {:<width$}", printable(cell))?;
            } else {
                write!(f, "  {:>width$}", printable(cell))?;
            }
        }
        writeln!(f)?;
    }
    Ok(())
}

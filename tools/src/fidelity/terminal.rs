//! A summary as text for a terminal: figures, percentiles, a histogram and the worst fields and items.

use std::fmt::{self, Formatter};

use super::{
    Distribution, Summary,
    summary::{Part, Table, comparison, headings, percentiles, worst_fields, worst_items},
    units::{count, counted, duration, percent, round_durations},
};
use crate::output::printable;

/// The most items and fields listed. `--json` has them all.
const MAX_ITEMS: usize = 10;
const MAX_FIELDS: usize = 20;

/// Past this many bars, a histogram is drawn with one to a power of ten.
const MAX_BARS: usize = 12;

const BAR_CELLS: usize = 24;

/// A longer name pushes its own row out, and not the whole table.
const MAX_WIDTH: usize = 40;

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (index, part) in self.parts.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            write_part(f, part)?;
        }
        if self.parts.len() > 1 {
            write_table(f, 1, &comparison(self))?;
        }
        Ok(())
    }
}

fn write_part(f: &mut Formatter<'_>, Part { label, measurement, figures }: &Part) -> fmt::Result {
    let items = counted(figures.items.len() as u64, "item");
    write!(f, "{}: {} loss of fidelity over {items}", printable(label), percent(figures.loss))?;
    if figures.subscribers > 1 {
        write!(f, " and {}", counted(figures.subscribers, "subscriber"))?;
    }
    let (seen, written) = (count(figures.seen_updates), count(figures.source_updates));
    writeln!(f, "\n{seen} of {written} updates seen, {} saved", percent(figures.saved))?;

    write_table(f, 1, &percentiles(figures))?;
    if figures.latency_ms.is_none() {
        writeln!(f, "  latency is left out: no update could be matched to a write")?;
    }

    if figures.violation_ms.count > 0 {
        write_table(f, 2, &histogram(["violations", "of time lost"], &measurement.violations()))?;
    } else {
        write_table(f, 2, &histogram(["latency", "of all delay"], &measurement.latency()))?;
    }
    write_table(f, 1, &worst_fields(figures, MAX_FIELDS))?;
    write_unlisted(f, figures.fields.len().saturating_sub(MAX_FIELDS), "field")?;
    write_table(f, 1, &worst_items(figures, MAX_ITEMS))?;
    write_unlisted(f, figures.items.len().saturating_sub(MAX_ITEMS), "item")
}

fn write_unlisted(f: &mut Formatter<'_>, how_many: usize, noun: &str) -> fmt::Result {
    match how_many {
        0 => Ok(()),
        more => writeln!(f, "  and {} that lost no more", counted(more as u64, noun)),
    }
}

/// Bars of how often each length of time occurred.
///
/// Beside each is its share of the sum, where one long stall stands out among many short waits.
fn histogram([what, share]: [&str; 2], distribution: &Distribution) -> Table {
    let bars = [true, false].map(|fine| bars(distribution, round_durations(fine)));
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

/// Sorts milliseconds into bars that end at `limits`, from the first that holds any to the last.
fn bars(distribution: &Distribution, limits: impl Iterator<Item = f64>) -> Vec<Bar> {
    /// An amount that is just on a limit reads back a little above it.
    const READS_HIGH: f64 = 1.001;
    let mut amounts = distribution.amounts().peekable();
    let mut bars = Vec::new();
    for limit in limits {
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
    let widths: Vec<_> =
        (0..headings.len()).filter_map(width).map(|width| width.min(MAX_WIDTH)).collect();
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

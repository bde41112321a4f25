//! Results on standard output, as JSON or as tables for people.

use std::{
    fmt::{self, Display},
    iter,
};

use anyhow::Result;
use driftless_cli::output::Output;
use serde::Serialize;

pub fn print(report: &(impl Serialize + Display), json: bool) -> Result<()> {
    let mut output = Output::new(json);
    if json { output.json(report) } else { output.line(report.to_string().trim_end()) }?;
    Ok(output.flush()?)
}

/// Writes a table in Markdown, so that it can be pasted into the docs. Each row's first cell is
/// its label, and the others are figures.
pub fn table<const N: usize>(
    f: &mut fmt::Formatter,
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let mut rows: Vec<_> = iter::once(headings.map(String::from)).chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).fold(0, usize::max)
    });
    rows.insert(1, widths.map(|width| "-".repeat(width)));
    for row in rows {
        write!(f, "| {:<1$} |", row[0], widths[0])?;
        for (cell, width) in row.iter().zip(widths).skip(1) {
            write!(f, " {cell:>width$} |")?;
        }
        writeln!(f)?;
    }
    writeln!(f)
}

/// The middle figure, or the higher of two. There must be at least one.
pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures: Vec<_> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

//! The tables and the statistics of reports.

use std::{fmt, iter};

/// Writes a table in Markdown, so that it can be pasted into the docs, with its columns aligned.
///
/// The headings and each row are cells with `|` between them: a label, and then figures.
pub fn table(
    f: &mut fmt::Formatter,
    headings: &str,
    rows: impl IntoIterator<Item = String>,
) -> fmt::Result {
    let cells = |row: String| Vec::from_iter(row.split('|').map(|cell| cell.trim().to_owned()));
    let mut rows: Vec<_> = iter::once(headings.to_owned()).chain(rows).map(cells).collect();
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).fold(0, usize::max);
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    rows.insert(1, widths.iter().map(|width| "-".repeat(*width)).collect());
    for row in rows {
        write!(f, "| {:<1$} |", row[0], widths[0])?;
        for (cell, width) in row.iter().zip(&widths).skip(1) {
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

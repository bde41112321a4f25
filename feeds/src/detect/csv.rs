//! Makes a table of delimited text: finds the delimiter, then puts header and rows together.

use super::{
    Outcome, Record, SAMPLE_ROWS, Sample, Undecided,
    header::Header,
    refuse,
    table::{Column, Table},
};
use crate::{
    cell::{Kind, looks_split},
    error::quoted,
    input::{MAX_RECORD_BYTES, Syntax},
};

const TRIAL_ROWS: usize = 60;

pub fn table(sample: Sample) -> Outcome<Table> {
    let syntax = Syntax::Delimited(delimiter(sample));
    let records = sample.records(syntax.clone(), SAMPLE_ROWS);
    let mut rows = records.rows;
    let header = Header::find(&rows, sample.options);
    if header.is_none() {
        let too_long = sample.text.len() > MAX_RECORD_BYTES && !sample.options.skip_bad;
        if !(too_long && records.broken.is_some()) {
            sample.wait()?;
        }
        if let Some(fault) = records.broken {
            return Err(Undecided::Failed(fault));
        }
        if let Some(Record { cells, .. }) = rows.first() {
            return refuse(format!(
                "no times or numbers were found in the text that begins {}: a feed is CSV or JSON",
                quoted(&cells.join(","))
            ));
        }
    }
    let header = header.unwrap_or_default();
    let first_line = match header.body.checked_sub(1) {
        Some(last) if !header.labels.is_empty() => rows[last].line + 1,
        Some(_) => rows[header.body].line,
        None => 1,
    };
    rows.drain(..header.body);
    rows.retain(|row| row.cells.len() < 2 || !row.cells.iter().eq(&header.labels));
    if rows.is_empty() {
        if let Some(fault) = records.broken.filter(|_| !sample.options.skip_bad) {
            return Err(Undecided::Failed(fault));
        }
        sample.wait()?;
    }

    let whole_rows = rows.iter().filter(|row| header.labels.is_empty() || !looks_split(&row.cells));
    let width = whole_rows.map(|row| row.cells.len()).max().unwrap_or(0).max(header.labels.len());
    let count = if header.labels.is_empty() { width } else { header.labels.len() };
    let column = |index: usize| {
        let cells = rows
            .iter()
            .map(|row| row.cells.get(index).map_or(String::new(), |cell| cell.to_string()));
        let label = header.labels.get(index).cloned().unwrap_or_default();
        Column::new(index, label, header.meaning(index), cells.collect())
    };
    let columns = (0..count).map(column).collect();
    Ok(Table { syntax, first_line, width, rows: rows.len(), columns, log: None })
}

/// The delimiter under which the most text reads as numbers and times, or else the most rows split.
fn delimiter(sample: Sample) -> u8 {
    let rows = |delimiter| sample.records(Syntax::Delimited(delimiter), TRIAL_ROWS).rows;
    let data_bytes = |row: &Record| -> usize {
        row.cells.iter().filter(|cell| Kind::of(cell).is_data()).map(|cell| cell.len() + 1).sum()
    };
    let score = |delimiter| {
        let split = rows(delimiter).into_iter().filter(|row| row.cells.len() > 1);
        split.fold((0, 0), |(bytes, rows), row| (bytes + data_bytes(&row), rows + 1))
    };
    // Of equal scores the last wins.
    let scores = [b'|', b'\t', b';', b','].map(|delimiter| (score(delimiter), delimiter));
    let ((bytes, _), best) =
        scores.into_iter().max_by_key(|&(score, _)| score).expect("there are delimiters");
    // Spaces are inside too many dates and titles to compete on equal terms.
    let unsplit = rows(best).last().is_some_and(|row| row.cells.len() == 1 && data_bytes(row) == 0);
    let is_row =
        |row: &Record| row.cells.iter().filter(|cell| !Kind::of(cell).is_data()).count() < 2;
    let spaced = || rows(b' ').last().is_some_and(|row| is_row(row) && data_bytes(row) > 0);
    if bytes == 0 && unsplit && spaced() { b' ' } else { best }
}

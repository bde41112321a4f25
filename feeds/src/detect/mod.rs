//! Works out a feed's layout from its first rows.
//!
//! A sample of the text becomes a [`Table`] of named columns, and each column's name and contents
//! then decide its part. The user's flags come first. What neither settles is an error that names
//! the flag.

mod csv;
mod header;
mod json;
mod names;
mod records;
mod series;
mod table;
mod time;

use std::borrow::Cow;

use self::{names::Role, records::Wanted, table::Table};
use crate::{
    DecimalMark, Layout, Options,
    cell::{Kind, Numbers},
    error::{Fault, RowError},
    input::{MAX_LOOKAHEAD_BYTES, Scanned, Scanner, Syntax, Text, json::Columns},
    layout::{Series, Source, Values},
};

/// The most records, and the most cells, that detection looks at.
const SAMPLE_ROWS: usize = 1_000;
const SAMPLE_CELLS: usize = 200_000;

/// The start of a feed, and what is known about it.
#[derive(Clone, Copy)]
struct Sample<'a> {
    text: &'a str,
    /// Whether `text` is the whole feed.
    ended: bool,
    /// Whether more text is not to be waited for.
    complete: bool,
    /// The name of a series that has no other.
    stem: &'a str,
    guesses: Guesses,
    options: &'a Options,
}

/// What the first rows may be trusted to show. A file can be read through to find out.
#[derive(Clone, Copy)]
pub struct Guesses {
    /// That four columns which behave as bars are bars.
    pub bars: bool,
    /// That an empty column of prices, beside a bid and an ask, stays empty.
    pub no_price: bool,
}

enum Undecided {
    /// Later rows will tell. It is never the answer for a complete sample.
    TooFewRows,
    Failed(Fault),
}

type Outcome<T> = Result<T, Undecided>;

fn refuse<T>(problem: impl Into<String>) -> Outcome<T> {
    Err(Undecided::Failed(Fault::Feed(problem.into())))
}

/// Reads `text` until its layout is clear, without using any of it up.
pub fn layout(
    text: &mut Text,
    stem: &str,
    guesses: Guesses,
    options: &Options,
) -> Result<Layout, Fault> {
    loop {
        let (unused, ended) = (text.unused(), text.has_ended());
        let complete = ended || unused.len() >= MAX_LOOKAHEAD_BYTES;
        match layout_of(Sample { text: unused, ended, complete, stem, guesses, options }) {
            Ok(layout) => return Ok(layout),
            Err(Undecided::Failed(fault)) => return Err(fault),
            Err(Undecided::TooFewRows) => text.fill()?,
        }
    }
}

fn layout_of(sample: Sample) -> Outcome<Layout> {
    let start = sample.text.trim_start();
    if start.bytes().take(1_024).any(|byte| byte == 0) {
        return refuse("this is not text: save it as CSV or JSON, or pass --encoding");
    }
    let table = if json::opens(start) { json::table(sample)? } else { csv::table(sample)? };
    let mut layout = Layout {
        scanner: Scanner::new(table.syntax.clone()),
        first_line: table.first_line,
        labels: table.columns.iter().map(|column| column.label.clone()).collect(),
        width: table.width,
        time: Default::default(),
        series: Vec::new(),
        is_wide: false,
        values: Values::Mixed,
        decimal: None,
        bars: None,
        log: table.log,
    };
    if table.rows == 0 {
        return Ok(layout);
    }
    layout.time = time::choose(&table, sample.options)?;
    choose_values(&table, sample, &mut layout)?;
    layout.decimal = sample.options.decimal.or_else(|| decimal_mark(&table, &layout));
    if let Syntax::Json(_, columns) = &mut layout.scanner.syntax {
        // A field that first appears past the sample would be an item that is never read.
        let known = Columns::new(&layout.labels, layout.is_wide);
        let reads_row = matches!(layout.series[0].source, Source::Members(_));
        *columns = if reads_row { known.and_row() } else { known }.into();
    }
    Ok(layout)
}

/// Values are records if the user says so, or if the feed has a bid and an ask and no one price.
fn choose_values(table: &Table, sample: Sample, layout: &mut Layout) -> Outcome<()> {
    if let Some(wanted) = Wanted::of(sample.options)? {
        return records::choose(table, sample, &wanted, layout);
    }
    let single = series::choose(table, sample, layout);
    if sample.options.value_column.is_some() || records::bids(table).is_none() {
        return single;
    }
    let is_empty = |series: &Series| {
        series.source.columns().all(|column| table.columns[column].kind == Kind::Missing)
    };
    match single {
        Err(Undecided::Failed(_)) => {}
        Ok(()) if sample.guesses.no_price && layout.series.iter().all(is_empty) => {
            if table.rows < SAMPLE_ROWS {
                sample.wait()?;
            }
        }
        _ => return single,
    }
    records::choose(table, sample, &Wanted::Quotes, layout)
}

/// The columns that the user has named.
fn given_columns(options: &Options) -> impl Iterator<Item = &str> {
    let single = [&options.time_column, &options.item_column, &options.value_column];
    let fields = records::requests(options).map(|request| request.column);
    single.into_iter().flatten().map(String::as_str).chain(fields)
}

/// The mark that most of the prices show, of those that show one.
fn decimal_mark(table: &Table, layout: &Layout) -> Option<DecimalMark> {
    let values = layout.series.iter().flat_map(|series| series.source.columns());
    let values = values.map(|column| &table.columns[column]);
    let prices = values.chain(table.columns.iter().filter(|column| column.role == Role::Bar));
    let cells = prices.flat_map(|column| &column.cells);
    table::most_common(cells.filter_map(|cell| Numbers::mark_shown_by(cell)))
}

struct Records<'a> {
    rows: Vec<Record<'a>>,
    /// The first of those that could not be split.
    broken: Option<Fault>,
}

struct Record<'a> {
    line: u64,
    cells: Vec<Cow<'a, str>>,
}

impl<'a> Sample<'a> {
    /// Goes on only if no more rows can be had.
    fn wait(self) -> Outcome<()> {
        if self.complete { Ok(()) } else { Err(Undecided::TooFewRows) }
    }

    /// Up to `limit` records, without their empty cells at the end and without the empty ones.
    fn records(self, syntax: Syntax, limit: usize) -> Records<'a> {
        let mut scanner = Scanner::new(syntax);
        let mut records = Records { rows: Vec::new(), broken: None };
        let (mut text, mut spans, mut cell_count) = (self.text, Vec::new(), 0);
        while records.rows.len() < limit && cell_count < SAMPLE_CELLS {
            let (used, scanned) = scanner.scan(text, self.ended, &mut spans);
            match scanned {
                Scanned::Record(line) => {
                    let mut cells: Vec<_> = spans.iter().map(|span| span.text(text)).collect();
                    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
                    cell_count += cells.len();
                    if !cells.is_empty() {
                        records.rows.push(Record { line, cells });
                    }
                }
                Scanned::Broken(line, problem) => {
                    records.broken.get_or_insert(Fault::Row(line, RowError::Bad(problem)));
                }
                Scanned::Exhausted => break,
            }
            text = &text[used..];
        }
        records
    }
}

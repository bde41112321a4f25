//! Which columns of a feed hold its times, items and values.

use std::{fmt, sync::Arc};

use crate::{DecimalMark, TimeUnit, error::quoted, input::Scanner};

/// How a feed is read. It displays as one line for the user, naming the columns that were chosen.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Set for the start of the text.
    pub(crate) scanner: Scanner,
    /// The line on which the rows begin, below any titles and headers.
    pub(crate) first_line: u64,
    /// Each column's name, or nothing.
    pub(crate) labels: Vec<String>,
    /// How many columns a row is expected to fill, at most.
    pub(crate) width: usize,
    pub(crate) time: TimeColumns,
    pub(crate) series: Vec<Series>,
    /// Whether the items are named by the columns of their values.
    pub(crate) is_wide: bool,
    pub(crate) values: Values,
    /// The decimal mark that the first rows show.
    pub(crate) decimal: Option<DecimalMark>,
    /// The first of four columns that were taken for open, high, low and close by their values.
    pub(crate) bars: Option<usize>,
    pub(crate) log: Option<LogColumns>,
}

/// The columns that spell a row's time between them. There may be none.
#[derive(Clone, Debug, Default)]
pub(crate) struct TimeColumns {
    pub parts: Vec<TimePart>,
    /// Whether the name says "date".
    pub holds_dates: bool,
    /// The unit that the name gives, as `time_ms` does.
    pub unit: Option<TimeUnit>,
}

#[derive(Clone, Debug)]
pub(crate) struct TimePart {
    pub column: usize,
    /// What goes before the cell when the parts are joined.
    pub joint: &'static str,
    /// The length to which zeros in front restore a cell, as for `93000`.
    pub digits: usize,
}

/// Where a row has a value, and whose it is.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub source: Source,
    pub item: Item,
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    /// One cell is the value.
    Column(usize),
    /// The value is a record, with a cell for each field.
    Cells(Vec<Field>),
    /// The value is a record of whatever members each JSON row has.
    Members(Members),
    /// One cell is a whole record, of which the value keeps some fields.
    Picks(usize, Vec<Pick>),
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: String,
    /// The name as a JSON string.
    pub key: String,
    pub column: usize,
    pub holds: Holds,
}

/// What a field is for. The first rows decide, or else its first value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holds {
    Unknown,
    Numbers,
    Text,
}

#[derive(Clone, Debug)]
pub(crate) struct Members {
    /// The cell that holds the whole row, after those of the columns.
    pub column: usize,
    /// The paths of the time and the item.
    pub left_out: Vec<String>,
    /// The paths of objects whose members are fields themselves.
    pub envelopes: Vec<String>,
    /// Whether those are named without the path of their envelope, as they are unless two clash.
    pub shortens: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Pick {
    pub name: String,
    /// The name as a JSON string.
    pub key: String,
    /// Its dotted path in the whole record.
    pub path: String,
}

impl Source {
    /// The columns that it is known to read.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        let (column, fields) = match self {
            Self::Column(column) | Self::Picks(column, _) => (Some(*column), &[][..]),
            Self::Cells(fields) => (None, &fields[..]),
            Self::Members(_) => (None, &[][..]),
        };
        column.into_iter().chain(fields.iter().map(|field| field.column))
    }
}

impl Holds {
    /// Takes the kind of a value as the field's own, if it has none yet.
    pub fn settle(&mut self, kind: Self) {
        if *self == Self::Unknown {
            *self = kind;
        }
    }
}

impl Members {
    pub fn is_envelope(&self, path: &str) -> bool {
        self.envelopes.iter().any(|envelope| envelope == path)
    }

    /// The name of the field at `path`.
    pub fn name<'a>(&self, path: &'a str) -> &'a str {
        let envelopes = self.envelopes.iter().filter(|_| self.shortens);
        let names = envelopes.filter_map(|it| path.strip_prefix(it)?.strip_prefix('.'));
        names.min_by_key(|name| name.len()).unwrap_or(path)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Item {
    Named(Arc<str>),
    InColumn(usize),
    /// The user has named the series, so the column must name the same item throughout.
    Renamed(usize, Arc<str>),
}

/// What the values may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Values {
    /// Numbers. A word is a bad row.
    Prices,
    /// Anything, but a word is a bad row for an item that has numbers.
    Mixed,
    /// As `Mixed`, in the form that Driftless writes: a JSON string is always text, and a row may
    /// lack a time.
    Native,
}

/// Where a log of `driftless sub --json` says what its events are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogColumns {
    pub event: usize,
    pub version: usize,
}

impl Layout {
    /// Whether the feed is a log of `driftless sub --json`.
    pub fn is_log(&self) -> bool {
        self.log.is_some()
    }

    pub fn has_time(&self) -> bool {
        !self.time.parts.is_empty()
    }

    pub(crate) fn column_name(&self, column: usize) -> String {
        column_name(self.labels.get(column).map_or("", |label| label), column)
    }
}

pub(crate) fn column_name(label: &str, column: usize) -> String {
    if label.is_empty() { format!("column {}", column + 1) } else { quoted(label) }
}

/// The first few of `names`, for a message.
pub(crate) fn listed(names: impl IntoIterator<Item = String>) -> String {
    const MAX_LISTED: usize = 12;
    let mut names = names.into_iter();
    let shown = names.by_ref().take(MAX_LISTED).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

fn record_of<'a>(names: impl Iterator<Item = &'a String>) -> String {
    format!("a record of {}", listed(names.map(|name| quoted(name))))
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Series { source, item }) = self.series.first() else {
            return f.write_str("no rows");
        };
        if self.is_log() {
            f.write_str("a subscriber's log, ")?;
        }
        let times: Vec<_> =
            self.time.parts.iter().map(|part| self.column_name(part.column)).collect();
        match times.join(" and ") {
            names if names.is_empty() => f.write_str("no times")?,
            names => write!(f, "time from {names}")?,
        }
        let value = match source {
            Source::Column(column) => format!("value from {}", self.column_name(*column)),
            Source::Cells(fields) => record_of(fields.iter().map(|field| &field.name)),
            Source::Picks(_, picks) => record_of(picks.iter().map(|pick| &pick.name)),
            Source::Members(_) => "a record of all other fields".into(),
        };
        match item {
            Item::InColumn(column) => write!(f, ", item from {}", self.column_name(*column))?,
            Item::Named(name) | Item::Renamed(_, name) if self.series.len() == 1 => {
                write!(f, ", item {}", quoted(name))?;
            }
            _ => {
                let names = self.series.iter().filter_map(|series| match &series.item {
                    Item::Named(name) => Some(quoted(name)),
                    _ => None,
                });
                let is_column = matches!(source, Source::Column(_));
                let each = if is_column { "a column of values" } else { &value };
                return write!(f, ", {each} for each of {}", listed(names));
            }
        }
        write!(f, ", {value}")?;
        if self.bars.is_some() {
            f.write_str(" (the close of four columns that behave as open, high, low and close)")?;
        }
        Ok(())
    }
}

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

/// A column of values, and whose they are.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub column: usize,
    pub item: Item,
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

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Series { column, item }) = self.series.first() else {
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
                return write!(f, ", a column of values for each of {}", listed(names));
            }
        }
        write!(f, ", value from {}", self.column_name(*column))?;
        if self.bars.is_some() {
            f.write_str(" (the close of four columns that behave as open, high, low and close)")?;
        }
        Ok(())
    }
}

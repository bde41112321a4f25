//! A sample of a feed as columns, each with what its name and its cells suggest.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::{
    Outcome,
    names::{Meaning, Role},
    refuse,
};
use crate::{
    cell::{Kind, is_compact_date, is_missing, is_plausible_epoch},
    error::quoted,
    input::{Syntax, legible},
    layout::{LogColumns, column_name, listed},
};

pub struct Table {
    pub syntax: Syntax,
    pub first_line: u64,
    pub width: usize,
    pub rows: usize,
    pub columns: Vec<Column>,
    pub log: Option<LogColumns>,
}

pub struct Column {
    pub index: usize,
    pub label: String,
    /// The item that the header assigns the column to.
    pub ticker: Option<String>,
    pub role: Role,
    /// How well the name fits the role; the lowest is the best.
    pub rank: usize,
    /// What most of the cells are.
    pub kind: Kind,
    pub cells: Vec<String>,
}

impl Column {
    pub fn new(index: usize, label: String, meaning: Meaning, cells: Vec<String>) -> Self {
        let Meaning { role, rank, ticker } = meaning;
        let kinds = cells.iter().map(|cell| Kind::of(cell)).filter(|&kind| kind != Kind::Missing);
        let kinds: Vec<_> = kinds.collect();
        let kind = most_common(kinds.iter().copied()).unwrap_or(Kind::Missing);
        let mut column = Self { index, label, ticker, role, rank, kind, cells };
        let count = |wanted| kinds.iter().filter(|&&kind| kind == wanted).count();
        if !kind.is_time() && count(Kind::Number) > 0 {
            let numeric = count(Kind::Number) >= count(Kind::Text);
            column.kind = if numeric { Kind::Number } else { Kind::Text };
        }
        // COIN and KEY are also stocks.
        if role == Role::Item && rank > 0 && column.kind == Kind::Number && column.has_fractions() {
            column.role = Role::Unknown;
        }
        column
    }

    pub fn name(&self) -> String {
        column_name(&self.label, self.index)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !is_missing(cell))
    }

    pub fn has_fractions(&self) -> bool {
        self.filled().any(|cell| cell.contains(['.', ',']) && Kind::of(cell) == Kind::Number)
    }

    /// Whether the cells are words, or enough of them are for the whole numbers to be names too.
    pub fn has_names(&self) -> bool {
        let words = self.filled().filter(|cell| Kind::of(cell) == Kind::Text).count();
        self.kind == Kind::Text || (words * 4 > self.cells.len() && !self.has_fractions())
    }

    pub fn has_repeats(&self) -> bool {
        let mut seen = HashSet::default();
        self.filled().any(|cell| !seen.insert(cell))
    }

    /// Whether the cells alone show that these are times.
    pub fn looks_like_times(&self) -> bool {
        let is_time = |cell| is_plausible_epoch(cell) || is_compact_date(cell);
        self.kind.is_time()
            || (self.kind == Kind::Number && most_common(self.filled().map(is_time)) == Some(true))
    }
}

impl Table {
    pub fn has_header(&self) -> bool {
        self.columns.iter().any(|column| column.role != Role::Unnamed)
    }

    pub fn labelled(&self, label: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.label == label)
    }

    /// The column that the user means by `wanted`, given with `flag`.
    pub fn find(&self, flag: &str, wanted: &str) -> Outcome<&Column> {
        let plain = |label: &str| legible(label).trim_matches(['<', '>', '#', ' ']).to_lowercase();
        let by_number = || self.columns.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        let found = self
            .labelled(wanted)
            .or_else(|| self.columns.iter().find(|column| plain(&column.label) == plain(wanted)))
            .or_else(by_number);
        found.map(Ok).unwrap_or_else(|| {
            let (wanted, names) = (quoted(wanted), names(&self.columns));
            refuse(format!("{flag} {wanted} is none of the columns: {names}"))
        })
    }
}

pub fn names<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    listed(columns.into_iter().map(Column::name))
}

/// Those of `columns` whose names fit best.
pub fn best<'a>(columns: impl IntoIterator<Item = &'a Column>) -> Vec<&'a Column> {
    let mut columns: Vec<_> = columns.into_iter().collect();
    let rank = columns.iter().map(|column| column.rank).min();
    columns.retain(|column| Some(column.rank) == rank);
    columns
}

/// The value that occurs most, or the first of those that do. Meant for few distinct values.
pub fn most_common<T: PartialEq>(values: impl IntoIterator<Item = T>) -> Option<T> {
    let mut counts: Vec<(T, usize)> = Vec::new();
    for value in values {
        match counts.iter_mut().find(|(known, _)| *known == value) {
            Some((_, count)) => *count += 1,
            None => counts.push((value, 1)),
        }
    }
    counts.into_iter().min_by_key(|&(_, count)| Reverse(count)).map(|(value, _)| value)
}

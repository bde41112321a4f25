//! The truth that copies are measured against: every write of every item, indexed once.

use std::{ops::Range, sync::Arc};

use driftless_overlay::model::{Form, Timestamp, Value, Version};
use indexmap::IndexMap;

use super::fields::FieldIndex;
use crate::failure::{Result, bail_invalid};

/// The most rows in a source. They take about 5 GB while they are indexed.
pub const MAX_ROWS: usize = 50_000_000;

/// One write of an item, as the source made it or as a subscriber saw it.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The item's index, from [`SourceBuilder::item`].
    pub item: usize,
    /// When it was written, or seen.
    pub time: Timestamp,
    /// The value, or `None` for a deletion.
    pub value: Option<Value>,
    /// Ties a seen row to the source's row of the same version, which gives its latency.
    pub version: Option<Version>,
}

impl Row {
    /// A value of unknown version.
    pub fn new(item: usize, time: Timestamp, value: Value) -> Self {
        Self { item, time, value: Some(value), version: None }
    }
}

#[derive(Default)]
pub struct SourceBuilder {
    items: IndexMap<Arc<str>, Vec<Row>>,
    rows: usize,
    end: Option<Timestamp>,
}

impl SourceBuilder {
    /// The index of the item called `name`. Items are numbered from 0 as they are first named.
    pub fn item(&mut self, name: &str) -> usize {
        let known = self.items.get_index_of(name);
        known.unwrap_or_else(|| self.items.insert_full(name.into(), Vec::new()).0)
    }

    /// Adds a write. Rows may come in any order; those of equal time keep theirs.
    pub fn push(&mut self, row: Row) -> Result {
        if self.rows == MAX_ROWS {
            bail_invalid!("the source has more than {MAX_ROWS} rows: measure it in parts");
        }
        self.rows += 1;
        self.extend_to(row.time);
        self.items[row.item].push(row);
        Ok(())
    }

    /// Says that the source was watched until `time`, though its last row may be earlier.
    pub fn extend_to(&mut self, time: Timestamp) {
        self.end = self.end.max(Some(time));
    }

    pub fn build(self) -> Source {
        let items: Vec<_> =
            self.items.into_iter().map(|(name, rows)| Series::new(name, rows)).collect();
        let end = self.end.unwrap_or_default().0;
        let start = items.iter().filter_map(|item| item.times.first()).min().map_or(end, |t| *t);
        let magnitude = items.iter().map(Series::magnitude).fold(0.0, f64::max);
        Source { items, span: start..end, magnitude }
    }
}

/// Every write of every item. Any number of meters, on any threads, may share one.
pub struct Source {
    pub(super) items: Vec<Series>,
    /// From the first row of any item to the last.
    pub(super) span: Range<i64>,
    /// The largest magnitude of any number.
    pub(super) magnitude: f64,
}

impl Source {
    /// The items' names, in the order of their indexes.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.items.iter().map(|item| &*item.name)
    }

    /// From the first row of any item to the last.
    pub fn span(&self) -> Range<Timestamp> {
        Timestamp(self.span.start)..Timestamp(self.span.end)
    }

    /// The length of the span in nanoseconds.
    pub(super) fn duration(&self) -> u64 {
        self.span.end.abs_diff(self.span.start)
    }
}

/// The place of a value among its item's distinct values.
pub(super) type Rank = u32;

/// The writes of one item, in time order. A *write* is an index into `times` and `ranks`.
///
/// Each distinct value is stored once and known by its *rank*. Plain numbers come first and in
/// order, so those within a distance of any copy are one range of ranks, and judging a copy against
/// a write is a comparison of integers.
pub(super) struct Series {
    pub name: Arc<str>,
    pub times: Vec<i64>,
    pub ranks: Vec<Rank>,
    /// Empty unless every write has a version and they rise.
    versions: Vec<Version>,
    /// The distinct values by rank. `None` is the item's absence.
    pub values: Vec<Option<Value>>,
    /// The leading `values` that are plain numbers.
    pub numbers: Vec<f64>,
    pub fields: FieldIndex,
    /// Every write, ordered by rank and then by time.
    by_rank: Vec<u32>,
    /// Where each rank starts in `by_rank`, and where the last one ends.
    rank_starts: Vec<u32>,
}

impl Series {
    fn new(name: Arc<str>, mut rows: Vec<Row>) -> Self {
        rows.sort_by_key(|row| row.time);
        let value = |write: u32| rows[write as usize].value.as_ref();
        let mut by_rank: Vec<u32> = (0..rows.len() as u32).collect();
        by_rank.sort_by_key(|write| Key::of(value(*write)));

        let mut ranks = vec![0; rows.len()];
        let (mut values, mut rank_starts) = (Vec::new(), vec![0]);
        for equal in by_rank.chunk_by(|a, b| Key::of(value(*a)) == Key::of(value(*b))) {
            for write in equal {
                ranks[*write as usize] = values.len() as Rank;
            }
            rank_starts.push(rank_starts[values.len()] + equal.len() as u32);
            values.push(value(equal[0]).cloned());
        }

        let versions: Option<Vec<_>> = rows.iter().map(|row| row.version).collect();
        let numbers: Vec<_> = values.iter().map_while(|value| plain(value.as_ref()?)).collect();
        Self {
            name,
            times: rows.iter().map(|row| row.time.0).collect(),
            ranks,
            versions: versions.filter(|all| all.is_sorted_by(|a, b| a < b)).unwrap_or_default(),
            fields: FieldIndex::new(values[numbers.len()..].iter().flatten()),
            numbers,
            values,
            by_rank,
            rank_starts,
        }
    }

    /// The rank of `value`, if the item ever had it.
    pub fn rank_of(&self, value: Option<&Value>) -> Option<Rank> {
        let rank = match value.and_then(plain) {
            Some(number) => self.numbers.binary_search_by(|other| other.total_cmp(&number)),
            None => self.values.binary_search_by_key(&Key::of(value), |v| Key::of(v.as_ref())),
        };
        rank.ok().map(|rank| rank as Rank)
    }

    /// The writes of the value with this rank, in time order.
    pub fn writes_of(&self, rank: Rank) -> &[u32] {
        let [start, end] = [rank, rank + 1].map(|rank| self.rank_starts[rank as usize] as usize);
        &self.by_rank[start..end]
    }

    /// The last write of the value with this rank among the first `count` writes.
    pub fn last_write_of(&self, rank: Rank, count: usize) -> Option<usize> {
        let writes = self.writes_of(rank);
        let earlier = &writes[..writes.partition_point(|write| (*write as usize) < count)];
        earlier.last().map(|write| *write as usize)
    }

    /// The write that `row` is a copy of, if its version and its value both say so.
    pub fn write_by_version(&self, row: &Row) -> Option<usize> {
        let version = row.version?;
        // Versions seldom jump, so the search is seldom needed.
        let guess = usize::try_from(version.get().checked_sub(self.versions.first()?.get())?).ok();
        let write = guess
            .filter(|guess| self.versions.get(*guess) == Some(&version))
            .or_else(|| self.versions.binary_search(&version).ok())?;
        (self.value_at(write) == row.value.as_ref()).then_some(write)
    }

    /// How many writes were made at or before `time`.
    pub fn writes_until(&self, time: i64) -> usize {
        self.times.partition_point(|written| *written <= time)
    }

    pub fn value_at(&self, write: usize) -> Option<&Value> {
        self.values[self.ranks[write] as usize].as_ref()
    }

    fn magnitude(&self) -> f64 {
        let numbers = self.values.iter().filter_map(|value| finite(value.as_ref()));
        numbers.map(f64::abs).fold(0.0, f64::max)
    }
}

/// The nearest float, if `value` is a number and that float is finite.
pub(super) fn finite(value: Option<&Value>) -> Option<f64> {
    value?.as_f64().filter(|number| number.is_finite())
}

/// The value as a float, if it is a finite number that a float holds exactly.
pub(super) fn plain(value: &Value) -> Option<f64> {
    match Form::of(value) {
        // Adding zero turns -0 into 0.
        Form::Float(float) if float.is_finite() => Some(float + 0.0),
        Form::Int(int) if int.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => Some(int as f64),
        _ => None,
    }
}

/// Gives values a total order, with plain numbers first and ascending.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Key<'a> {
    Plain(i64),
    LargeInteger(i64),
    Infinite { positive: bool },
    NotANumber,
    Json(&'a str),
    Absent,
}

impl<'a> Key<'a> {
    fn of(value: Option<&'a Value>) -> Self {
        let Some(value) = value else { return Self::Absent };
        match (plain(value), Form::of(value)) {
            (Some(number), _) => {
                // The bits of a float's magnitude rise with it.
                let magnitude = number.abs().to_bits().cast_signed();
                Self::Plain(if number < 0.0 { -magnitude } else { magnitude })
            }
            (None, Form::Int(int)) => Self::LargeInteger(int),
            (None, Form::Float(float)) if float.is_nan() => Self::NotANumber,
            (None, Form::Float(float)) => Self::Infinite { positive: float > 0.0 },
            (None, Form::Json(json)) => Self::Json(json),
        }
    }
}

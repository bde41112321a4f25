//! The truth that copies are measured against: every write of every item, indexed once.

use std::{ops::Range, sync::Arc};

use driftless_overlay::model::{Timestamp, Value, Version};
use indexmap::IndexMap;

use super::series::Series;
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

/// Collects the rows of a [`Source`].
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

    /// Indexes the rows.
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

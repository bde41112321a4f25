//! Gives each empty field of a record the value that it last had.
//!
//! This comes after sorting, so that "last" is by time in a file that has its newest row first.

use std::sync::Arc;

use foldhash::HashMap;
use indexmap::IndexMap;

use crate::{
    Event, FeedValue, Layout,
    error::{Fault, RowError},
    input::json,
    layout::Source,
};

/// How much memory the items' last records take, about: two million quotes.
const MAX_BYTES: usize = 256 << 20;
const BYTES_AN_ENTRY: usize = 64;

pub struct Carry {
    /// With `null` for a field that has had no value, which keeps the fields in order.
    last: HashMap<Arc<str>, String>,
    /// Whether a row lists every field, empty or not.
    lists_all: bool,
    bytes: usize,
    max_bytes: usize,
    /// Whether records have been dropped to stay within `max_bytes`.
    has_forgotten: bool,
}

impl Carry {
    /// `None` for a feed whose values are whole as they are read.
    pub fn of(layout: &Layout) -> Option<Self> {
        match layout.series.first()?.source {
            Source::Cells(_) => Some(Self::new(true, MAX_BYTES)),
            Source::Members(_) => Some(Self::new(false, MAX_BYTES)),
            Source::Column(_) | Source::Picks(..) => None,
        }
    }

    fn new(lists_all: bool, max_bytes: usize) -> Self {
        Self { last: HashMap::default(), lists_all, bytes: 0, max_bytes, has_forgotten: false }
    }

    pub fn fill(&mut self, event: &mut Event) -> Result<(), Fault> {
        let row = match event {
            Event::Value { row, .. } => row,
            Event::Deleted { item, .. } => {
                self.last.get_mut(item).into_iter().for_each(String::clear);
                return Ok(());
            }
        };
        let FeedValue::Json(record) = &mut row.value else { return Ok(()) };
        if self.bytes > self.max_bytes {
            *self = Self { has_forgotten: true, ..Self::new(self.lists_all, self.max_bytes) };
        }
        let is_whole = self.lists_all && !record.contains("null");
        let last = match self.last.get_mut(&row.item) {
            Some(last) => last,
            None if self.has_forgotten && !is_whole => {
                let problem = "the items' last records are past 256 MiB, too many to fill empty \
                               fields from: name fewer with --fields, or read the feed in parts";
                return Err(Fault::Row(row.line, RowError::NeedsFlag(problem.into())));
            }
            None => {
                self.bytes += BYTES_AN_ENTRY + row.item.len();
                self.last.entry(row.item.clone()).or_default()
            }
        };
        self.bytes -= last.len();
        if is_whole {
            last.replace_range(.., record);
        } else {
            let mut fields = IndexMap::new();
            for (key, value) in json::members(last).into_iter().chain(json::members(record)) {
                let field = fields.entry(key).or_insert(value);
                if value != "null" {
                    *field = value;
                }
            }
            let filled = object(fields.iter().filter(|(_, value)| **value != "null"));
            (*last, *record) = (object(fields.iter()), filled.into());
        }
        self.bytes += last.len();
        Ok(())
    }
}

fn object<'a>(fields: impl Iterator<Item = (&'a &'a str, &'a &'a str)>) -> String {
    let mut text = String::from("{");
    for (key, value) in fields {
        text.extend([if text.len() > 1 { "," } else { "" }, key, ":", value]);
    }
    text + "}"
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Row;

    #[test]
    fn past_its_memory_it_passes_whole_records_and_refuses_to_guess_at_others() {
        let mut carry = Carry::new(true, 1_000);
        let mut fill = |item: usize, record: &str| {
            let (item, value) = (item.to_string().into(), FeedValue::Json(record.into()));
            let row = Row { time: None, item, value, line: 1 };
            carry.fill(&mut Event::Value { row, version: None })
        };
        assert!((0..100).all(|item| fill(item, r#"{"a":1,"b":2}"#).is_ok()));
        assert!(fill(0, r#"{"a":1,"b":null}"#).is_err());
        assert!(carry.last.len() < 20);
    }
}

//! The items met so far: one shared name for each, and what kind of values it has had.

use std::{borrow::Cow, sync::Arc};

use foldhash::HashMap;

use super::Record;
use crate::{
    error::RowError,
    input::{Form, ask_encoding, is_undecoded, json},
    layout::Item,
};

/// The most items that are remembered, and the longest name that is. Others share one history.
const MAX_ITEMS: usize = 1 << 16;
const MAX_NAME_BYTES: usize = 1 << 10;

/// What an item's values have been.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    pub numbers: bool,
    pub words: bool,
}

#[derive(Default)]
pub struct Items {
    /// Of the items that the layout names, by their series.
    named: Vec<History>,
    index: HashMap<Arc<str>, usize>,
    met: Vec<(Arc<str>, History)>,
    others: History,
}

impl Items {
    pub fn new(series: usize) -> Self {
        Self { named: vec![History::default(); series], ..Self::default() }
    }

    /// The item of the series at `index` in this record.
    #[inline(always)]
    pub fn of(
        &mut self,
        index: usize,
        item: &Item,
        record: Record,
    ) -> Result<(Arc<str>, &mut History), RowError> {
        let column = match item {
            Item::Named(name) | Item::Renamed(_, name) => {
                return Ok((name.clone(), &mut self.named[index]));
            }
            Item::InColumn(column) => *column,
        };
        let name = name(record, column);
        let index = match self.index.get(&*name) {
            Some(&index) => index,
            None if name.is_empty() => return Err(record.lacks("item")),
            None if is_undecoded(&name) => return Err(RowError::NeedsFlag(ask_encoding(&name))),
            None if self.met.len() == MAX_ITEMS || name.len() > MAX_NAME_BYTES => {
                return Ok((name.into(), &mut self.others));
            }
            None => {
                let name = Arc::<str>::from(name);
                self.index.insert(name.clone(), self.met.len());
                self.met.push((name, History::default()));
                self.met.len() - 1
            }
        };
        let (name, history) = &mut self.met[index];
        Ok((name.clone(), history))
    }
}

/// A name is its cell's text. A JSON string, in either format, gives it exactly.
#[inline]
fn name(record: Record<'_>, column: usize) -> Cow<'_, str> {
    if record.form(column) == Form::Json {
        let raw = record.raw(column);
        let is_name = raw.starts_with(|c: char| c.is_ascii_digit());
        return json::string(raw).unwrap_or(if is_name { raw } else { "" }.into());
    }
    let text = record.text(column);
    if text.starts_with('"')
        && let Some(exact) = json::string(&text)
    {
        return exact.into_owned().into();
    }
    text
}

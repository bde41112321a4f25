//! An item's recent past, for readers that say which version they hold.
//!
//! It keeps the current value and the diffs that lead back from it. So the diff from any version
//! in reach is found directly, and holds nothing that a later write undid.

use std::collections::VecDeque;

use super::{Diff, Differ, Value, Version, weight};
use crate::limits::MAX_HISTORY;

/// The current value of an item, and some earlier ones.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct History {
    version: Version,
    value: Value,
    /// Newest first: an earlier version, and the diff to it from the one after.
    undo: VecDeque<(Version, Diff)>,
    differ: Differ,
}

impl History {
    /// A history that begins here.
    pub fn new(version: Version, value: Value) -> Self {
        Self { version, value, undo: VecDeque::new(), differ: Differ::default() }
    }

    /// Takes the next write. If it changes most of the value, all before it is out of reach.
    pub fn record(&mut self, version: Version, value: Value) {
        match self.differ.diff(&value, &self.value) {
            Some(diff) => self.undo.push_front((self.version, diff)),
            None => self.undo.clear(),
        }
        let mut room = weight(&value);
        let fits = self.undo.iter().map_while(|(_, diff)| {
            room = room.checked_sub(diff.size())?;
            Some(())
        });
        self.undo.truncate(fits.take(MAX_HISTORY).count());
        (self.version, self.value) = (version, value);
    }

    /// The value at `version`, if that is in reach.
    pub fn at(&self, version: Version) -> Option<Value> {
        let steps = match self.undo.iter().position(|(earlier, _)| *earlier == version) {
            Some(index) => index + 1,
            None if version == self.version => 0,
            None => return None,
        };
        let mut undo = self.undo.iter().take(steps);
        undo.try_fold(self.value.clone(), |value, (_, diff)| diff.apply(&value))
    }
}

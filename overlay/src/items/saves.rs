//! What a home hands to its store, and when. One save runs at a time, and takes all changes of both
//! kinds of item.

use std::time::Duration;

use crate::{
    items::{StrongChanges, Watermarks},
    limits::{RETRY_SAVE_AFTER, SAVE_AFTER},
    model::{ItemName, Sample},
    time::{Instant, Timer},
};

/// An item as it is stored: its latest write, and how often its publisher said that it would write.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredItem {
    pub name: ItemName,
    pub sample: Sample,
    pub expect_every: Option<Duration>,
}

/// Changes to store in one transaction: the removals first, then the records, each item once.
#[derive(Debug, Default)]
pub struct Save {
    pub removed: Vec<ItemName>,
    pub records: Vec<StoredItem>,
    pub watermarks: Watermarks,
    /// How far the publishers have come, in place of what was stored of that before.
    pub applied: Vec<PublisherProgress>,
    pub strong: Option<StrongChanges>,
}

/// How many writes of one publisher's session a home has applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublisherProgress {
    pub session: u64,
    pub writes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SaveError {
    /// The cause, in words for an operator.
    pub cause: String,
    /// Whether the changes may have reached the disk even so.
    pub is_in_doubt: bool,
}

#[derive(Default)]
pub(crate) struct SaveScheduler {
    due: Option<Instant>,
    is_saving: bool,
    has_failed: bool,
}

impl SaveScheduler {
    /// Asks for a save within [`SAVE_AFTER`], as a streamed write does.
    #[inline]
    pub fn save_soon(&mut self, timer: &mut Timer) {
        if self.due.is_none() {
            self.save_at(timer.now() + SAVE_AFTER, timer);
        }
    }

    /// Asks for a save at once, as a commit does. Those that arrive during one share the next.
    pub fn save_now(&mut self, timer: &mut Timer) {
        if self.due.is_none_or(|due| due > timer.now()) {
            self.save_at(timer.now(), timer);
        }
    }

    fn save_at(&mut self, due: Instant, timer: &mut Timer) {
        self.due = Some(due);
        timer.wake_at(due);
    }

    pub fn is_due(&self, timer: &mut Timer) -> bool {
        !self.is_saving && self.due.is_some_and(|due| timer.is_due(due))
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub(super) fn begin(&mut self) {
        (self.due, self.is_saving) = (None, true);
    }

    pub(super) fn end(&mut self, is_stored: bool, timer: &mut Timer) {
        (self.is_saving, self.has_failed) = (false, !is_stored);
        if !is_stored {
            self.save_at(timer.now() + RETRY_SAVE_AFTER, timer);
        } else if let Some(due) = self.due {
            timer.wake_at(due.max(timer.now()));
        }
    }
}

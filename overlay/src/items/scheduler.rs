//! When a home saves. One save runs at a time, and takes all changes of both kinds of item.

use crate::{
    limits::{RETRY_SAVE_AFTER, SAVE_AFTER},
    time::{Instant, Timer},
};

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

    /// Whether to begin a save now.
    pub fn is_due(&self, timer: &mut Timer) -> bool {
        !self.is_saving && self.due.is_some_and(|due| timer.is_due(due))
    }

    /// Whether the last save failed.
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

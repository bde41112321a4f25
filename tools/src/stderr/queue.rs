//! What waits to be written to standard error.
//!
//! Adding never blocks. A full queue drops its oldest lines, so the newest, such as a command's last
//! error, are kept, and a gap is always just before the next entry to be taken.

use std::{
    collections::VecDeque,
    sync::{Condvar, Mutex, MutexGuard},
    time::Duration,
};

const UNPOISONED: &str = "nothing panics under this lock";

pub(super) enum Entry {
    /// Whole lines, each with its line end.
    Lines(String),
    /// A progress bar, which the next entry replaces. An empty one only erases the last.
    Progress(String),
}

impl Entry {
    pub fn text(&self) -> &str {
        let (Self::Lines(text) | Self::Progress(text)) = self;
        text
    }

    pub fn lines(&self) -> u64 {
        self.text().matches('\n').count() as u64
    }
}

pub(super) struct Queue {
    max_bytes: usize,
    state: Mutex<State>,
    has_entries: Condvar,
    has_advanced: Condvar,
}

struct State {
    entries: VecDeque<Entry>,
    bytes: usize,
    /// Entries are numbered from 1. These are the last to be pushed, and the last to be served.
    pushed: u64,
    served: u64,
    dropped: u64,
}

impl Queue {
    pub const fn new(max_bytes: usize) -> Self {
        let state = State { entries: VecDeque::new(), bytes: 0, pushed: 0, served: 0, dropped: 0 };
        let (has_entries, has_advanced) = (Condvar::new(), Condvar::new());
        Self { max_bytes, state: Mutex::new(state), has_entries, has_advanced }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect(UNPOISONED)
    }

    pub fn push(&self, entry: Entry) {
        let mut state = self.state();
        if let Some(Entry::Progress(outdated)) = state.entries.back() {
            state.bytes -= outdated.len();
            state.entries.pop_back();
        } else {
            state.pushed += 1;
        }
        state.bytes += entry.text().len();
        while state.bytes > self.max_bytes
            && let Some(oldest) = state.entries.pop_front()
        {
            state.bytes -= oldest.text().len();
            state.dropped += oldest.lines();
        }
        state.entries.push_back(entry);
        self.has_entries.notify_one();
    }

    /// Calls `write` with the next entry, or with none if none comes within `timeout`, and with the
    /// number of lines dropped before it. `write` returns how many more it has dropped.
    pub fn serve(&self, timeout: Duration, write: impl FnOnce(Option<Entry>, u64) -> u64) {
        let is_empty = |state: &mut State| state.entries.is_empty();
        let (mut state, _) =
            self.has_entries.wait_timeout_while(self.state(), timeout, is_empty).expect(UNPOISONED);
        let entry = state.entries.pop_front();
        state.bytes -= entry.as_ref().map_or(0, |entry| entry.text().len());
        let (number, dropped) = (state.pushed - state.entries.len() as u64, state.dropped);
        drop(state);

        let lost = write(entry, dropped);
        let mut state = self.state();
        state.served = number;
        state.dropped += lost;
        self.has_advanced.notify_all();
    }

    pub fn dropped(&self) -> u64 {
        self.state().dropped
    }

    /// Says whether all that is queued now is written or dropped within `timeout`.
    pub fn wait(&self, timeout: Duration) -> bool {
        let last = self.state().pushed;
        self.wait_until_served(last, timeout)
    }

    /// Waits for the same, for as long as some entry is served in each `patience`.
    pub fn flush(&self, patience: Duration) {
        let last = self.state().pushed;
        loop {
            let next = self.state().served + 1;
            if next > last || !self.wait_until_served(next, patience) {
                return;
            }
        }
    }

    fn wait_until_served(&self, number: u64, timeout: Duration) -> bool {
        let is_waiting = |state: &mut State| state.served < number;
        let waited = self.has_advanced.wait_timeout_while(self.state(), timeout, is_waiting);
        !waited.expect(UNPOISONED).1.timed_out()
    }
}

//! One end's part in keeping a link alive: when to send a beat, and when to give the other end up.

use std::time::Duration;

use super::Port;
use crate::time::Instant;

/// It does nothing until the link is first heard from, which is when that opens.
#[derive(Default)]
pub(crate) struct KeepAlive {
    heard: Option<Instant>,
    beat_at: Instant,
}

impl KeepAlive {
    /// Counts silence from `now`, and owes no beat for `grace`.
    pub fn since(now: Instant, grace: Duration) -> Self {
        Self { heard: Some(now), beat_at: now + grace }
    }

    pub fn is_open(&self) -> bool {
        self.heard.is_some()
    }

    pub fn hear(&mut self, now: Instant) {
        self.heard = Some(now);
    }

    /// Whether to send a beat now. If so, the next is due after `interval`.
    pub fn take_beat<R>(&mut self, interval: Duration, port: &mut Port<R>) -> bool {
        let is_due = self.is_open() && port.timer.is_due(self.beat_at);
        if is_due {
            self.beat_at = port.now() + interval;
            port.timer.wake_at(self.beat_at);
        }
        is_due
    }

    pub fn is_silent<R>(&self, silence: Duration, port: &mut Port<R>) -> bool {
        self.heard.is_some_and(|heard| port.is_silent(heard, silence))
    }
}

//! Heartbeats on a link, which show that its other end lives and measure the round trip.

use std::{collections::VecDeque, time::Duration};

use super::wires::Wires;
use crate::{link::LinkId, time::Instant, wire::Group};

const PING_EVERY: Duration = Duration::from_millis(500);

/// The first few come quickly, so that one slow sample decides nothing for long.
const FIRST_PINGS: usize = 4;
const FIRST_PING_EVERY: Duration = Duration::from_millis(50);

/// How many of the latest round trips are kept.
const SAMPLES: usize = 7;

pub(super) struct Heartbeat {
    pub link: LinkId,
    /// When the other end last spoke, once the link is open.
    heard: Option<Instant>,
    ping_at: Instant,
    samples: VecDeque<Duration>,
}

impl Heartbeat {
    pub fn new(link: LinkId) -> Self {
        Self { link, heard: None, ping_at: Instant(0), samples: VecDeque::new() }
    }

    pub fn is_open(&self) -> bool {
        self.heard.is_some()
    }

    pub fn hear(&mut self, now: Instant) {
        self.heard = Some(now);
    }

    pub fn sample(&mut self, round_trip: Duration) {
        self.samples.truncate(SAMPLES - 1);
        self.samples.push_front(round_trip);
    }

    pub fn least(&self) -> Option<Duration> {
        self.samples.iter().min().copied()
    }

    pub fn median(&self) -> Option<Duration> {
        let mut samples = Vec::from(self.samples.clone());
        samples.sort();
        samples.get(samples.len().saturating_sub(1) / 2).copied()
    }

    /// Sends a ping if one is due, and says whether it did.
    pub fn beat(&mut self, wires: &mut Wires) -> bool {
        let is_due = self.is_open() && wires.is_due(self.ping_at);
        if is_due {
            let is_new = self.samples.len() < FIRST_PINGS;
            self.ping_at = wires.now + if is_new { FIRST_PING_EVERY } else { PING_EVERY };
            wires.is_due(self.ping_at);
            wires.send(self.link, Group::Ping(wires.now));
        }
        is_due
    }

    pub fn is_silent(&self, silence: Duration, wires: &mut Wires) -> bool {
        self.heard.is_some_and(|heard| wires.is_silent(heard, silence))
    }
}

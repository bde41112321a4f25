//! A home's links to other homes, which carry its steps of two-phase commit.
//!
//! Each is opened when there is something to say, and carries nothing back but beats. What is on one
//! that fails is lost, and the protocol repeats it or aborts.

use std::{collections::BTreeMap, time::Duration};

use super::{Io, Role};
use crate::{
    link::LinkId,
    time::Instant,
    wire::{HomeEntry, HomeId, Message, Target},
};

const BEAT_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(3);
const IDLE: Duration = Duration::from_secs(60);

/// The most messages that wait for a link to open.
const MAX_UNSENT: usize = 4096;

struct Courier {
    link: LinkId,
    /// What waits, until the link is open.
    unsent: Option<Vec<Message>>,
    heard: Instant,
    used: Instant,
    beat_at: Instant,
}

#[derive(Default)]
pub(super) struct Couriers(BTreeMap<HomeId, Courier>);

impl Couriers {
    pub fn send(&mut self, to: &HomeEntry, message: Message, io: &mut Io) {
        let now = io.now();
        let courier = self.0.entry(to.id).or_insert_with(|| Courier {
            link: io.open(Target::Peer(to.contact.clone()), Role::Courier(to.id)),
            unsent: Some(Vec::new()),
            heard: now,
            used: now,
            beat_at: now + BEAT_EVERY,
        });
        courier.used = now;
        io.wake_around(courier.beat_at);
        match &mut courier.unsent {
            Some(unsent) => unsent.extend((unsent.len() < MAX_UNSENT).then_some(message)),
            None => io.send(courier.link, message),
        }
    }

    /// Notes that the link to a home has opened, or brought a beat.
    pub fn hear(&mut self, home: HomeId, io: &mut Io) {
        let Some(courier) = self.0.get_mut(&home) else { return };
        courier.heard = io.now();
        courier.unsent.take().into_iter().flatten().for_each(|it| io.send(courier.link, it));
    }

    pub fn remove(&mut self, home: HomeId) {
        self.0.remove(&home);
    }

    /// Closes the links that are idle or silent, and returns their homes.
    pub fn tick(&mut self, io: &mut Io) -> Vec<HomeId> {
        let now = io.now();
        let ended = self.0.extract_if(.., |_, courier| {
            if now - courier.heard >= SILENCE {
                io.abort(courier.link);
                return true;
            }
            if now - courier.used >= IDLE {
                io.close(courier.link);
                return true;
            }
            if now >= courier.beat_at {
                courier.beat_at = now + BEAT_EVERY;
                if courier.unsent.is_none() {
                    io.send(courier.link, Message::Beat);
                }
            }
            io.wake_around(courier.beat_at);
            false
        });
        ended.map(|(home, _)| home).collect()
    }
}

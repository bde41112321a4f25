//! Links that other peers have opened to ask questions, or only to keep a connection.

use std::{collections::BTreeMap, time::Duration};

use super::Io;
use crate::{link::LinkId, time::Instant, wire::PeerId};

/// The most guests at once. Past it the oldest is closed, so that idlers cannot lock others out.
const MAX_GUESTS: usize = 2048;

/// The most peers that may keep a connection because this one is their backup.
const MAX_STANDBYS: usize = 32;

/// How long a guest may go without asking anything.
const IDLE: Duration = Duration::from_secs(30);

struct Guest {
    peer: PeerId,
    /// When it is closed unless it speaks: never, for a standby.
    idle_at: Instant,
}

#[derive(Default)]
pub(super) struct Guests(BTreeMap<LinkId, Guest>);

impl Guests {
    pub fn add(&mut self, link: LinkId, peer: PeerId, io: &mut Io) {
        if self.0.len() == MAX_GUESTS
            && let Some((oldest, _)) = self.0.pop_first()
        {
            io.close(oldest);
        }
        self.0.insert(link, Guest { peer, idle_at: io.now() + IDLE });
        io.wake_around(io.now() + IDLE);
    }

    pub fn remove(&mut self, link: LinkId) {
        self.0.remove(&link);
    }

    /// Notes that a guest has spoken, and says who it is.
    pub fn hear(&mut self, link: LinkId, now: Instant) -> Option<PeerId> {
        let guest = self.0.get_mut(&link)?;
        guest.idle_at = guest.idle_at.max(now + IDLE);
        Some(guest.peer.clone())
    }

    pub fn keep(&mut self, link: LinkId, io: &mut Io) {
        let kept = self.0.iter().filter(|(_, guest)| guest.idle_at == Instant::NEVER);
        if let Some((&oldest, _)) = kept.rev().nth(MAX_STANDBYS - 1) {
            self.0.remove(&oldest);
            io.close(oldest);
        }
        self.0.entry(link).and_modify(|guest| guest.idle_at = Instant::NEVER);
    }

    pub fn tick(&mut self, io: &mut Io) {
        self.0.retain(|link, guest| {
            let is_idle = io.now() >= guest.idle_at;
            if is_idle {
                io.close(*link)
            } else {
                io.wake_around(guest.idle_at)
            }
            !is_idle
        });
    }
}

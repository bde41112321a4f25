//! Sessions and their links, and the invalidations that they have yet to acknowledge.

use std::time::Duration;

use super::{Effect, Server};
use crate::{
    peer::LinkId,
    time::Instant,
    wire::{Reply, Session},
};

/// The most sessions that have a link or a lease.
const MAX_SESSIONS: usize = 1 << 16;

/// A link that carries no lease is closed after this much silence. Its client opens another.
const IDLE: Duration = Duration::from_secs(60);

const SWEEP_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Client {
    pub link: Option<LinkId>,
    /// Which of the session's links that is.
    attempt: u64,
    pub heard: Instant,
}

impl Server {
    /// Makes `link` a session's. It has given up the volume leases that it had from any earlier one.
    pub fn greet(&mut self, now: Instant, link: LinkId, session: Session, attempt: u64) {
        let known = self.clients.get(&session);
        // A greeting that was overtaken by a later one must not end the later one's leases.
        if known.map_or(self.clients.len() >= MAX_SESSIONS, |known| known.attempt >= attempt) {
            return self.effects.push_back(Effect::Close(link));
        }
        self.dismiss(session);
        self.clients.insert(session, Client { link: Some(link), attempt, heard: now });
        self.links.insert(link, session);
        self.sweep_at = self.sweep_at.min(now + SWEEP_EVERY);
        self.send(link, Reply::Welcome { lineage: self.lineage, commits: self.receipts.count() });
    }

    /// Notes a sign of life on a link, and says whose it is.
    pub fn hear(&mut self, now: Instant, link: LinkId) -> Option<Session> {
        let session = *self.links.get(&link)?;
        self.clients.get_mut(&session)?.heard = now;
        Some(session)
    }

    /// Notes that a link has ended. Its leases hold until they expire, since its client may not know.
    pub fn closed(&mut self, link: LinkId) {
        if let Some(session) = self.links.remove(&link) {
            self.clients.entry(session).and_modify(|client| client.link = None);
        }
    }

    /// Forgets a session that is known to read no copy any more.
    pub(super) fn dismiss(&mut self, session: Session) {
        if let Some(link) = self.clients.remove(&session).and_then(|client| client.link) {
            self.links.remove(&link);
            self.effects.push_back(Effect::Close(link));
        }
        self.leases.release(session, Instant::NEVER);
        self.unacknowledged.retain(|(owing, _), _| *owing != session);
    }

    pub(super) fn send(&mut self, link: LinkId, reply: Reply) {
        if self.links.contains_key(&link) {
            self.effects.push_back(Effect::Send(link, reply));
        }
    }

    /// Stops waiting for holders whose leases have run out, and counts them unreachable.
    pub(super) fn expire(&mut self, now: Instant) {
        for ((session, _), _) in self.unacknowledged.extract_if(.., |_, until| *until <= now) {
            self.leases.release(session, now);
        }
    }

    pub(super) fn sweep(&mut self, now: Instant) {
        let Self { clients, leases, links, effects, .. } = self;
        clients.retain(|session, client| {
            match client.link {
                Some(_) => leases.sweep(*session, now),
                None => leases.release(*session, now),
            }
            let is_idle = client.link.is_none() || now - client.heard >= IDLE;
            let is_over = is_idle && !leases.has_holders(*session);
            if let Some(link) = client.link.filter(|_| is_over) {
                links.remove(&link);
                effects.push_back(Effect::Close(link));
            }
            !is_over
        });
        self.sweep_at = if clients.is_empty() { Instant::NEVER } else { now + SWEEP_EVERY };
    }
}

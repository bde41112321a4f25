//! Sessions and their links.
//!
//! A session speaks by one way at a time: a link of its own, or a redirector's. Each way is a
//! later *attempt* than the last, and once one is admitted nothing is taken from an earlier one.

use std::time::Duration;

use super::{Lessor, Post};
use crate::{
    backbone::group::MAX_MEMBERS,
    link::LinkId,
    time::Instant,
    wire::{Attempt, Reply, Session},
};

/// The most sessions that have a link or a lease.
const MAX_SESSIONS: usize = 1 << 16;

/// A link that carries no lease is closed after this much silence, or a lease's length if that is more. Its client opens another.
const IDLE: Duration = Duration::from_secs(60);

const SWEEP_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Way {
    Own(LinkId),
    Through(LinkId),
    Lost,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Client {
    way: Way,
    attempt: u64,
    heard: Instant,
}

impl Lessor {
    /// The session has given up the volume leases that it had by any earlier way.
    fn admit(&mut self, now: Instant, Attempt { session, attempt }: Attempt, way: Way) -> bool {
        let known = self.clients.get(&session);
        // A greeting that was overtaken by a later one must not end the later one's leases.
        if known.map_or(self.clients.len() >= MAX_SESSIONS, |known| known.attempt >= attempt) {
            return false;
        }
        self.dismiss(session);
        self.clients.insert(session, Client { way, attempt, heard: now });
        self.sweep_at.get_or_insert(now + SWEEP_EVERY);
        true
    }

    /// Makes `link` a session's and sends the `welcome`, or else closes it.
    pub fn greet(&mut self, now: Instant, link: LinkId, author: Attempt, welcome: Reply) {
        if self.admit(now, author, Way::Own(link)) {
            self.links.insert(link, author.session);
            self.send(link, welcome);
        } else {
            self.shut(link);
        }
    }

    /// Lets a session commit through the redirector on `link`, unless it has moved on.
    pub fn introduce(&mut self, now: Instant, link: LinkId, author: Attempt) -> bool {
        // There is room for each member's successor before it is known to have left.
        let mut others = self.introduced.range((link, 0)..=(link, Session::MAX));
        let is_admitted =
            others.nth(2 * MAX_MEMBERS).is_none() && self.admit(now, author, Way::Through(link));
        self.introduced.extend(is_admitted.then_some((link, author.session)));
        is_admitted
    }

    pub fn is_introduced(&self, link: LinkId, author: Attempt) -> bool {
        let client = self.clients.get(&author.session);
        client.is_some_and(|it| (it.way, it.attempt) == (Way::Through(link), author.attempt))
    }

    /// Notes a sign of life on a link, and says whose it is.
    pub fn hear(&mut self, now: Instant, link: LinkId) -> Option<Attempt> {
        let session = *self.links.get(&link)?;
        let client = self.clients.get_mut(&session)?;
        client.heard = now;
        Some(Attempt { session, attempt: client.attempt })
    }

    pub fn link(&self, session: Session) -> Option<LinkId> {
        let Way::Own(link) = self.clients.get(&session)?.way else { return None };
        Some(link)
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> {
        self.links.keys().copied()
    }

    pub fn is_open(&self, link: LinkId) -> bool {
        self.links.contains_key(&link)
    }

    /// Notes that a link has ended, and says whose it was. Its leases hold until they expire, since
    /// its client may not know.
    pub fn closed(&mut self, link: LinkId) -> Option<Attempt> {
        let session = self.links.remove(&link)?;
        let client = self.clients.get_mut(&session)?;
        client.way = Way::Lost;
        Some(Attempt { session, attempt: client.attempt })
    }

    /// Forgets a session that is known to read no copy any more.
    pub fn dismiss(&mut self, session: Session) {
        self.link(session).into_iter().for_each(|link| self.shut(link));
        if let Some(Client { way: Way::Through(link), .. }) = self.clients.remove(&session) {
            self.introduced.remove(&(link, session));
        }
        self.leases.release(session, Instant::NEVER);
        let owing = self.unacknowledged.range((session, 0)..=(session, u64::MAX));
        let numbers: Vec<_> = owing.map(|((_, number), _)| *number).collect();
        numbers.into_iter().for_each(|number| self.acknowledge(session, number));
    }

    pub fn shut(&mut self, link: LinkId) {
        self.closed(link);
        self.posts.push_back(Post::Close(link));
    }

    pub fn send(&mut self, link: LinkId, reply: Reply) {
        if self.is_open(link) {
            self.posts.push_back(Post::Send(link, reply));
        }
    }

    pub fn tell(&mut self, session: Session, reply: Reply) {
        if let Some(link) = self.link(session) {
            self.send(link, reply);
        }
    }

    pub(super) fn sweep(&mut self, now: Instant) {
        let Self { clients, leases, links, posts, terms, .. } = self;
        clients.retain(|session, client| match client.way {
            Way::Through(link) => links.contains_key(&link),
            Way::Lost => {
                leases.release(*session, now);
                leases.has_holders(*session)
            }
            Way::Own(link) => {
                leases.sweep(*session, now);
                let is_over =
                    now - client.heard >= IDLE.max(terms.volume) && !leases.has_holders(*session);
                if is_over {
                    links.remove(&link);
                    posts.push_back(Post::Close(link));
                }
                !is_over
            }
        });
        self.introduced.retain(|(_, session)| clients.contains_key(session));
        self.sweep_at = (!clients.is_empty()).then_some(now + SWEEP_EVERY);
    }
}

//! The home's end of its publishers' links.
//!
//! It counts the writes applied from each session, and stores the counts with the writes. So one
//! that is sent again, after a lost link or a restart, is not applied twice.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::{
    items::PublisherProgress,
    limits::MAX_UNLINKED_PUBLISHERS,
    link::{LinkId, Links},
    model::Spare,
    wire::{Malformed, Message, Reader, Write, flow::NumberedName, writes::WriteUnpacker},
};

/// The home's end of one link.
pub(crate) struct Session {
    id: u64,
    pub expect_every: Option<Duration>,
    unpacker: WriteUnpacker,
    // Counts of the session's writes, from its very first.
    pub applied: u64,
    pub received: u64,
    saving: u64,
    stored: u64,
}

impl Session {
    fn progress(&self) -> PublisherProgress {
        PublisherProgress { session: self.id, writes: self.applied }
    }

    #[inline]
    pub fn recycle(&mut self, spare: Spare) {
        self.unpacker.recycle(spare);
    }

    /// The next write, and whether it is new and not one that was applied from an earlier link.
    #[inline]
    pub fn next(
        &mut self,
        input: &mut Reader,
    ) -> Result<Option<(&mut NumberedName, Write, bool)>, Malformed> {
        let Some((item, write)) = self.unpacker.next(input)? else { return Ok(None) };
        self.received += 1;
        Ok(Some((item, write, self.received > self.applied)))
    }
}

#[derive(Default)]
pub(crate) struct Publishers {
    linked: BTreeMap<LinkId, Session>,
    /// The sessions whose link has closed, oldest first.
    unlinked: VecDeque<PublisherProgress>,
}

impl Publishers {
    pub fn new(stored: Vec<PublisherProgress>) -> Self {
        Self { linked: BTreeMap::new(), unlinked: stored.into() }
    }

    /// Every session that is remembered, those most likely to be heard of again last.
    pub fn applied(&self) -> Vec<PublisherProgress> {
        self.unlinked.iter().copied().chain(self.linked.values().map(Session::progress)).collect()
    }

    pub fn open(
        &mut self,
        link: LinkId,
        (id, first): (u64, u64),
        every: Option<Duration>,
        links: &mut Links,
    ) {
        if let Some((&old, _)) = self.linked.iter().find(|(_, session)| session.id == id) {
            self.close(old);
            links.close(old);
        }
        // Leaves room to count, whatever the publisher claims.
        let first = first.min(u64::MAX / 2);
        let known = self.unlinked.iter().position(|known| known.session == id);
        let known = known.and_then(|index| self.unlinked.remove(index));
        let session = Session {
            id,
            expect_every: every,
            unpacker: WriteUnpacker::default(),
            applied: known.map_or(first, |known| first.max(known.writes)),
            received: first,
            saving: first,
            stored: first,
        };
        self.linked.insert(link, session);
        links.send(link, Message::Stored(first));
    }

    pub fn close(&mut self, link: LinkId) {
        if let Some(session) = self.linked.remove(&link) {
            if self.unlinked.len() >= MAX_UNLINKED_PUBLISHERS {
                self.unlinked.pop_front();
            }
            self.unlinked.push_back(session.progress());
        }
    }

    /// Lends a session out while a frame of its writes is applied. It comes back by [`Self::put`].
    pub fn take(&mut self, link: LinkId) -> Option<Session> {
        self.linked.remove(&link)
    }

    pub fn put(&mut self, link: LinkId, session: Session) {
        self.linked.insert(link, session);
    }

    pub fn begin_save(&mut self) {
        for session in self.linked.values_mut() {
            session.saving = session.received.min(session.applied);
        }
    }

    pub fn end_save(&mut self, links: &mut Links) {
        for (link, session) in self.linked.iter_mut().filter(|(_, s)| s.saving > s.stored) {
            session.stored = session.saving;
            links.send(*link, Message::Stored(session.stored));
        }
    }

    pub fn refuse_unstored(&self, why: &str, links: &mut Links) {
        for (link, _) in self.linked.iter().filter(|(_, it)| it.received > it.stored) {
            links.send(*link, Message::Unable(why.to_owned()));
        }
    }

    /// Repeats how much of each session is stored, as a heartbeat.
    pub fn acknowledge_all(&self, links: &mut Links) {
        for (link, session) in &self.linked {
            links.send(*link, Message::Stored(session.stored));
        }
    }
}

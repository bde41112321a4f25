//! A publisher's session with one home, which outlasts its links: it opens another whenever one ends.

use std::{collections::BTreeMap, mem, time::Duration};

use super::{Failure, Publisher};
use crate::{
    limits::{HOME_SILENCE, MAX_UNWRITTEN_FRAMES, WRITES_FRAME_BYTES},
    link::{Action, Destination, KeepAlive, LinkId, Port},
    time::Instant,
    wire::{HomeId, Message},
};

pub(super) struct Session<C> {
    pub publisher: Publisher,
    /// The caller of each unanswered patch, by the patch's number among the writes.
    pub patches: BTreeMap<u64, C>,
    pub link: Option<Link>,
    pub reconnect_at: Instant,
    /// Since when the home has been out of reach, and the latest failure.
    pub outage: Option<(Instant, Failure)>,
    /// The home's last refusal, until it has stored all that is queued. No more is queued meanwhile.
    pub refusal: Option<Failure>,
}

pub(super) struct Link {
    pub id: LinkId,
    pub keepalive: KeepAlive,
    /// Whether the home has acknowledged the session here. Until then `Unable` refuses only the link.
    pub is_accepted: bool,
    /// How many acks are outstanding, and the bytes sent since the last was asked for.
    pub acks: usize,
    bytes: usize,
}

impl<C> Session<C> {
    pub fn new(publisher: Publisher) -> Self {
        let (patches, reconnect_at) = (BTreeMap::new(), Instant(0));
        Self { publisher, patches, link: None, reconnect_at, outage: None, refusal: None }
    }

    #[inline]
    pub fn takes_more(&self) -> bool {
        self.publisher.has_room() && self.refusal.is_none()
    }

    /// What to tell callers, if the home has been out of reach for longer than they wait.
    pub fn overdue(&self, now: Instant, patience: Duration) -> Option<Failure> {
        let (_, failure) = self.outage.as_ref().filter(|(since, _)| now - *since >= patience)?;
        Some(failure.clone())
    }

    pub fn is_silent<R>(&self, port: &mut Port<R>) -> bool {
        self.link.as_ref().is_some_and(|link| link.keepalive.is_silent(HOME_SILENCE, port))
    }

    /// Opens a link if one is due, and sends as much as an open one has room for.
    pub fn advance<R>(&mut self, home: HomeId, port: &mut Port<R>) {
        if self.link.is_none() && port.timer.is_due(self.reconnect_at) {
            let (id, keepalive) = (port.open(Destination::Home(home)), KeepAlive::default());
            self.link = Some(Link { id, keepalive, is_accepted: false, acks: 0, bytes: 0 });
        }
        let Some(link) = self.link.as_mut().filter(|link| link.keepalive.is_open()) else { return };
        while link.acks < MAX_UNWRITTEN_FRAMES
            && let Some(message) = self.publisher.poll()
        {
            // Small frames share an ack, so that a lone write costs the driver no second wake-up.
            link.bytes += if let Message::Writes(frame) = &message { frame.0.len() } else { 1 };
            if link.bytes < WRITES_FRAME_BYTES {
                port.send(link.id, message);
            } else {
                (link.acks, link.bytes) = (link.acks + 1, 0);
                port.act(link.id, Action::SendWithAck(message));
            }
        }
    }

    /// Takes the callers of all its unanswered patches.
    pub fn take_patches(&mut self) -> impl ExactSizeIterator<Item = C> + use<C> {
        mem::take(&mut self.patches).into_values()
    }
}

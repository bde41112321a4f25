//! A cache's own link to the home, opened whenever it has anything to ask.

use std::time::Duration;

use super::{
    Action, NONSENSE, Towards,
    wires::{Event, Wires},
};
use crate::{
    backbone::Cache,
    link::LinkId,
    time::Instant,
    wire::{Ask, Message, Reply},
};

/// The pause between attempts to reach the home.
const PAUSE: Duration = Duration::from_millis(50);

/// A commit may rightly wait out a lease, so a home that owes an answer is asked for signs of life.
const BEAT_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(4);

/// A commit says how many the home had made when it last answered, and is of unknown outcome if it is
/// sent again after those are forgotten. So after this long, one begins with a new link and a new count.
const OUT_OF_TOUCH: Duration = Duration::from_secs(120);

#[derive(Default)]
pub(super) struct Direct {
    link: Option<LinkId>,
    is_open: bool,
    /// Whether the link has been of use, so that its end is no sign that the next will fail.
    has_served: bool,
    /// While an answer is owed: since when nothing has come, and when to ask for a sign.
    awaited: Option<(Instant, Instant)>,
    /// When the link was opened, or last had a request outstanding.
    used: Instant,
    retry_at: Instant,
}

impl Direct {
    pub fn owns(&self, link: LinkId) -> bool {
        self.link == Some(link)
    }

    pub fn handle(&mut self, event: Event, cache: &mut Cache, wires: &mut Wires) {
        let Some(link) = self.link else { return };
        self.awaited = None;
        let (has_served, cause) = match event {
            Event::Accepted | Event::Opened => {
                (self.is_open, self.used) = (true, wires.now);
                return wires.greet(link, cache.greet());
            }
            Event::Closed(cause) => (self.has_served, Some(cause)),
            Event::Received(Message::Beat) => (true, None),
            Event::Received(Message::Unable(why)) => (false, Some(why)),
            Event::Received(Message::Reply(reply)) => {
                let is_answer = matches!(
                    *reply,
                    Reply::Fetched { .. }
                        | Reply::Decided { .. }
                        | Reply::ViewsFetched(..)
                        | Reply::Locked(..)
                );
                match cache.receive(*reply) {
                    Ok(()) if is_answer => (true, None),
                    Ok(()) => return,
                    Err(_) => (false, Some(NONSENSE.to_owned())),
                }
            }
            Event::Received(_) => (false, Some(NONSENSE.to_owned())),
        };
        self.has_served = has_served;
        match cause {
            Some(cause) => self.fail(cause, cache, wires),
            None => wires.served = wires.now,
        }
    }

    fn fail(&mut self, cause: String, cache: &mut Cache, wires: &mut Wires) {
        let Self { link, has_served, .. } = std::mem::take(self);
        link.into_iter().for_each(|link| wires.abort(link));
        cache.disconnect();
        if !has_served {
            self.retry_at = wires.now + PAUSE;
            wires.actions.push_back(Action::Unreachable { cause, served: wires.served });
        }
    }

    /// Gives its leases back.
    pub fn leave(&mut self, cache: &mut Cache, wires: &mut Wires) {
        match std::mem::take(self) {
            Self { link: Some(link), is_open: true, .. } => {
                cache.disconnect();
                wires.send(link, Ask::Goodbye);
                wires.part(link);
            }
            Self { link, .. } => link.into_iter().for_each(|link| wires.close(link)),
        }
    }

    pub fn advance(&mut self, may_open: bool, cache: &mut Cache, wires: &mut Wires) {
        if self.is_open && cache.is_writing() && wires.now - self.used >= OUT_OF_TOUCH {
            std::mem::take(self).link.into_iter().for_each(|link| wires.close(link));
            cache.disconnect();
        }
        if let Some(link) = self.link.filter(|_| self.is_open) {
            while let Some(mut ask) = cache.poll(wires.now) {
                if let Ask::Commit(commit) = &mut ask {
                    commit.abridge();
                }
                wires.send(link, ask);
            }
            if !cache.is_busy() {
                return self.awaited = None;
            }
            self.used = wires.now;
            let (since, beat_at) = self.awaited.get_or_insert((wires.now, wires.now + BEAT_EVERY));
            if wires.now >= *beat_at {
                *beat_at = wires.now + BEAT_EVERY;
                wires.send(link, Message::Beat);
            }
            wires.is_due(*beat_at);
            if wires.is_silent(*since, SILENCE) {
                self.has_served = false;
                self.fail("no answer".to_owned(), cache, wires);
            }
        }
        if self.link.is_none() && may_open && cache.is_busy() && wires.is_due(self.retry_at) {
            self.link = Some(wires.open(Towards::Home));
        }
    }
}

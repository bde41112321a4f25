//! A process's side of one home's backbone: its cache, and the way by which that reaches the home.
//!
//! Alone, it opens a link whenever it has something to ask. In a group it speaks to the redirector
//! instead, runs the redirector when it is appointed, and goes alone whenever there is none near.
//!
//! A driver gives it inputs, then calls [`Agent::poll`] until that returns nothing, and calls it
//! again at [`Agent::deadline`].

mod direct;
mod hosting;
mod membership;
mod pulse;
mod wires;

use std::time::Duration;

pub use self::wires::{Action, Towards};
use self::{
    direct::Direct,
    hosting::Hosting,
    membership::Membership,
    wires::{Event, Wires},
};
use super::{Cache, Sizes};
use crate::{
    link::LinkId,
    model::GroupName,
    time::Instant,
    wire::{Contact, HomeId, Message, Session},
};

/// A poll this late means that the process was not running, and could hear nobody.
const STALL: Duration = Duration::from_millis(500);

const NONSENSE: &str = "its answer makes no sense";

/// A process's place in a group.
#[derive(Clone, Debug)]
pub struct GroupConfig {
    /// Which group.
    pub group: GroupName,
    /// Where the other members find this process, should it be the redirector.
    pub me: Contact,
    /// Whether it is a node, which is preferred as the redirector.
    pub is_standing: bool,
    /// What it holds as the redirector.
    pub sizes: Sizes,
}

/// A cache, and all that keeps it in touch with its home.
pub struct Agent {
    /// Requests that are made here are sent at the next poll.
    pub cache: Cache,
    wires: Wires,
    direct: Direct,
    group: Option<(Membership, Hosting)>,
    is_leaving: bool,
}

impl Agent {
    /// A cache of up to `capacity` bytes. `session` should be random.
    pub fn new(home: HomeId, session: Session, capacity: usize) -> Self {
        let (cache, wires) = (Cache::new(session, capacity), Wires::new(home));
        Self { cache, wires, direct: Direct::default(), group: None, is_leaving: false }
    }

    /// Makes it a member of a group. `seed` should be random.
    pub fn join_group(&mut self, now: Instant, enrolment: GroupConfig, seed: u64) {
        self.wires.me = Some(enrolment.me.peer.clone());
        self.group = Some((Membership::new(now, enrolment.clone()), Hosting::new(enrolment, seed)));
    }

    /// Takes a link that a member has opened.
    pub fn accept(&mut self, now: Instant) -> LinkId {
        let link = self.wires.add();
        self.handle(now, link, Event::Accepted);
        link
    }

    /// A link that it asked to open is open.
    pub fn opened(&mut self, now: Instant, link: LinkId) {
        self.handle(now, link, Event::Opened);
    }

    /// A message has arrived.
    pub fn receive(&mut self, now: Instant, link: LinkId, message: Message) {
        self.handle(now, link, Event::Received(message));
    }

    /// A link has ended, or could not be opened, for this reason.
    pub fn closed(&mut self, now: Instant, link: LinkId, cause: String) {
        self.handle(now, link, Event::Closed(cause));
    }

    /// Begins to give its leases back, and to leave its group.
    pub fn leave(&mut self, now: Instant) {
        self.set_time(now);
        self.is_leaving = true;
        self.cache.give_up_locks();
        self.direct.leave(&mut self.cache, &mut self.wires);
        if let Some((membership, _)) = &mut self.group {
            membership.leave(&mut self.cache, &mut self.wires);
        }
    }

    /// Whether it has been told to leave, and has no more to say or hear.
    pub fn has_left(&self) -> bool {
        let is_hosting = self.group.as_ref().is_some_and(|(_, hosting)| hosting.is_running());
        self.is_leaving && !is_hosting && self.wires.is_quiet()
    }

    /// Whether its cache goes through a redirector.
    pub fn is_grouped(&self) -> bool {
        self.group.as_ref().is_some_and(|(membership, _)| membership.is_seated())
    }

    /// The next thing to do. A message must be sent at `now` or later.
    pub fn poll(&mut self, now: Instant) -> Option<Action> {
        if self.wires.actions.is_empty() {
            self.set_time(now);
            self.advance();
            while let Some((link, event)) = self.wires.looped.pop_front() {
                self.handle(now, link, event);
                self.advance();
            }
        }
        self.wires.actions.pop_front()
    }

    /// When it next needs a poll.
    pub fn deadline(&self) -> Instant {
        self.wires.deadline
    }

    fn set_time(&mut self, now: Instant) {
        if now - self.wires.deadline.max(self.wires.now) >= STALL {
            self.wires.thawed = now;
        }
        self.wires.now = now;
    }

    fn handle(&mut self, now: Instant, link: LinkId, event: Event) {
        self.set_time(now);
        let Self { cache, wires, direct, group, .. } = self;
        if wires.is_parting(link, &event) {
            return;
        }
        match group {
            _ if direct.owns(link) => direct.handle(event, cache, wires),
            Some((membership, _)) if membership.owns(link) => {
                membership.handle(link, event, cache, wires);
            }
            Some((_, hosting)) => hosting.handle(link, event, wires),
            None => wires.close(link),
        }
    }

    /// Does all that is due, and asks for the next deadline.
    fn advance(&mut self) {
        let Self { cache, wires, direct, group, is_leaving } = self;
        wires.deadline = cache.tend_locks(wires.now);
        let mut is_alone = !*is_leaving;
        if let Some((membership, hosting)) = group {
            if !*is_leaving {
                membership.advance(cache, wires, |cache, wires| direct.leave(cache, wires));
                is_alone = membership.is_alone(wires.now);
            }
            hosting.advance(membership.is_redirector(), membership.is_enlisted(), wires);
        }
        direct.advance(is_alone, cache, wires);
        wires.advance();
    }
}

//! A process's attachment to a tree whose home is elsewhere.
//!
//! It has at most one parent that feeds it, and during a move one more that is about to. It keeps
//! the old until the new can take over, so only a failure makes it miss anything.

mod moves;
mod uplink;

use self::uplink::Uplink;
use super::{PARENT_SILENCE, plan::Plan, search::Search};
use crate::{
    link::LinkId,
    peer::Io,
    time::Instant,
    tree::flow::{Router, Shift, Surroundings},
    wire::{
        Address, Contact, HomeId, Malformed, Message, Notice, PeerId, Place, Position, Rank,
        Report, StaleCause,
    },
};

/// What the rest of the process wants of its place in the tree.
pub(crate) struct Wishes {
    /// Its report, but for the delay.
    pub report: Report,
    /// Whether to seek a parent at all.
    pub is_seeking: bool,
    /// Its parents in other trees, which could feed it in this one without another seat.
    pub other_parents: Vec<Contact>,
}

pub(crate) struct Member {
    home: HomeId,
    parent: Option<Uplink>,
    next: Option<Uplink>,
    search: Option<Search>,
    plan: Plan,
    wishes: Option<Wishes>,
    /// Set when searches keep finding no seat, until the tree has taken note.
    pub finds_no_room: bool,
}

impl Member {
    pub fn new(home: HomeId, entries: Vec<Address>, contact: Option<Contact>) -> Self {
        let plan = Plan::new(entries, contact);
        Self {
            home,
            parent: None,
            next: None,
            search: None,
            plan,
            wishes: None,
            finds_no_room: false,
        }
    }

    pub fn home(&self) -> Option<&Contact> {
        self.plan.home.as_ref()
    }

    pub fn redirect(&mut self, home: Option<Contact>, entries: Vec<Address>) {
        self.plan.entries = entries;
        home.into_iter().for_each(|home| self.plan.follow_home(&[home]));
    }

    pub fn parent(&self) -> Option<&Contact> {
        self.parent.as_ref().map(Uplink::contact)
    }

    pub fn backups(&self) -> &[Contact] {
        &self.plan.backups
    }

    /// Whether it has yet to find its first parent.
    pub fn is_new(&self) -> bool {
        self.parent.is_none() && !self.plan.has_had_parent()
    }

    pub fn is_arriving(&self) -> bool {
        self.is_new() && self.search.is_some()
    }

    /// Whether it has a parent and is not about to change it. A peer in the middle of a move takes
    /// no children: two of them could otherwise move under each other.
    pub fn is_settled(&self) -> bool {
        self.parent.is_some() && self.next.is_none() && self.plan.notice.is_none()
    }

    pub fn place(&self, rank: Rank, io: &Io) -> Option<Place> {
        let parent = self.parent.as_ref()?;
        Some(Place {
            path: parent.place.path.iter().chain([&io.me]).cloned().collect(),
            delay: (parent.place.delay.get() + parent.round_trip / 2).into(),
            rank,
            epoch: parent.place.epoch,
            clock: parent.clock.read(io.now()),
        })
    }

    pub fn surroundings(&self) -> Option<Surroundings<'_>> {
        self.parent.as_ref().map(|parent| Surroundings {
            parent: &parent.contact().peer,
            depth: parent.place.path.len(),
            clock: parent.clock,
            epoch: parent.place.epoch,
        })
    }

    fn uplinks(&mut self) -> impl Iterator<Item = &mut Uplink> {
        self.parent.iter_mut().chain(&mut self.next)
    }

    pub fn tell_parent(&self, message: Message, io: &mut Io) {
        if let Some(parent) = &self.parent {
            io.send(parent.link, message);
        }
    }

    pub fn shift(&mut self, shifts: &[Shift], io: &mut Io) {
        self.uplinks().for_each(|uplink| uplink.inlet.shift(shifts, io));
    }

    pub fn reach(&mut self, position: Position, io: &mut Io) {
        if let Some(parent) = &mut self.parent {
            parent.inlet.reach(position, io);
        }
    }

    pub fn wish(&mut self, wishes: Wishes, router: &mut Router, io: &mut Io) {
        for uplink in self.uplinks() {
            let report = Report { delay: (uplink.round_trip / 2).into(), ..wishes.report.clone() };
            if report != uplink.told {
                uplink.told = report.clone();
                io.send(uplink.link, Message::Report(Box::new(report)));
            }
        }
        let rank_before = self.wishes.as_ref().map(|before| before.report.rank);
        if rank_before.is_some_and(|before| before != wishes.report.rank) {
            self.end_search(io);
            self.plan.review_soon(io);
        }
        self.wishes = Some(wishes);
        self.advance(router, io);
    }

    /// Stops moving, and tells the parent that its seat is free for one of our children.
    pub fn begin_leaving(&mut self, io: &mut Io) {
        self.end_search(io);
        self.drop_next(io);
        self.tell_parent(Message::Leaving, io);
    }

    /// Seeks a seat again, after giving its own up to leave.
    pub fn stay(&mut self) {
        if let Some(parent) = self.parent() {
            self.plan.give_notice(Notice::Displaced(parent.clone()));
        }
    }

    /// Drops out of the tree.
    pub fn stop(&mut self, router: &mut Router, io: &mut Io) {
        self.end_search(io);
        self.drop_next(io);
        self.plan.backups.clear();
        self.plan.forget_need();
        if let Some(parent) = self.parent.take() {
            io.close(parent.link);
            router.interrupt(StaleCause::ParentLost);
        }
    }

    fn end_search(&mut self, io: &mut Io) {
        if let Some(search) = self.search.take() {
            search.end(None, io);
            io.reshape();
        }
    }

    fn drop_next(&mut self, io: &mut Io) {
        if let Some(next) = self.next.take() {
            io.close(next.link);
            self.plan.retry(self.parent.is_some(), io);
            io.reshape();
        }
    }

    fn lose_parent(&mut self, was_silent: bool, router: &mut Router, io: &mut Io) {
        let Some(parent) = self.parent.take() else { return };
        io.close(parent.link);
        router.interrupt(StaleCause::ParentLost);
        self.plan.lose(parent.place, was_silent, io.now());
        self.end_search(io);
        io.reshape();
    }

    pub fn opened(&mut self, link: LinkId, peer: PeerId, io: &mut Io) {
        if let Some(search) = &mut self.search {
            search.opened(link, peer, io);
        }
    }

    pub fn closed(&mut self, link: LinkId, router: &mut Router, io: &mut Io) {
        if self.parent.as_ref().is_some_and(|parent| parent.link == link) {
            self.lose_parent(false, router, io);
        } else if self.next.as_ref().is_some_and(|next| next.link == link) {
            self.drop_next(io);
        } else if let Some(search) = &mut self.search {
            search.closed(link, io);
        }
        self.advance(router, io);
    }

    pub fn receive(
        &mut self,
        link: LinkId,
        message: Message,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        if self.uplinks().any(|uplink| uplink.link == link) {
            let is_routine = matches!(message, Message::Flow(_) | Message::Beat);
            self.receive_from_parent(link, message, router, io)?;
            if is_routine && self.next.is_none() {
                return Ok(());
            }
        } else if let Some(search) = &mut self.search
            && let Some(outcome) = search.receive(link, message, io)?
        {
            self.conclude(outcome, router, io)?;
        }
        self.advance(router, io);
        Ok(())
    }

    /// This process was frozen, so its parents' silence says nothing of them.
    pub fn forgive(&mut self, now: Instant) {
        self.uplinks().for_each(|uplink| uplink.heard = now);
    }

    pub fn tick(&mut self, router: &mut Router, io: &mut Io) {
        let now = io.now();
        let is_silent = |uplink: &&Uplink| now - uplink.heard >= PARENT_SILENCE;
        if let Some(parent) = self.parent.as_ref().filter(is_silent) {
            io.abort(parent.link);
            self.lose_parent(true, router, io);
        }
        if self.next.as_ref().filter(is_silent).is_some() {
            self.drop_next(io);
        }
        self.advance(router, io);
        self.watch(io);
    }

    /// Sets the timer that finds a silent parent, and has the parent check that we can be dialled.
    pub fn watch(&mut self, io: &mut Io) {
        self.uplinks().for_each(|uplink| io.wake_around(uplink.heard + PARENT_SILENCE));
        let now = io.now();
        if self.parent.is_some() && io.can_relay() && io.fitness.wants_check(now) {
            self.tell_parent(Message::Check, io);
        }
    }
}

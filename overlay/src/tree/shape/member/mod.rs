//! A process's attachment to a tree whose home is elsewhere.
//!
//! It has at most one parent that feeds it, and during a move one more that is about to. It keeps
//! the old until the new can take over, so only a failure makes it miss anything.

mod moves;
mod uplink;

use self::uplink::Uplink;
use super::{planner::Planner, search::Search};
use crate::{
    limits::PARENT_SILENCE,
    link::LinkId,
    time::Instant,
    tree::{
        Context,
        flow::{Attachment, DemandChange, Router},
    },
    wire::{
        Address, Contact, HomeId, Malformed, Message, Notice, PeerId, Place, Position, Rank,
        Report, StaleCause,
    },
};

/// What the tree wants of its member.
pub(crate) struct Intent {
    /// What to report to a parent, apart from the delay.
    pub report: Report,
    /// Whether to seek a parent at all.
    pub is_seeking: bool,
    /// Its parents in other trees, which could feed it in this one without another seat.
    pub other_parents: Vec<Contact>,
}

#[derive(Default)]
pub(crate) struct Member {
    home: HomeId,
    parent: Option<Uplink>,
    next: Option<Uplink>,
    search: Option<Search>,
    planner: Planner,
    intent: Option<Intent>,
    /// Set when searches keep finding no seat. The tree clears it once it has told its subscriptions.
    pub finds_no_room: bool,
}

impl Member {
    pub fn new(home: HomeId, join_addresses: Vec<Address>, contact: Option<Contact>) -> Self {
        Self { home, planner: Planner::new(join_addresses, contact), ..Self::default() }
    }

    pub fn home(&self) -> Option<&Contact> {
        self.planner.home.as_ref()
    }

    pub fn redirect(&mut self, home: Option<Contact>, join_addresses: Vec<Address>) {
        self.planner.join_addresses = join_addresses;
        home.into_iter().for_each(|home| self.planner.follow_home(&[home]));
    }

    pub fn parent(&self) -> Option<&Contact> {
        self.parent.as_ref().map(Uplink::contact)
    }

    pub fn backups(&self) -> &[Contact] {
        &self.planner.backups
    }

    /// Whether it has yet to find its first parent.
    pub fn is_new(&self) -> bool {
        self.parent.is_none() && !self.planner.has_had_parent()
    }

    pub fn is_seeking_first_parent(&self) -> bool {
        self.is_new() && self.search.is_some()
    }

    /// Whether it has a parent and is not about to change it. A peer in the middle of a move takes
    /// no children: two of them could otherwise move under each other.
    pub fn is_settled(&self) -> bool {
        self.parent.is_some() && self.next.is_none() && self.planner.notice.is_none()
    }

    pub fn place(&self, rank: Rank, cx: &Context) -> Option<Place> {
        let parent = self.parent.as_ref()?;
        Some(Place {
            path: parent.place.path.iter().chain([&cx.local.me]).cloned().collect(),
            delay: (parent.place.delay.get() + parent.round_trip / 2).into(),
            rank,
            epoch: parent.place.epoch,
            clock: parent.clock.read(cx.now()),
        })
    }

    pub fn attachment(&self) -> Option<Attachment<'_>> {
        self.parent.as_ref().map(|parent| Attachment {
            parent: &parent.contact().peer,
            depth: parent.place.path.len(),
            clock: parent.clock,
            epoch: parent.place.epoch,
        })
    }

    fn uplinks(&mut self) -> impl Iterator<Item = &mut Uplink> {
        self.parent.iter_mut().chain(&mut self.next)
    }

    pub fn tell_parent(&self, message: Message, cx: &mut Context) {
        if let Some(parent) = &self.parent {
            cx.links.send(parent.link, message);
        }
    }

    pub fn change_demand(&mut self, changes: &[DemandChange], cx: &mut Context) {
        self.uplinks().for_each(|uplink| uplink.inlet.change_demand(changes, cx.links));
    }

    pub fn reach(&mut self, position: Position, cx: &mut Context) {
        if let Some(parent) = &mut self.parent {
            parent.inlet.reach(position, cx.links);
        }
    }

    pub fn set_intent(&mut self, intent: Intent, router: &mut Router, cx: &mut Context) {
        for uplink in self.uplinks() {
            let report = Report { delay: (uplink.round_trip / 2).into(), ..intent.report.clone() };
            if report != uplink.reported {
                uplink.reported = report.clone();
                cx.links.send(uplink.link, Message::Report(Box::new(report)));
            }
        }
        let rank_before = self.intent.as_ref().map(|before| before.report.rank);
        if rank_before.is_some_and(|before| before != intent.report.rank) {
            self.end_search(cx);
            self.planner.review_soon(cx.now(), cx.local);
        }
        self.intent = Some(intent);
        self.advance(router, cx);
    }

    /// Stops moving, and tells the parent that its seat is free for one of our children.
    pub fn begin_leaving(&mut self, cx: &mut Context) {
        self.end_search(cx);
        self.drop_next(cx);
        self.tell_parent(Message::Leaving, cx);
    }

    /// Cancels a leaving. The seat has been given up already, so it must find another.
    pub fn stay(&mut self) {
        if let Some(parent) = self.parent() {
            self.planner.give_notice(Notice::Displaced(parent.clone()));
        }
    }

    /// Drops out of the tree.
    pub fn stop(&mut self, router: &mut Router, cx: &mut Context) {
        self.end_search(cx);
        self.drop_next(cx);
        self.planner.backups.clear();
        self.planner.forget_need();
        if let Some(parent) = self.parent.take() {
            cx.links.close(parent.link);
            router.interrupt(StaleCause::ParentLost);
        }
    }

    fn end_search(&mut self, cx: &mut Context) {
        if let Some(search) = self.search.take() {
            search.end(None, cx);
            cx.local.reshape();
        }
    }

    fn drop_next(&mut self, cx: &mut Context) {
        if let Some(next) = self.next.take() {
            cx.links.close(next.link);
            self.planner.retry(self.parent.is_some(), cx.now(), cx.local);
            cx.local.reshape();
        }
    }

    fn lose_parent(&mut self, was_silent: bool, router: &mut Router, cx: &mut Context) {
        let Some(parent) = self.parent.take() else { return };
        cx.links.close(parent.link);
        router.interrupt(StaleCause::ParentLost);
        self.planner.lose(parent.place, was_silent, cx.now());
        self.end_search(cx);
        cx.local.reshape();
    }

    pub fn opened(&mut self, link: LinkId, peer: PeerId, cx: &mut Context) {
        if let Some(search) = &mut self.search {
            search.opened(link, peer, cx);
        }
    }

    pub fn closed(&mut self, link: LinkId, router: &mut Router, cx: &mut Context) {
        if self.parent.as_ref().is_some_and(|parent| parent.link == link) {
            self.lose_parent(false, router, cx);
        } else if self.next.as_ref().is_some_and(|next| next.link == link) {
            self.drop_next(cx);
        } else if let Some(search) = &mut self.search {
            search.closed(link, cx);
        }
        self.advance(router, cx);
    }

    pub fn receive(
        &mut self,
        link: LinkId,
        message: Message,
        router: &mut Router,
        cx: &mut Context,
    ) -> Result<(), Malformed> {
        if self.uplinks().any(|uplink| uplink.link == link) {
            let is_routine = matches!(message, Message::Flow(_) | Message::Beat);
            self.receive_from_parent(link, message, router, cx)?;
            if is_routine && self.next.is_none() {
                return Ok(());
            }
        } else if let Some(search) = &mut self.search
            && let Some(outcome) = search.receive(link, message, cx)?
        {
            self.conclude(outcome, router, cx)?;
        }
        self.advance(router, cx);
        Ok(())
    }

    /// Counts its parents' silence from `now`, since this process was not running.
    pub fn reset_silence(&mut self, now: Instant) {
        self.uplinks().for_each(|uplink| uplink.heard = now);
    }

    pub fn tick(&mut self, router: &mut Router, cx: &mut Context) {
        let now = cx.now();
        let is_silent = |uplink: &&Uplink| now - uplink.heard >= PARENT_SILENCE;
        if let Some(parent) = self.parent.as_ref().filter(is_silent) {
            cx.links.abort(parent.link);
            self.lose_parent(true, router, cx);
        }
        if self.next.as_ref().filter(is_silent).is_some() {
            self.drop_next(cx);
        }
        self.advance(router, cx);
        self.watch(cx);
    }

    /// Sets the timer that finds a silent parent, and has the parent check that we can be dialled.
    pub fn watch(&mut self, cx: &mut Context) {
        self.uplinks().for_each(|uplink| cx.timer.wake_around(uplink.heard + PARENT_SILENCE));
        let now = cx.now();
        if self.parent.is_some() && cx.local.can_relay() && cx.local.fitness.wants_check(now) {
            self.tell_parent(Message::Check, cx);
        }
    }
}

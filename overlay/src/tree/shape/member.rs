//! A process's attachment to a tree whose home is elsewhere.
//!
//! It has at most one parent that feeds it, and during a move one more that is about to. It keeps
//! the old until the new can take over, so only a failure makes it miss anything.

use std::time::Duration;

use super::{
    CHILD_BEAT, MAX_DEPTH, PARENT_SILENCE,
    plan::Plan,
    search::{Outcome, Search},
};
use crate::{
    peer::{Io, LinkId, Output},
    time::Instant,
    tree::flow::{HomeClock, Inlet, Router, Shift, Surroundings},
    wire::{
        Address, Cause, Contact, HomeId, Malformed, Message, PeerId, Place, Position, Probe, Rank,
        Report,
    },
};

/// How long a new parent has to be ready to take over.
const MOVE_WITHIN: Duration = Duration::from_secs(8);

/// How long searches must fail before that means no room: if everybody answered, and if not.
const SURELY_FULL: Duration = Duration::from_millis(1500);
const PROBABLY_FULL: Duration = Duration::from_secs(10);

/// The most wants that a probe lists.
const PROBE_WANTS: usize = 16;

/// How many ancestors are told of a newcomer with room.
const SPARE_LEVELS: u8 = 2;

struct Uplink {
    link: LinkId,
    /// The parent's place.
    place: Place,
    round_trip: Duration,
    inlet: Inlet,
    clock: HomeClock,
    /// What the parent was last told about us.
    told: Report,
    joined: Instant,
    heard: Instant,
    beat: Instant,
}

impl Uplink {
    fn contact(&self) -> &Contact {
        self.place.path.last().expect("a path is checked on arrival")
    }
}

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

    /// Drops out of the tree.
    pub fn stop(&mut self, router: &mut Router, io: &mut Io) {
        self.end_search(io);
        self.drop_next(io);
        self.plan.backups.clear();
        self.plan.forget_need();
        if let Some(parent) = self.parent.take() {
            io.close(parent.link);
            router.interrupt(Cause::ParentLost);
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

    fn lose_parent(&mut self, router: &mut Router, io: &mut Io) {
        let Some(parent) = self.parent.take() else { return };
        io.close(parent.link);
        router.interrupt(Cause::ParentLost);
        self.plan.lose(parent.place, io.now());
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
            self.lose_parent(router, io);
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

    fn receive_from_parent(
        &mut self,
        link: LinkId,
        message: Message,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        let is_current = self.parent.as_ref().is_some_and(|parent| parent.link == link);
        let uplink = if is_current { &mut self.parent } else { &mut self.next };
        let Some(uplink) = uplink else { return Ok(()) };
        uplink.heard = io.now();
        if io.now() - uplink.beat >= CHILD_BEAT {
            uplink.beat = io.now();
            io.send(link, Message::Beat);
        }
        match message {
            Message::Flow(frame) => {
                let gap = uplink.inlet.receive(&frame, router, &mut uplink.clock, io)?;
                if gap == Some(Cause::Lagged) {
                    io.stumble();
                }
                if gap.is_some() {
                    self.promote_unready(router, io);
                }
            }
            Message::Place(place) => {
                check_path(&place, io)?;
                if place.epoch != uplink.place.epoch {
                    if io.has_just_thawed() {
                        return Err(Malformed("a new clock, read too late to trust"));
                    }
                    uplink.clock = HomeClock::new(io.now(), place.clock);
                }
                if place.delay.get() > uplink.place.delay.get() + Duration::from_millis(3) {
                    self.plan.review_soon(io);
                }
                uplink.place = *place;
                io.reshape();
            }
            Message::Move(notice) if is_current => self.plan.give_notice(notice),
            Message::Move(_) => self.drop_next(io),
            Message::Suggest(peer) => self.plan.suggest(peer, io),
            Message::Checked(is_dialable) => {
                io.fitness.checked(is_dialable);
                io.reshape();
            }
            Message::Beat => {}
            _ => return Err(Malformed("a message that no parent sends")),
        }
        Ok(())
    }

    /// There is no whole flow left to take over from, so the next parent starts afresh.
    fn promote_unready(&mut self, router: &Router, io: &mut Io) {
        if let Some(mut next) = self.next.take() {
            next.inlet.restart(router, io);
            self.promote(next, io);
        }
    }

    fn promote(&mut self, uplink: Uplink, io: &mut Io) {
        let Report { rank, room, .. } = uplink.told;
        if self.is_new() && room && rank < Rank::Reluctant {
            io.send(
                uplink.link,
                Message::Spare { contact: io.me.clone(), rank, levels: SPARE_LEVELS },
            );
        }
        if let Some(old) = self.parent.replace(uplink) {
            io.close(old.link);
        }
        self.plan.settle(io);
        io.emit(Output::Attached(self.home));
        io.reshape();
    }

    fn conclude(
        &mut self,
        outcome: Outcome,
        router: &Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        if let Outcome::Joined { place, .. } = &outcome {
            check_path(place, io)?;
        }
        let (Some(mut search), Some(wishes)) = (self.search.take(), &self.wishes) else {
            return Ok(());
        };
        self.plan.home = search.home.take().or(self.plan.home.take());
        if let (Some(parent), Some(round_trip)) = (&mut self.parent, search.parents_round_trip()) {
            // A delay can only be measured too high, so a rise is believed slowly.
            parent.round_trip = round_trip.min((parent.round_trip * 3 + round_trip) / 4);
            self.plan.keep_backups(&search, &parent.contact().peer, io);
        }
        let mut kept = None;
        match outcome {
            Outcome::Joined { link, place, round_trip } => {
                let (now, clock) = (io.now(), HomeClock::new(io.now(), place.clock));
                let (inlet, told) = (Inlet::open(link, router, io), wishes.report.clone());
                let next = Uplink {
                    link,
                    place,
                    round_trip,
                    inlet,
                    clock,
                    told,
                    joined: now,
                    heard: now,
                    beat: now,
                };
                self.plan.keep_backups(&search, &next.contact().peer, io);
                self.next = Some(next);
                kept = Some(link);
            }
            Outcome::Better(peer) => self.plan.confirm(peer, io),
            Outcome::Stay => self.plan.review_later(io),
            Outcome::Nowhere { is_certain } => {
                let enough = if is_certain { SURELY_FULL } else { PROBABLY_FULL };
                self.finds_no_room = self.parent.is_none()
                    && search.home_answered()
                    && self.plan.unmet_for(io.now()) >= enough;
                self.plan.retry(self.parent.is_some(), io);
            }
        }
        search.end(kept, io);
        io.reshape();
        Ok(())
    }

    /// Takes every step that is possible now.
    fn advance(&mut self, router: &mut Router, io: &mut Io) {
        self.advance_move(router, io);
        let Some(wishes) = self.wishes.as_ref().filter(|wishes| wishes.is_seeking) else { return };
        if self.next.is_some() {
            return;
        }
        let parent = self.parent.as_ref().map(|parent| &parent.place);
        let rank = wishes.report.rank;
        if self.plan.is_in_need(parent, rank, io.now())
            && let Some(search) = self.search.take_if(|search| search.is_optional())
        {
            search.end(None, io);
        }
        if self.search.is_none() {
            if io.now() < self.plan.search_at {
                return io.wake_at(self.plan.search_at);
            }
            let quest = self.plan.quest(parent, &wishes.other_parents, io);
            let wants = router.demand.keys().take(PROBE_WANTS).map(|key| router.demand.want(key));
            let probe = Probe { home: self.home, rank, wants: wants.collect() };
            self.search = Some(Search::begin(quest, probe, router.progress.position.epoch, io));
        }
        if let Some(outcome) = self.search.as_mut().and_then(|it| it.advance(&wishes.report, io)) {
            self.conclude(outcome, router, io).expect("only a join is checked");
        }
    }

    fn advance_move(&mut self, router: &mut Router, io: &mut Io) {
        let Some(next) = &mut self.next else { return };
        let Some(parent) = self.parent.as_mut().filter(|_| router.is_whole) else {
            return self.promote_unready(router, io);
        };
        if next.inlet.is_broken() || io.now() - next.joined >= MOVE_WITHIN {
            self.drop_next(io);
        } else if !next.inlet.take_over(&mut parent.inlet, router, io) {
            io.wake_around(next.joined + MOVE_WITHIN);
        } else if let Some(next) = self.next.take() {
            self.promote(next, io);
        }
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
            self.lose_parent(router, io);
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

/// Refuses a path that leads through us, which is how a cycle of moves is found and broken.
fn check_path(place: &Place, io: &Io) -> Result<(), Malformed> {
    if place.path.is_empty() || place.path.len() > MAX_DEPTH {
        Err(Malformed("a path that is empty or too long"))
    } else if place.path.iter().any(|contact| contact.peer == io.me.peer) {
        Err(Malformed("a path that leads through us"))
    } else {
        Ok(())
    }
}

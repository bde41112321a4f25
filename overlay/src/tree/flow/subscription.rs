//! A local subscriber: reads an outlet's flow as a child would, and turns it into events.
//!
//! It says `Live` only when it has missed nothing since its first values and the home's last mark
//! is recent, and `Stale` as soon as either fails.

use std::{collections::BTreeSet, mem, ops::Range};

use super::{Entry, HomeClock, OutletId, Router, shown::Shown};
use crate::{
    model::{ItemName, Lane, Sample, Selector, Tolerance, Version},
    peer::{Io, Output, SubscriptionId},
    time::Instant,
    wire::{PeerId, Position, Request, StaleCause, Ticket, Want, flow::Signal},
};

/// The most items in one request for a refresh, which keeps it within a frame.
const REFRESHES_PER_MARK: usize = 2048;

/// What a subscriber is told.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Event {
    /// An item has this value.
    Value { item: ItemName, sample: Sample },
    /// An item is gone.
    Deleted { item: ItemName, version: Version },
    /// An item's publisher has missed its own deadline.
    Silent { item: ItemName },
    /// The promise holds from here, under this parent.
    Live { parent: PeerId, depth: usize },
    /// The promise is off until the next `Live`.
    Stale(StaleCause),
    /// The subscription cannot be served, and has ended.
    Refused(Refusal),
}

/// Why a subscription cannot be served.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// No peer in the tree has a seat for it.
    NoRoom,
    /// The tree has as many lanes, patterns, wants or views as it may.
    Limit,
    /// A view of this item has grown past the limits on following links.
    TooLarge(ItemName),
}

/// A change to a running subscription.
#[derive(Clone, Debug)]
pub(crate) enum Amendment {
    /// How far its copies may drift.
    Tolerance(Tolerance),
    /// Which items, and which views of them.
    Selectors(Vec<Selector>),
}

/// What a subscription needs to know of the process's place in the tree.
pub(crate) struct Surroundings<'a> {
    pub parent: &'a PeerId,
    pub depth: usize,
    pub clock: HomeClock,
    /// The run of the home that `clock` follows.
    pub epoch: u64,
}

#[derive(PartialEq)]
enum Standing {
    Starting,
    Live(PeerId),
    Stale(StaleCause),
    Refused,
}

/// Which items a subscription is shown, and which of their updates.
struct Terms {
    /// In order, each once.
    selectors: Vec<Selector>,
    lane: Lane,
}

impl Terms {
    fn new(selectors: &[Selector], tolerance: Tolerance) -> Self {
        let selectors = BTreeSet::from_iter(selectors).into_iter().cloned().collect();
        Self { selectors, lane: tolerance.into() }
    }

    fn wants(&self) -> impl Iterator<Item = Want> {
        self.selectors.iter().map(|selector| Want { selector: selector.clone(), lane: self.lane })
    }

    fn request(&self, outlet: OutletId, first: Ticket, router: &mut Router) {
        for (ticket, want) in (first..).zip(self.wants()) {
            router.want(outlet, &Request { ticket, want, alias: 0, first_values: true });
        }
    }
}

pub(crate) struct Subscription {
    pub id: SubscriptionId,
    pub outlet: OutletId,
    pub tolerance: Tolerance,
    /// What is being shown, which has the lane of `tolerance` except during a change.
    terms: Terms,
    /// The terms whose demand is on its way, held by an outlet that is never read.
    next: Option<(Terms, OutletId)>,
    /// The tickets of the latest requests, whether any has begun, and how many are not ready.
    tickets: Range<Ticket>,
    has_begun: bool,
    unready: usize,
    shown: Shown,
    mark: Option<Instant>,
    standing: Standing,
    /// Whether to say `Live` even if it is live already.
    owes_live: bool,
    owes_refresh: bool,
    events: Vec<Event>,
}

impl Subscription {
    pub fn new(
        id: SubscriptionId,
        selectors: Vec<Selector>,
        tolerance: Tolerance,
        router: &mut Router,
        io: &Io,
    ) -> Self {
        let mut subscription = Self {
            id,
            outlet: router.add_local_outlet(io.config.backlog),
            tolerance,
            terms: Terms::new(&selectors, tolerance),
            next: None,
            tickets: 0..0,
            has_begun: false,
            unready: 0,
            shown: Shown::default(),
            mark: None,
            standing: Standing::Starting,
            owes_live: false,
            owes_refresh: false,
            events: Vec::new(),
        };
        subscription.ask(router);
        subscription
    }

    pub fn close(mut self, router: &mut Router) {
        self.cancel_change(router);
        router.remove_outlet(self.outlet);
    }

    pub fn is_refused(&self) -> bool {
        self.standing == Standing::Refused
    }

    /// The selectors that it was last given.
    pub fn selectors(&self) -> &[Selector] {
        &self.next.as_ref().map_or(&self.terms, |(next, _)| next).selectors
    }

    /// Asks for every selector afresh.
    fn ask(&mut self, router: &mut Router) {
        self.unready = self.terms.selectors.len();
        self.tickets = self.tickets.end..self.tickets.end + self.unready as Ticket;
        self.has_begun = false;
        router.resume(self.outlet, Position::default());
        self.terms.request(self.outlet, self.tickets.start, router);
    }

    /// Changes the terms. The old ones are shown until the new have reached this process.
    pub fn amend(&mut self, amendment: Amendment, router: &mut Router) {
        let terms = match amendment {
            Amendment::Selectors(selectors) => Terms::new(&selectors, self.tolerance),
            Amendment::Tolerance(tolerance) => {
                self.tolerance = tolerance;
                Terms::new(self.selectors(), tolerance)
            }
        };
        self.cancel_change(router);
        let holder = router.add_local_outlet(0);
        terms.request(holder, 0, router);
        self.next = Some((terms, holder));
    }

    fn cancel_change(&mut self, router: &mut Router) {
        if let Some((_, holder)) = self.next.take() {
            router.remove_outlet(holder);
        }
    }

    /// Completes a change of terms if it can, and says whether one is still under way.
    pub fn switch_if_ready(&mut self, router: &mut Router) -> bool {
        let Some((next, _)) = &mut self.next else { return false };
        // A want that is gone was refused, and asking again is how the subscriber hears of it.
        let is_settled =
            |want| router.demand.key(&want).is_none_or(|key| router.demand.is_ready(key));
        // The new lane must begin as the old one ends, which it cannot behind a backlog.
        if !next.wants().all(is_settled) || !router.has_room(self.outlet) {
            return true;
        }
        self.terms.wants().for_each(|want| router.unwant(self.outlet, &want));
        if next.selectors != self.terms.selectors {
            self.shown.keep_only(&next.selectors);
        }
        mem::swap(&mut self.terms, next);
        self.owes_live = true;
        self.ask(router);
        self.cancel_change(router);
        false
    }

    /// Reads a frame of its outlet, and says whether that made it ask the router for anything.
    pub fn read(&mut self, frame: Vec<Entry>, router: &mut Router) -> bool {
        let tickets = self.tickets.clone();
        self.shown.warm(frame.len());
        // Collected in the frame's own memory, until a signal makes events that others must follow.
        let first = frame.into_iter().filter_map(|entry| {
            match entry {
                Entry::Update(slot, item, change) => match self.shown.show(slot, item, change) {
                    event if self.events.is_empty() => return event,
                    event => self.events.extend(event),
                },
                Entry::Signal(signal) => self.signal(signal, router),
            }
            None
        });
        let first = first.collect();
        let rest = mem::replace(&mut self.events, first);
        self.events.extend(rest);
        tickets != self.tickets
    }

    fn signal(&mut self, signal: Signal, router: &mut Router) {
        match signal {
            Signal::AsOf(position) => self.shown.epoch = position.epoch,
            Signal::Mark(mark) => (self.mark, self.owes_refresh) = (Some(mark), true),
            Signal::Begin(ticket) if self.tickets.contains(&ticket) && !self.has_begun => {
                self.has_begun = true;
                self.shown.counts_versions = self.terms.lane.bounds().versions.is_some();
                self.shown.start_round();
            }
            Signal::Ready(ticket) if self.tickets.contains(&ticket) => {
                self.unready -= 1;
                if self.unready == 0 {
                    self.shown.end_round(&self.terms.selectors, &mut self.events);
                    self.owes_refresh = true;
                }
            }
            Signal::Refused(ticket) if self.tickets.contains(&ticket) => {
                self.refuse(Refusal::Limit)
            }
            Signal::Gap(cause) => {
                self.mark = None;
                self.go_stale(cause);
                self.ask(router);
            }
            _ => {}
        }
    }

    fn refuse(&mut self, refusal: Refusal) {
        if mem::replace(&mut self.standing, Standing::Refused) != Standing::Refused {
            self.events.push(Event::Refused(refusal));
        }
    }

    /// Says `Stale` unless it has, or again when the news is worse than mere lateness.
    fn go_stale(&mut self, cause: StaleCause) {
        let is_news = match self.standing {
            Standing::Starting => matches!(cause, StaleCause::Lagged | StaleCause::LaggedAbove),
            Standing::Refused => false,
            Standing::Live(_) => true,
            Standing::Stale(known) => {
                known != cause && (known == StaleCause::Late || cause == StaleCause::NoRoom)
            }
        };
        if is_news {
            self.standing = Standing::Stale(cause);
            self.events.push(Event::Stale(cause));
        }
    }

    /// The process finds no seat. A newcomer is refused; one that has been live keeps trying.
    pub fn find_no_room(&mut self) {
        match self.standing {
            Standing::Starting => self.refuse(Refusal::NoRoom),
            _ => self.go_stale(StaleCause::NoRoom),
        }
    }

    /// Decides between live and stale, and sets a timer for when the last mark grows old.
    pub fn judge(&mut self, surroundings: Option<&Surroundings>, io: &mut Io) {
        let here = surroundings.filter(|here| here.epoch == self.shown.epoch);
        let age = here.zip(self.mark).map(|(here, mark)| here.clock.age(io.now(), mark));
        let time_left = age.and_then(|age| io.config.stale_after.checked_sub(age));
        let (Some(here), Some(time_left)) = (here, time_left) else {
            if let Standing::Live(_) = self.standing {
                self.go_stale(StaleCause::Late);
            }
            return;
        };
        io.wake_around(io.now() + time_left);
        let is_current = matches!(&self.standing, Standing::Live(parent) if parent == here.parent);
        let is_complete = self.unready == 0 && self.shown.ahead.is_empty();
        if is_complete && !self.is_refused() && (!is_current || self.owes_live) {
            (self.standing, self.owes_live) = (Standing::Live(here.parent.clone()), false);
            self.events.push(Event::Live { parent: here.parent.clone(), depth: here.depth });
        }
    }

    /// The items to ask the home to send on the whole lane. Asked again at each mark until it has.
    pub fn take_refresh(&mut self) -> Option<(Lane, Vec<(Selector, Version)>)> {
        let ahead = self.shown.ahead.iter().take(REFRESHES_PER_MARK);
        let items = ahead.map(|(item, version)| (item.into(), *version));
        (mem::take(&mut self.owes_refresh) && !self.shown.ahead.is_empty())
            .then(|| (self.terms.lane, items.collect()))
    }

    /// Hands over the events so far, asking to be told when they are consumed if `receipt` is set.
    pub fn deliver(&mut self, receipt: bool, io: &mut Io) {
        if receipt || !self.events.is_empty() {
            let events = mem::take(&mut self.events);
            io.emit(Output::Events { subscription: self.id, events, receipt });
        }
    }
}

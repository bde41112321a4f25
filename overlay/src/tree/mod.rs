//! Push trees: one process's part in one home's tree.
//!
//! The home decides and relays route. [`home`] filters writes into lanes, [`flow`] carries the
//! updates, and [`shape`] decides who feeds whom. A `Tree` joins the three.

mod flow;
mod home;
mod leaving;
mod local;
mod parent;
mod shape;

use std::{collections::BTreeMap, mem};

pub(crate) use flow::Amendment;
pub use flow::{Event, MAX_PATTERNS, MAX_WANTS, Refusal, Viewer};
pub use home::MAX_VIEWS;
pub(crate) use home::Shelf;
pub(crate) use shape::{Fitness, Seats};

use self::{
    flow::{Frame, OutletId, Router, Subscription},
    home::Home,
    shape::{Children, Member, Wishes},
};
use crate::{
    items::{PublisherProgress, RunState, Save, StoredItem},
    link::LinkId,
    model::{ItemName, Lane, Selector, Version},
    peer::{Io, Role, SubscriptionId},
    time::Instant,
    wire::{
        Address, Contact, Delay, HomeId, Malformed, Message, PeerId, Place, Rank, Report, Write,
        flow::NumberedName,
    },
};

/// The most of a peer's own subscriptions that it reports for `status`.
const REPORTED_SUBSCRIPTIONS: usize = 256;

enum Source {
    Home(Box<Home>),
    Member(Box<Member>),
}

/// Who reads an outlet.
#[derive(Clone, Copy)]
enum Reader {
    Child(LinkId),
    Local(SubscriptionId),
}

pub(crate) struct Tree {
    pub id: HomeId,
    router: Router,
    source: Source,
    pub children: Children,
    subscriptions: BTreeMap<SubscriptionId, Subscription>,
    readers: BTreeMap<OutletId, Reader>,
    /// Whether the process belongs in the tree even with no subscription.
    pub is_standing: bool,
    leave_by: Option<Instant>,
    /// The place that the children were last told of.
    announced: Option<Place>,
    /// The last mark passed on, and when that or a beat was.
    spoke: (Option<Instant>, Instant),
    is_amending: bool,
    /// Whether an input has touched the tree since it was last flushed.
    pub is_stirred: bool,
    /// When it next needs a tick. A process may be in many trees, and ticks only those that are due.
    pub deadline: Instant,
}

impl Tree {
    fn new(id: HomeId, router: Router, source: Source) -> Self {
        Self {
            id,
            router,
            is_standing: matches!(source, Source::Home(_)),
            source,
            children: Children::default(),
            subscriptions: BTreeMap::new(),
            readers: BTreeMap::new(),
            leave_by: None,
            announced: None,
            spoke: Default::default(),
            is_amending: false,
            is_stirred: true,
            deadline: Instant(0),
        }
    }

    pub fn at_home(
        id: HomeId,
        recovered: RunState,
        applied: Vec<PublisherProgress>,
        io: &mut Io,
    ) -> Self {
        let home = Home::new(recovered.watermarks, applied, io);
        Self::new(id, Router::at_home(recovered.epoch), Source::Home(Box::new(home)))
    }

    pub fn elsewhere(id: HomeId, entries: Vec<Address>, home: Option<Contact>) -> Self {
        Self::new(id, Router::default(), Source::Member(Box::new(Member::new(id, entries, home))))
    }

    fn home(&mut self) -> Option<(&mut Home, &mut Router)> {
        match &mut self.source {
            Source::Home(home) => Some((home, &mut self.router)),
            Source::Member(_) => None,
        }
    }

    fn member(&self) -> Option<&Member> {
        match &self.source {
            Source::Home(_) => None,
            Source::Member(member) => Some(member),
        }
    }

    pub fn parent(&self) -> Option<&Contact> {
        self.member()?.parent()
    }

    pub fn backups(&self) -> &[Contact] {
        self.member().map_or(&[], Member::backups)
    }

    pub fn is_arriving(&self) -> bool {
        self.member().is_some_and(Member::is_arriving)
    }

    pub fn is_wanted(&self) -> bool {
        self.is_standing || !self.subscriptions.is_empty()
    }

    pub fn is_leaving(&self) -> bool {
        self.leave_by.is_some()
    }

    pub fn restore(&mut self, record: StoredItem, io: &mut Io) {
        if let Some((home, router)) = self.home() {
            home.restore(record, router, io);
        }
    }

    pub fn write(
        &mut self,
        name: ItemName,
        write: Write,
        io: &mut Io,
    ) -> Result<Option<Version>, &'static str> {
        let (home, router) = self.home().ok_or("this is not the home")?;
        home.write(&mut NumberedName { name, hint: 0 }, write, None, router, io)
    }

    pub fn shelf(&mut self) -> Option<Shelf<'_>> {
        self.home().map(|(home, router)| Shelf { home, router })
    }

    pub fn due_save(&mut self, io: &mut Io) -> Option<Save> {
        self.home().and_then(|(home, router)| home.due_save(router, io))
    }

    pub fn take_save(&mut self) -> Option<Save> {
        self.home().map(|(home, router)| home.take_save(router))
    }

    pub fn saved(&mut self, is_stored: bool, io: &mut Io) {
        if let Some((home, _)) = self.home() {
            home.saved(is_stored, io);
        }
    }

    pub fn opened(&mut self, link: LinkId, peer: PeerId, io: &mut Io) {
        if let Source::Member(member) = &mut self.source {
            member.opened(link, peer, io);
        }
    }

    pub fn closed(&mut self, link: LinkId, role: Role, io: &mut Io) {
        self.shift(io);
        match (role, &mut self.source) {
            (Role::Child(_), _) => self.drop_child(link, io),
            (_, Source::Member(member)) => member.closed(link, &mut self.router, io),
            (_, Source::Home(home)) => home.remove_publisher(link),
        }
    }

    pub fn receive(
        &mut self,
        link: LinkId,
        role: Role,
        message: Message,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        self.shift(io);
        match (role, &mut self.source) {
            (Role::Child(_), source) => {
                // The answer may end a frame, and a batch must not span two.
                if let Source::Home(home) = source {
                    home.end_batch();
                }
                self.receive_from_child(link, message, io)
            }
            (_, Source::Member(member)) => member.receive(link, message, &mut self.router, io),
            (_, Source::Home(home)) => home.receive(link, message, &mut self.router, io),
        }
    }

    /// Passes changes in demand to the source of the updates.
    fn shift(&mut self, io: &mut Io) {
        if !self.router.demand.shifts.is_empty() {
            let shifts = mem::take(&mut self.router.demand.shifts);
            match &mut self.source {
                Source::Home(home) => home.shift(&shifts, &mut self.router, io),
                Source::Member(member) => member.shift(&shifts, io),
            }
        }
    }

    fn refresh(&mut self, lane: Lane, items: Vec<(Selector, Version)>, io: &mut Io) {
        match &mut self.source {
            Source::Home(home) => home.refresh(&lane, &items, &mut self.router),
            Source::Member(member) => member.tell_parent(Message::Refresh { lane, items }, io),
        }
    }

    /// This process was frozen, so the silence of others says nothing of them.
    pub fn forgive(&mut self, now: Instant) {
        self.children.forgive(now);
        if let Source::Member(member) = &mut self.source {
            member.forgive(now);
        }
    }

    pub fn tick(&mut self, io: &mut Io) {
        self.shift(io);
        match &mut self.source {
            Source::Home(home) => home.tick(&mut self.router, io),
            Source::Member(member) => member.tick(&mut self.router, io),
        }
        for link in self.children.tick(&self.router, io) {
            self.drop_child(link, io);
        }
        self.finish_leaving(io);
        // What has arrived is read first, or a subscriber could be called late for our own delay.
        self.flush(io);
        self.beat(io);
        self.judge_subscriptions(io);
    }

    fn rank(&self, io: &Io) -> Rank {
        let lanes = self.subscriptions.values().map(|subscription| subscription.tolerance.into());
        match (&self.source, lanes.min()) {
            (Source::Home(_), _) => Rank::Standing,
            _ if !io.can_relay() => Rank::Leaf,
            (_, Some(lane)) if !self.is_standing => io.fitness.rank(Rank::Relay(lane), io.now()),
            _ => io.fitness.rank(Rank::Standing, io.now()),
        }
    }

    fn report(&self, has_free_seat: bool, io: &Io) -> Report {
        let subscriptions = self.subscriptions.values().flat_map(|subscription| {
            subscription
                .selectors()
                .iter()
                .map(|selector| (selector.clone(), subscription.tolerance))
        });
        let rank = self.rank(io);
        Report {
            contact: io.me.clone(),
            rank,
            room: rank != Rank::Leaf && (has_free_seat || self.children.have_room()),
            feeds: self.children.iter().next().is_some(),
            delay: Delay::default(),
            subscriptions: subscriptions.take(REPORTED_SUBSCRIPTIONS).collect(),
        }
    }

    /// Tells the parent and the children what has changed, and starts any search that is due.
    pub fn reconcile(
        &mut self,
        has_free_seat: bool,
        other_parents: Vec<Contact>,
        may_arrive: bool,
        io: &mut Io,
    ) {
        self.finish_leaving(io);
        self.shift(io);
        let report = self.report(has_free_seat, io);
        let is_seeking = self.is_wanted() && !self.is_leaving() && !io.is_leaving;
        if let Source::Member(member) = &mut self.source {
            let is_seeking = is_seeking && (may_arrive || !member.is_new() || member.is_arriving());
            member.wish(Wishes { report, is_seeking, other_parents }, &mut self.router, io);
            member.watch(io);
            if mem::take(&mut member.finds_no_room) {
                self.subscriptions.values_mut().for_each(Subscription::find_no_room);
            }
        }
        self.announce(io);
        self.flush(io);
        self.beat(io);
        self.judge_subscriptions(io);
    }

    /// Sends all that can be sent, to children and to local subscribers.
    pub fn flush(&mut self, io: &mut Io) {
        loop {
            self.shift(io);
            if mem::take(&mut self.is_amending) {
                for subscription in self.subscriptions.values_mut() {
                    self.is_amending |= subscription.switch_if_ready(&mut self.router);
                }
                self.shift(io);
            }
            if let Source::Home(home) = &mut self.source {
                home.gather_views(&mut self.router, io);
                home.end_batch();
            }
            let mut local = Vec::new();
            let awaited = self.router.flush(|outlet, frame, receipt| {
                match (self.readers.get(&outlet), frame) {
                    (Some(Reader::Child(link)), Frame::Packed(it)) => {
                        io.send_flow(*link, it, receipt)
                    }
                    (Some(Reader::Local(id)), Frame::Plain(it)) => local.push((*id, it, receipt)),
                    _ => {}
                }
            });
            if let (Some(position), Source::Member(member)) = (awaited, &mut self.source) {
                member.reach(position, io);
            }
            let mut has_asked = false;
            for (id, frame, receipt) in local {
                has_asked |= self.read_locally(id, frame, receipt, io);
            }
            if !has_asked {
                break;
            }
        }
        if self.spoke.0 != self.router.progress.mark {
            self.spoke = (self.router.progress.mark, io.now());
        }
        self.is_stirred = false;
    }
}

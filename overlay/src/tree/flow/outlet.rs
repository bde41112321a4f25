//! The sending end of one reader's flow.
//!
//! An open outlet has been given every update on the lanes that it is served. Past its backlog it
//! closes with a `Gap`, and costs nothing more until its reader has caught up and asks again.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    iter::Chain,
    ops::Range,
};

use bit_set::BitSet;

use super::{
    OutletId, WantKey,
    demand::{Demand, Quota},
    outbox::{Entry, FrameBuilder, Outbox},
    router::Progress,
    table::RouteTable,
};
use crate::{
    items::Slot,
    limits::{FIRST_VALUES_BYTES, MAX_LANES},
    link::LinkId,
    model::ItemName,
    time::Instant,
    tree::SubscriptionId,
    wire::{
        LaneId, LaneSet, Position, Request, StaleCause, Ticket,
        flow::{Change, SharedChange, Signal},
    },
};

/// Who reads an outlet.
#[derive(Clone, Copy, Default)]
pub(crate) enum Reader {
    Child(LinkId),
    Local(SubscriptionId),
    /// The outlet only holds demand.
    #[default]
    Nobody,
}

pub(super) struct Asked {
    pub ticket: Ticket,
    first_values: bool,
}

/// A scan of the table for one want's first values.
struct Scan {
    key: WantKey,
    ticket: Ticket,
    slots: Chain<Range<Slot>, Range<Slot>>,
}

#[derive(Default)]
pub(super) struct Outlet {
    pub reader: Reader,
    pub wants: BTreeMap<WantKey, Asked>,
    pub quota: Quota,
    /// The wants that are not served yet, because the router has no first values for them.
    waiting: BTreeSet<WantKey>,
    scans: VecDeque<Scan>,
    /// Where a gap cut the first values short. The next begin there and go round, so that a reader
    /// who is slower than the feed still comes to every item.
    cut_short: Option<(WantKey, Slot)>,
    /// The position that the router must reach before the reader is sent anything. The reader has come
    /// that far under another parent, and must not be sent older values.
    pub resume_at: Option<Position>,
    /// A position that the reader wants to hear of when we pass it.
    pub awaited: Option<Position>,
    is_open: bool,
    /// The reader's number for each of our lanes.
    aliases: Vec<LaneId>,
    /// The slots whose names the reader knows.
    pub named: BitSet,
    /// The last `Step` or `AsOf` written, and the last lanes.
    context: Option<Signal>,
    lanes: LaneSet,
    pub outbox: Outbox,
    backlog: usize,
    /// Updates sent, first values apart.
    pub sent: u64,
    /// Whether it is in the router's queue of outlets to serve.
    pub is_queued: bool,
}

impl Outlet {
    pub fn new(reader: Reader, backlog: usize) -> Self {
        let outbox =
            if let Reader::Child(_) = reader { Outbox::default() } else { Outbox::plain() };
        Self { reader, outbox, aliases: vec![0; MAX_LANES], backlog, ..Self::default() }
    }

    /// Whether it waits for the router to reach a position, or to have a want's first values.
    pub fn is_waiting(&self) -> bool {
        self.resume_at.is_some() || self.awaited.is_some() || !self.waiting.is_empty()
    }

    pub fn ask(&mut self, key: WantKey, request: &Request) {
        self.wants
            .insert(key, Asked { ticket: request.ticket, first_values: request.first_values });
        self.waiting.insert(key);
        self.aliases[usize::from(key.lane)] = request.alias;
        self.lanes = LaneSet::default();
    }

    pub fn forget(&mut self, key: WantKey) -> Option<Asked> {
        self.waiting.remove(&key);
        self.wants.remove(&key)
    }

    /// Refuses a request. A reader that lets refusals pile up unread loses the later ones.
    pub fn refuse(&mut self, ticket: Ticket) {
        if self.outbox.len() < self.backlog + FIRST_VALUES_BYTES {
            self.outbox.boundary();
            self.outbox.signal(Signal::Refused(ticket));
        }
    }

    pub fn interrupt(&mut self, cause: StaleCause) {
        if self.is_open {
            self.is_open = false;
            self.waiting.clear();
            let cut = self.scans.drain(..).next();
            self.cut_short = cut.map(|mut scan| (scan.key, scan.slots.next().unwrap_or(0)));
            self.outbox.signal(Signal::Gap(cause));
        }
    }

    /// Starts the home's batch `step` if it is not started, and says whether to write to it.
    #[inline]
    fn begin_batch(&mut self, step: u64) -> bool {
        if self.is_open && !matches!(self.context, Some(Signal::Step(begun)) if begun == step) {
            if self.outbox.len() > self.backlog {
                self.interrupt(StaleCause::Lagged);
            } else {
                self.set_context(Signal::Step(step));
            }
        }
        self.is_open
    }

    fn set_context(&mut self, context: Signal) {
        self.outbox.boundary();
        self.outbox.signal(context);
        self.context = Some(context);
    }

    #[inline]
    pub fn update(
        &mut self,
        step: u64,
        item: (Slot, &ItemName),
        lanes: LaneSet,
        shared: &mut SharedChange,
    ) {
        if self.begin_batch(step) {
            self.sent += 1;
            self.write(item, lanes, shared);
        }
    }

    pub fn mark(&mut self, step: u64, mark: Instant) {
        if self.begin_batch(step) {
            self.outbox.signal(Signal::Mark(mark));
        }
    }

    #[inline(always)]
    fn write(
        &mut self,
        (slot, name): (Slot, &ItemName),
        lanes: LaneSet,
        shared: &mut SharedChange,
    ) {
        let packer = match &mut self.outbox.builder {
            FrameBuilder::Packed(packer) => packer,
            FrameBuilder::Plain { entries, bytes } => {
                *bytes += size_of::<Entry>() + shared.weight();
                return entries.push(Entry::Update(slot, name.clone(), shared.change.clone()));
            }
        };
        if self.named.insert(slot as usize) {
            packer.name(slot, name);
        }
        if lanes != self.lanes {
            self.lanes = lanes;
            packer.lanes(lanes.iter().map(|lane| self.aliases[usize::from(lane)]));
        }
        packer.change(slot, shared);
    }

    /// Whether so little waits that a request would be answered at once.
    pub fn has_room(&self) -> bool {
        self.outbox.len() < FIRST_VALUES_BYTES.min(self.backlog / 2).max(1)
    }

    /// Answers whatever requests can be answered at `progress`, as far as there is room.
    pub fn serve(
        &mut self,
        id: OutletId,
        progress: &Progress,
        table: &RouteTable,
        demand: &mut Demand,
    ) {
        if !self.has_room() || self.resume_at.is_some_and(|at| !progress.has_passed(at)) {
            return;
        }
        let as_of = Signal::AsOf(progress.position);
        if self.resume_at.take().is_some() {
            self.is_open = true;
            self.set_context(as_of);
            if let Some(mark) = progress.mark {
                self.outbox.signal(Signal::Mark(mark));
            }
        }
        if self.awaited.take_if(|at| progress.has_passed(*at)).is_some() && self.is_open {
            self.set_context(as_of);
        }
        if !self.is_open {
            return;
        }
        let mut begun: Vec<_> =
            self.waiting.iter().filter(|key| demand.is_ready(**key)).copied().collect();
        let passed = begun.partition_point(|key| self.cut_short.is_some_and(|(cut, _)| *key < cut));
        begun.rotate_left(passed);
        if self.context != Some(as_of) && !(begun.is_empty() && self.scans.is_empty()) {
            self.set_context(as_of);
        }
        for key in begun {
            self.waiting.remove(&key);
            let Asked { ticket, first_values } = self.wants[&key];
            let interest = demand.interest_mut(key.interest);
            interest.route(id, key.lane);
            self.outbox.signal(Signal::Begin(ticket));
            let span = if first_values { table.span(&interest.selector) } else { 0..0 };
            let cut = self.cut_short.filter(|(cut, slot)| *cut == key && span.contains(slot));
            let from = cut.map_or(span.start, |(_, slot)| slot);
            let slots = (from..span.end).chain(span.start..from);
            self.scans.push_back(Scan { key, ticket, slots });
        }
        self.scan(table);
    }

    /// Writes first values. Updates flow meanwhile, so an item that the scan has passed, or that
    /// is made after it began, is kept current like any other.
    fn scan(&mut self, table: &RouteTable) {
        while let Some(mut scan) = self.scans.pop_front() {
            if self.wants.get(&scan.key).is_none_or(|asked| asked.ticket != scan.ticket) {
                continue;
            }
            while let Some(slot) = scan.slots.next() {
                self.first_value(table, slot, scan.key);
                if !self.has_room() {
                    return self.scans.push_front(scan);
                }
            }
            self.outbox.signal(Signal::Ready(scan.ticket));
        }
    }

    pub fn is_scanning(&self) -> bool {
        self.resume_at.is_none() && !self.scans.is_empty()
    }

    fn first_value(&mut self, table: &RouteTable, slot: Slot, key: WantKey) {
        if let Some((name, item)) = table.items.get(slot)
            && item.interests.contains(&key.interest)
            && let Some(sample) = item.values.get(key.lane)
        {
            let lanes = LaneSet::of(key.lane);
            self.outbox.boundary();
            self.write((slot, name), lanes, &mut SharedChange::new(&Change::Value(sample.clone())));
            if table.silent(slot).contains(key.lane) {
                self.write((slot, name), lanes, &mut SharedChange::new(&Change::Silent));
            }
        }
    }
}

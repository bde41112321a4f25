//! The root of a tree: orders writes, decides which lanes each one breaks, and issues marks.

mod diffs;
mod filter;
mod intake;
mod lanes;
mod schedule;
mod sessions;
mod strong;
mod views;

use std::{collections::BTreeMap, time::Duration};

use foldhash::{HashMap, HashSet};

pub(crate) use strong::Shelf;
pub use views::MAX_VIEWS;

use self::{
    filter::Band,
    schedule::{Duty, Schedule},
    sessions::Sessions,
    views::Views,
};
use super::flow::Router;
use crate::{
    collections::BitSet,
    items::{Journal, PublisherProgress, Save, Slot, StoredItem, UNWRITABLE, Watermarks},
    limits::MAX_ITEMS,
    model::{Differ, ItemName, Patch, Sample, Selector, Version},
    peer::Io,
    time::Instant,
    wire::{
        LaneId, LaneSet, Message, Patched, Write,
        flow::{Change, NumberedName, Packer, SharedChange},
    },
};

/// How often the home issues a mark.
pub(super) const MARK_EVERY: Duration = Duration::from_secs(1);

/// A batch is ended once it may weigh this much, so that it fits a frame on any link.
const BATCH_BYTES: usize = 256 << 10;

/// The most that an update takes in a frame apart from its name and value: chiefly its lanes.
const UPDATE_BYTES: usize = 320;

/// A page of a read is ended at the first chance past this size.
const PAGE_BYTES: usize = 256 << 10;

struct Current {
    sample: Sample,
    band: Band,
}

pub(super) struct Home {
    /// Each item's latest write, by its slot in the router's table.
    current: Vec<Option<Current>>,
    /// How often items are expected to be written, for those whose publisher has said.
    expected: HashMap<Slot, Duration>,
    /// The slots of strong items, and the names that are about to be such.
    strong: BitSet,
    claimed: HashSet<ItemName>,
    /// For large values, whether diffs have lately paid on each lane.
    differs: HashMap<Slot, BTreeMap<LaneId, Differ>>,
    views: Views,
    schedule: Schedule,
    journal: Journal,
    sessions: Sessions,
    /// The weight of the batch being issued, or `None` between batches.
    batch: Option<usize>,
    next_mark: Instant,
}

impl Home {
    pub fn new(watermarks: Watermarks, applied: Vec<PublisherProgress>, io: &mut Io) -> Self {
        io.wake_at(io.now());
        Self {
            current: Vec::new(),
            expected: HashMap::default(),
            strong: BitSet::default(),
            claimed: HashSet::default(),
            differs: HashMap::default(),
            views: Views::default(),
            schedule: Schedule::default(),
            journal: Journal::new(watermarks),
            sessions: Sessions::new(applied),
            batch: None,
            next_mark: io.now(),
        }
    }

    /// Takes back an item from the store.
    pub fn restore(&mut self, record: StoredItem, router: &mut Router, io: &mut Io) {
        let slot = router.insert(record.name);
        if let Some(every) = record.expect_every {
            self.expected.insert(slot, every);
            let unwritten = io.wall().0.saturating_sub(record.sample.published.0).max(0);
            if let Some(left) = every.checked_sub(Duration::from_nanos(unwritten as u64)) {
                self.schedule.set(slot, Duty::ReportSilence, io.now() + left, io);
            }
        }
        self.set_current(slot, record.sample);
    }

    fn set_current(&mut self, slot: Slot, sample: Sample) {
        if self.current.len() <= slot as usize {
            self.current.resize_with(slot as usize + 1, || None);
        }
        self.current[slot as usize] = Some(Current { sample, band: Band::EMPTY });
    }

    fn current(&mut self, slot: Slot) -> &mut Current {
        self.current[slot as usize].as_mut().expect("every item has a current value")
    }

    /// Issues a change as part of the batch under way, or of a new one.
    fn issue(&mut self, slot: Slot, lanes: LaneSet, shared: SharedChange, router: &mut Router) {
        if lanes.is_empty() {
            return;
        }
        let weight = self.batch.filter(|weight| *weight < BATCH_BYTES).unwrap_or_else(|| {
            router.progress.position.step += 1;
            0
        });
        let name = router.table.items.name(slot).as_str().len();
        self.batch = Some(weight + UPDATE_BYTES + name + shared.change.weight());
        router.send(slot, lanes, shared);
    }

    /// Ends the batch under way. This must come before the router's outlets are served.
    pub fn end_batch(&mut self) {
        self.batch = None;
    }

    /// Sends an item's current value on `lanes`, which then owe nothing.
    fn send_current(&mut self, slot: Slot, lanes: LaneSet, router: &mut Router) {
        let sample = self.current(slot).sample.clone();
        let silent = router.table.silent(slot) & lanes;
        self.schedule.cancel_lanes(slot, lanes);
        self.send(slot, lanes, &sample, router);
        self.issue(slot, silent, SharedChange::new(&Change::Silent), router);
        self.current(slot).band = Band::EMPTY;
    }

    /// Applies one write, and returns its version. An error says which limit it would pass.
    pub fn write(
        &mut self,
        item: &mut NumberedName,
        write: Write,
        expect_every: Option<Duration>,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<Option<Version>, &'static str> {
        let slot = router.table.items.resolve_numbered(item);
        let last = slot.map(|slot| self.current(slot).sample.version);
        let version = self.journal.next_version(last)?;
        match (write, slot) {
            (Write::Patch(patch), _) => {
                let outcome = self.patch(item, &patch, expect_every, router, io)?;
                return Ok(if let Patched::Applied(version) = outcome {
                    Some(version)
                } else {
                    None
                });
            }
            (Write::Delete, None) | (Write::Skip, _) => return Ok(None),
            (Write::Delete, Some(slot)) => {
                let name = self.delete(slot, version, router);
                self.journal.remove(name, version);
            }
            (Write::Set(..), None)
                if router.table.items.len() + self.claimed.len() >= MAX_ITEMS =>
            {
                return Err("the home holds as many items as it may");
            }
            (Write::Set(value, time), slot) => {
                let published = io.wall();
                let sample = Sample { value, version, time: time.unwrap_or(published), published };
                let slot = match slot {
                    Some(slot) => self.revise(slot, sample, router, io),
                    None => {
                        self.add_views_of(&item.name, router);
                        self.create(item.name.clone(), sample, router)
                    }
                };
                self.expect(slot, expect_every, io);
                self.journal.touch(slot);
            }
        }
        if !self.views.is_empty() {
            self.review(&item.name, version, router, io);
        }
        self.journal.save_soon(io);
        Ok(Some(version))
    }

    /// Writes a part of an item. A patch from another than its publisher leaves its deadline be.
    #[inline(never)]
    fn patch(
        &mut self,
        item: &mut NumberedName,
        patch: &Patch,
        expect_every: Option<Duration>,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<Patched, &'static str> {
        if self.is_strong(item, router) {
            return Ok(Patched::Strong);
        }
        let Some(slot) = router.table.items.resolve_numbered(item) else {
            return Ok(Patched::Missing);
        };
        let write = match patch.apply(&self.current(slot).sample.value) {
            Ok(value) => Write::Set(value, None),
            Err(error) => return Ok(Patched::BadPatch(error)),
        };
        let every = expect_every.or(self.expected.get(&slot).copied());
        Ok(self.write(item, write, every, router, io)?.map_or(Patched::Missing, Patched::Applied))
    }

    fn create(&mut self, name: ItemName, sample: Sample, router: &mut Router) -> Slot {
        let slot = router.insert(name);
        self.set_current(slot, sample);
        self.send_current(slot, router.flowing(slot), router);
        slot
    }

    fn revise(&mut self, slot: Slot, sample: Sample, router: &mut Router, io: &mut Io) -> Slot {
        let silent = router.table.silent(slot);
        if !(silent.is_empty() && self.current(slot).band.contains(&sample.value)) {
            let held = &router.table.items[slot].held;
            let verdict = filter::judge(held, &sample, silent, &router.demand);
            self.schedule.cancel_lanes(slot, verdict.settled);
            for lane in verdict.owed.iter() {
                let age = router.demand.lane(lane).bounds().age.expect("only an age defers");
                self.schedule.set_unless_set(slot, Duty::Send(lane), io.now() + age, io);
            }
            self.current(slot).band = verdict.band;
            self.send(slot, verdict.broken, &sample, router);
        }
        self.current(slot).sample = sample;
        slot
    }

    fn delete(&mut self, slot: Slot, version: Version, router: &mut Router) -> ItemName {
        let lanes = router.table.items[slot].held.lanes();
        self.issue(slot, lanes, SharedChange::new(&Change::Deleted(version)), router);
        self.differs.remove(&slot);
        self.schedule.cancel_all(slot);
        self.expected.remove(&slot);
        self.current[slot as usize] = None;
        router.remove(slot)
    }

    fn expect(&mut self, slot: Slot, every: Option<Duration>, io: &mut Io) {
        if let Some(every) = every {
            self.expected.insert(slot, every);
            self.schedule.set(slot, Duty::ReportSilence, io.now() + every, io);
        } else if self.expected.remove(&slot).is_some() {
            self.schedule.cancel(slot, Duty::ReportSilence);
        }
    }

    /// A page of the current values of `selector`.
    pub fn read(&mut self, selector: &Selector, from: Slot, router: &Router) -> Message {
        let mut page = Packer::default();
        let (items, view) = (selector.items(), selector.view());
        let mut slots = router.table.span(&items);
        slots.start = slots.start.max(from);
        while page.len() < PAGE_BYTES
            && let Some(slot) = slots.next()
        {
            let item = router.table.items.get(slot).filter(|(name, _)| items.selects(name));
            let found = item.and_then(|(name, _)| match &view {
                Some(view) => Some((name.with_view(view), self.evaluate(name, view, router)?.0)),
                None => Some((name.clone(), self.current(slot).sample.clone())),
            });
            if let Some((name, sample)) = found {
                page.name(0, &name);
                page.change(0, &mut SharedChange::new(&Change::Value(sample)));
            }
        }
        Message::Page { items: page.take(), next: slots.next() }
    }

    pub fn tick(&mut self, router: &mut Router, io: &mut Io) {
        self.gather_views(router, io);
        while let Some((slot, duty)) = self.schedule.pop_due(io) {
            let held = router.table.items[slot].held.lanes();
            match duty {
                Duty::Send(lane) => self.send_current(slot, held & LaneSet::of(lane), router),
                Duty::ReportSilence => self.report_silence(slot, router),
            }
        }
        if io.now() >= self.next_mark {
            self.next_mark = io.now() + MARK_EVERY;
            self.end_batch();
            router.progress.position.step += 1;
            router.mark(io.now());
            self.sessions.acknowledge_all(io);
        }
        io.wake_at(self.next_mark);
    }

    /// Begins a save, if one is due.
    pub fn due_save(&mut self, router: &Router, io: &mut Io) -> Option<Save> {
        self.journal.is_due(io).then(|| {
            self.sessions.begin_save();
            self.take_save(router)
        })
    }

    /// Everything that has changed since the last save.
    pub fn take_save(&mut self, router: &Router) -> Save {
        self.journal.take(self.sessions.applied(), |slot| {
            let sample = self
                .current
                .get(slot as usize)?
                .as_ref()
                .filter(|_| !self.strong.contains(slot))?
                .sample
                .clone();
            // A view may have taken the slot of an item that was written and then deleted.
            let name = Some(router.table.items.name(slot))
                .filter(|it| self.views.root(it).is_none())?
                .clone();
            Some(StoredItem { name, sample, expect_every: self.expected.get(&slot).copied() })
        })
    }

    pub fn saved(&mut self, is_stored: bool, io: &mut Io) {
        if is_stored {
            self.journal.saved(io);
            self.sessions.end_save(io);
        } else {
            self.journal.failed(io);
            self.sessions.refuse_unstored(UNWRITABLE, io);
        }
    }
}

//! The home's side of the backbone.
//!
//! No new value of a strict volume is saved, served or pushed while a cache may still read the old.

mod branches;
mod commits;
mod locks;
mod partial;
mod readings;
mod reads;
mod receipts;
mod rounds;
mod saves;
mod tenancies;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use self::{
    branches::Branches,
    commits::{Decided, Fence, Pending, Route},
    readings::Readings,
    reads::Deferred,
    receipts::Receipts,
    rounds::Decisions,
    tenancies::LockEntry,
};
use super::{LeaseTerms, Post, lessor::Lessor};
use crate::{
    items::{Ownership, Streamed, StrongState},
    link::LinkId,
    model::{History, ItemName, Sample, Value, Version},
    time::{Instant, Now},
    wire::{
        Ask, Attempt, Commit, HomeId, LeaseCount, MAX_SET_VIEWS, Malformed, Reply, Session, Step,
        TxnId, ViewFetch, WireValue,
    },
};

/// How often homes remind each other of a transaction that has not ended.
const REPEAT_EVERY: Duration = Duration::from_secs(1);

/// Something that a server wants done, before its next input.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Send on a link, or close it.
    Post(Post),
    /// This item is about to be strong, so nobody may publish it.
    Claim(ItemName),
    /// It is not strong after all, or not any more.
    Disclaim(ItemName),
    /// Push a committed write to subscribers.
    Set(ItemName, Sample),
    /// Push a committed deletion.
    Delete(ItemName, Version),
    /// Send a step of a transaction to another home.
    Tell(HomeId, TxnId, Step),
    /// The write of the directory has ended, and this says whether it is stored.
    Listed(bool),
}

/// A home's strong items, their leases, and the transactions on them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Server {
    ownership: Ownership,
    epoch: u64,
    lineage: u64,
    /// As they are on disk, and so as they may be seen.
    items: BTreeMap<ItemName, Sample>,
    histories: BTreeMap<ItemName, History>,
    floor: Version,
    receipts: Receipts,
    /// Items that a failed save may have changed on disk. The next save puts them back.
    in_doubt: BTreeSet<ItemName>,

    lessor: Lessor,
    readings: Readings,
    /// Clients' locks, in order of asking.
    tenancies: Vec<LockEntry>,
    /// No strict volume is written before this, since who holds leases from earlier runs is not known.
    old_leases_end: Instant,

    fences: BTreeMap<ItemName, Fence>,
    waiting: Vec<Pending>,
    staged: Vec<Decided>,
    saving: Vec<Decided>,
    pending_bytes: usize,

    branches: Branches,
    decisions: Decisions,
    /// The transactions whose rows the next save removes, and those that the one under way does.
    ended: BTreeSet<TxnId>,
    ending: BTreeSet<TxnId>,
    repeat_at: Option<Instant>,
    /// The fetches that wait for a lock.
    deferred: Vec<Deferred>,
    deferred_looks: Vec<((LinkId, Session), ViewFetch)>,

    effects: VecDeque<Effect>,
}

impl Server {
    /// Starts a run. The store must say by now that leases of these terms may be outstanding.
    pub fn new(now: Instant, mut terms: LeaseTerms, stored: StrongState) -> Self {
        let StrongState {
            lineage, items, floor, receipts, outstanding, prepared, decisions, ..
        } = stored;
        // An old copy of the directory misleads nobody, so a claim need not wait for leases.
        terms.best_effort.insert(ItemName::directory().volume().to_owned());
        let (lessor, old_leases_end) = (Lessor::new(terms), now + outstanding);
        let mut server = Self { lessor, lineage, items, floor, old_leases_end, ..Self::default() };
        receipts.into_iter().for_each(|(before, group)| server.receipts.add(before, group));
        prepared.into_iter().for_each(|(txn, prepared)| server.recover(now, txn, prepared));
        server.repeat_at = server.repeat_at.or((!decisions.is_empty()).then_some(now));
        server.decisions.committed = decisions;
        server
    }

    /// Says which run of the home this is, which keeps its transactions apart from any other's.
    pub fn set_epoch(&mut self, epoch: u64) {
        self.epoch = epoch;
    }

    /// Says which volumes are this home's, and whose the others are.
    pub fn set_ownership(&mut self, ownership: Ownership) {
        self.ownership = ownership;
    }

    /// Whether a commit that has not ended writes or locks an item of a volume, or a client locks one.
    pub fn is_busy_with(&self, volume: &str) -> bool {
        self.fences.keys().chain(self.branches.locks.items()).any(|item| item.volume() == volume)
            || self.has_tenant_in(volume)
    }

    /// The prepared transactions that may be about to write the items that are `wanted`.
    pub fn writers(&self, wanted: impl Fn(&ItemName) -> bool) -> BTreeSet<TxnId> {
        self.branches.locks.writers(wanted)
    }

    /// Writes the directory, which no client may. It ends with [`Effect::Listed`].
    pub fn write_directory(&mut self, now: Now, value: Value, streamed: &impl Streamed) {
        let writes = vec![(ItemName::directory(), Some(WireValue(value)))];
        self.admit(
            now,
            Pending::new(0, Route::OWN, Commit { writes, ..Commit::default() }),
            streamed,
        );
        self.advance(now, streamed);
    }

    /// Takes a step of a transaction from another home.
    pub fn step(
        &mut self,
        now: Now,
        from: HomeId,
        txn: TxnId,
        step: Step,
        streamed: &impl Streamed,
    ) -> Result<(), Malformed> {
        let (leads, follows) = (txn.coordinator == self.ownership.home, txn.coordinator == from);
        match step {
            Step::Prepare(commit) if follows && commit.is_well_formed() => {
                self.prepare(now.steady, txn, commit, streamed);
            }
            Step::Undecided if follows => self.obey(now.steady, txn, None),
            Step::Commit if follows => self.obey(now.steady, txn, Some(true)),
            Step::Abort if follows => self.obey(now.steady, txn, Some(false)),
            Step::Working if leads => self.count(now.steady, from, txn, None),
            Step::Yes(versions) if leads => self.count(now.steady, from, txn, Some(versions)),
            Step::No(verdict) if leads => self.vetoed(now.steady, from, txn, verdict),
            Step::Done if leads => self.done(from, txn),
            _ => return Err(Malformed("a step of another's transaction")),
        }
        self.advance(now, streamed);
        Ok(())
    }

    /// The strong items, in order of name.
    pub fn items(&self) -> &BTreeMap<ItemName, Sample> {
        &self.items
    }

    /// The leases on each volume.
    pub fn count_leases(&self, now: Instant) -> Vec<LeaseCount> {
        self.lessor.leases.count_leases(&self.lessor.terms, now)
    }

    /// Makes `link` a session's. It has given up the volume leases that it had from any earlier one.
    pub fn greet(&mut self, now: Instant, link: LinkId, author: Attempt) {
        let welcome = Reply::Welcome { lineage: self.lineage, commits: self.receipts.count() };
        self.lessor.greet(now, link, author, welcome);
    }

    /// Notes a sign of life on a link.
    pub fn hear(&mut self, now: Instant, link: LinkId) {
        self.lessor.hear(now, link);
    }

    /// Notes that a link has ended. Its leases hold until they expire, since its client may not know.
    pub fn closed(&mut self, link: LinkId) {
        self.lessor.closed(link);
        self.deferred.retain(|it| it.link != link);
    }

    /// Takes a message from a link that has greeted it.
    pub fn receive(
        &mut self,
        now: Now,
        link: LinkId,
        ask: Ask,
        streamed: &impl Streamed,
    ) -> Result<(), Malformed> {
        let Some(Attempt { session, .. }) = self.lessor.hear(now.steady, link) else {
            return Ok(());
        };
        self.expire_locks(now.steady);
        let route = |id| Route { holder: session, link, id };
        match ask {
            Ask::Fetch(fetch) => {
                self.fetch(now.steady, (link, session), fetch, streamed);
                return Ok(());
            }
            Ask::Commit(commit) => {
                let route = route(commit.id);
                self.commit(now, Pending::new(session, route, commit), streamed)?;
            }
            Ask::Relay { id, author, commit } if self.lessor.is_introduced(link, author) => {
                let (author, route) = (author.session, route(id));
                self.commit(now, Pending::new(author, route, commit), streamed)?;
            }
            Ask::Relay { id, .. } => self.turn_away(route(id)),
            Ask::Acknowledge(number) => self.lessor.acknowledge(session, number),
            Ask::Goodbye => {
                self.lessor.dismiss(session);
                self.readings.dismiss(session);
                self.unlock_for(session, None);
            }
            Ask::FetchViews(look) if look.views.len() <= MAX_SET_VIEWS => {
                self.look(now.steady, (link, session), look, streamed);
                return Ok(());
            }
            Ask::FetchViews(_) => return Err(Malformed("a reading of too many views")),
            Ask::Forget(reading) => self.readings.remove((session, reading)),
            Ask::Lock(id, wish) if wish.extents.len() <= MAX_SET_VIEWS => {
                self.ask_for_lock(now.steady, (link, session), id, wish);
            }
            Ask::Lock(..) => return Err(Malformed("a lock on too many extents")),
            Ask::Extend { id, lock } => self.extend_lock(now.steady, (link, session), id, lock),
            Ask::Unlock(lock) => self.unlock_for(session, Some(lock)),
            Ask::Introduce(author) => {
                let is_accepted = self.lessor.introduce(now.steady, link, author);
                self.lessor.send(link, Reply::Introduced { author, is_accepted });
            }
            Ask::Part(author) if self.lessor.is_introduced(link, author) => {
                self.lessor.dismiss(author.session);
            }
            Ask::Part(_) => {}
            Ask::Release { id, items } => {
                items.into_iter().for_each(|item| self.lessor.leases.take_back(session, item));
                self.lessor.send(link, Reply::Released(id));
            }
            Ask::Lend { .. } => return Err(Malformed("a loan that nobody asked for")),
        }
        self.advance(now, streamed);
        Ok(())
    }

    /// Does what is due. It must follow a greeting too, which may have freed a commit.
    pub fn tick(&mut self, now: Now, streamed: &impl Streamed) {
        self.lessor.tick(now.steady);
        if self.repeat_at.take_if(|at| now.steady >= *at).is_some() {
            self.repeat_rounds(now.steady);
            self.repeat_branches(now.steady);
        }
        self.advance(now, streamed);
    }

    /// When it next needs a tick.
    pub fn deadline(&self, now: Instant) -> Instant {
        let start = (now < self.old_leases_end).then_some(self.old_leases_end);
        start
            .into_iter()
            .chain(self.repeat_at)
            .chain(self.lock_deadline(now))
            .fold(self.lessor.deadline(), Instant::min)
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Effect> {
        self.effects.pop_front().or_else(|| self.lessor.poll().map(Effect::Post))
    }
}

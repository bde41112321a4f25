//! The coordinator's side of two-phase commit, with presumed abort.
//!
//! The coordinator is the highest home that a transaction touches. It has the others prepare one
//! after another, from the lowest, so locks are taken in one order and none waits in a cycle. Its own
//! part comes last, as an ordinary commit, and the save of that is the decision. A transaction that it
//! knows nothing of is aborted, so nothing is stored before the decision, or for an abort.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    time::Duration,
};

use super::{Effect, REPEAT_EVERY, Server, commits::Pending};
use crate::{
    model::{ItemName, Version},
    time::Instant,
    wire::{Commit, HomeId, Step, TxnId, Verdict},
};

/// A participant that is silent for this long is given up.
const SILENCE: Duration = Duration::from_secs(4);

/// The other homes' share of a commit.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Round {
    pub txn: TxnId,
    /// The parts that are yet to be sent.
    parts: BTreeMap<HomeId, Commit>,
    /// The home whose vote is awaited, and when it was last heard from.
    asked: Option<(HomeId, Instant)>,
    /// Those that have voted yes, each with the versions of its writes.
    prepared: BTreeMap<HomeId, Vec<Version>>,
    /// The home of each write of the whole transaction, in order.
    places: Vec<HomeId>,
    pub weight: usize,
}

impl Round {
    /// The versions of all the writes, given those of the coordinator's own.
    pub fn versions(&self, own: &[Version]) -> Vec<Version> {
        let homes = self.prepared.iter().map(|(home, versions)| (*home, versions.iter()));
        let mut homes: BTreeMap<_, _> = homes.chain([(self.txn.coordinator, own.iter())]).collect();
        self.places.iter().filter_map(|home| homes.get_mut(home)?.next().copied()).collect()
    }

    /// Whether it changes anything. One that does not is aborted once it has been validated.
    pub fn writes(&self) -> bool {
        !self.places.is_empty()
    }

    pub fn participants(&self) -> BTreeSet<HomeId> {
        self.prepared.keys().copied().chain(self.asked.map(|(home, _)| home)).collect()
    }

    fn awaits(&self, home: HomeId) -> bool {
        self.asked.is_some_and(|(asked, _)| asked == home)
    }
}

/// What a coordinator remembers of its rounds beyond their commits.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Decisions {
    last_number: u64,
    /// The transactions that are committed, and the participants that have yet to say `Done`.
    pub committed: BTreeMap<TxnId, BTreeSet<HomeId>>,
    /// Those whose decision a failed save may have stored. Nothing is said of them until it is undone.
    pub doubtful: BTreeSet<TxnId>,
}

fn unreachable() -> Verdict {
    Verdict::Unavailable("another home of the transaction cannot be reached".into())
}

impl Server {
    /// Takes the other homes' items out of a commit. It fails unless this home should coordinate it.
    pub(super) fn split(&mut self, commit: &mut Commit) -> Result<Option<Box<Round>>, Verdict> {
        if commit.touched().all(|item| self.ownership.owns(item)) {
            return Ok(None);
        }
        let (home, routes) = (self.ownership.home, &self.ownership.routes);
        if commit.touched().map(|item| routes.route(item)).max() != Some(home) {
            return Err(Verdict::Elsewhere);
        }
        let places = commit.written().map(|item| routes.route(item)).collect();
        let parts =
            commit.split_off(|item: &ItemName| Some(routes.route(item)).filter(|it| *it != home));
        self.decisions.last_number += 1;
        Ok(Some(Box::new(Round {
            txn: TxnId { coordinator: home, epoch: self.epoch, number: self.decisions.last_number },
            weight: parts.values().map(Commit::weight).sum(),
            parts,
            asked: None,
            prepared: BTreeMap::new(),
            places,
        })))
    }

    /// Asks the next participant if none is being asked, and says whether all have voted yes.
    pub(super) fn canvass(&mut self, now: Instant, round: &mut Round) -> bool {
        if round.asked.is_none()
            && let Some((home, part)) = round.parts.pop_first()
        {
            round.asked = Some((home, now));
            self.tell(home, round.txn, Step::Prepare(part));
            self.repeat_soon(now);
        }
        round.asked.is_none()
    }

    pub(super) fn tell(&mut self, home: HomeId, txn: TxnId, step: Step) {
        self.effects.push_back(Effect::Tell(home, txn, step));
    }

    pub(super) fn repeat_soon(&mut self, now: Instant) {
        self.repeat_at.get_or_insert(now + REPEAT_EVERY);
    }

    fn round(&mut self, txn: TxnId) -> Option<&mut Round> {
        let decided = self.staged.iter_mut().chain(&mut self.saving).map(|(it, _)| it);
        let pending = self.waiting.iter_mut().chain(decided);
        pending.filter_map(|it| it.round.as_deref_mut()).find(|round| round.txn == txn)
    }

    /// Takes a participant's vote, or with none its word that one is to come.
    pub(super) fn count(
        &mut self,
        now: Instant,
        from: HomeId,
        txn: TxnId,
        vote: Option<Vec<Version>>,
    ) {
        let is_doubtful = self.decisions.doubtful.contains(&txn);
        let is_committed = self.decisions.committed.contains_key(&txn);
        let step = match self.round(txn) {
            Some(round) if round.awaits(from) => {
                let writes = round.places.iter().filter(|home| **home == from).count();
                let Some(versions) = vote.filter(|it| it.len() == writes) else {
                    return round.asked = Some((from, now));
                };
                round.prepared.insert(from, versions);
                return round.asked = None;
            }
            Some(_) => Step::Undecided,
            None if is_doubtful => return,
            None if is_committed => Step::Commit,
            None => Step::Abort,
        };
        self.tell(from, txn, step);
    }

    fn give_up(&mut self, now: Instant, verdict: &Verdict, is_lost: impl Fn(&Round) -> bool) {
        let lost = self.waiting.extract_if(.., |it| it.round.as_deref().is_some_and(&is_lost));
        for pending in lost.collect::<Vec<_>>() {
            self.finish(now, &pending, verdict.clone());
        }
    }

    pub(super) fn vetoed(&mut self, now: Instant, from: HomeId, txn: TxnId, mut verdict: Verdict) {
        if matches!(verdict, Verdict::Committed { .. }) {
            verdict = unreachable();
        }
        self.give_up(now, &verdict, |round| round.txn == txn && round.awaits(from));
    }

    /// Aborts the transactions that wait for a home, since what was sent to it may be lost.
    pub fn lose(&mut self, now: Instant, home: HomeId) {
        self.give_up(now, &unreachable(), |round| round.awaits(home));
    }

    /// Tells a round's participants how it has ended.
    pub(super) fn conclude(&mut self, now: Instant, pending: &Pending, verdict: &Verdict) {
        let Some(round) = pending.round.as_deref() else { return };
        let (txn, homes) = (round.txn, round.participants());
        if matches!(verdict, Verdict::Committed { .. }) && round.writes() {
            homes.iter().for_each(|home| self.tell(*home, txn, Step::Commit));
            self.decisions.committed.insert(txn, homes);
            self.repeat_soon(now);
        } else if !self.decisions.doubtful.contains(&txn) {
            homes.into_iter().for_each(|home| self.tell(home, txn, Step::Abort));
        }
    }

    pub(super) fn done(&mut self, from: HomeId, txn: TxnId) {
        let Some(homes) = self.decisions.committed.get_mut(&txn) else { return };
        homes.remove(&from);
        if homes.is_empty() {
            self.decisions.committed.remove(&txn);
            self.ended.insert(txn);
        }
    }

    /// Gives silent participants up, and repeats the decisions that are not acknowledged.
    pub(super) fn repeat_rounds(&mut self, now: Instant) {
        let is_silent = |round: &Round| round.asked.is_some_and(|(_, at)| now - at >= SILENCE);
        self.give_up(now, &unreachable(), is_silent);
        let committed = mem::take(&mut self.decisions.committed);
        for (txn, homes) in &committed {
            homes.iter().for_each(|home| self.tell(*home, *txn, Step::Commit));
        }
        if !committed.is_empty() || self.waiting.iter().any(|it| it.round.is_some()) {
            self.repeat_soon(now);
        }
        self.decisions.committed = committed;
    }
}

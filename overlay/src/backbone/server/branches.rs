//! A participant's side of two-phase commit.
//!
//! Its part of a transaction, a *branch*, begins as any commit does: it waits until no old copy can
//! be read, and is validated. Then its items are locked, and it votes once that is stored. From there
//! on only the coordinator can end it, however long that takes.

use std::{collections::BTreeMap, mem, time::Duration};

use super::{Effect, Server, locks::Locks};
use crate::{
    items::{Prepared, Streamed},
    time::{Instant, Now},
    wire::{Commit, Doubt, Step, TxnId, Verdict},
};

/// Nothing waits for the locks of a branch whose coordinator has been silent for this long.
const STRANDED_AFTER: Duration = Duration::from_secs(3);

/// The most doubts in a report, and the most items of each.
const REPORTED: (usize, usize) = (256, 8);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Phase {
    /// The next save stores its promise.
    Locked,
    Promising,
    /// It has voted yes.
    Promised,
    /// The next save makes its writes.
    Committed,
    Committing,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Branch {
    pub prepared: Prepared,
    pub phase: Phase,
    weight: usize,
    since: Instant,
    /// When its coordinator last spoke of it.
    heard: Instant,
}

impl Branch {
    fn vote(&self) -> Step {
        Step::Yes(self.prepared.writes.iter().map(|(_, version, _)| *version).collect())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Branches {
    /// Those that are fenced, but not validated yet, in order of arrival.
    pub waiting: Vec<(TxnId, Commit)>,
    pub locked: BTreeMap<TxnId, Branch>,
    pub locks: Locks,
    /// Whether any has come to need a save since the last began.
    pub wants_save: bool,
}

impl Server {
    pub(super) fn prepare(
        &mut self,
        now: Instant,
        txn: TxnId,
        commit: Commit,
        streamed: &impl Streamed,
    ) {
        let Branches { waiting, locked, .. } = &self.branches;
        if locked.contains_key(&txn) || waiting.iter().any(|(known, _)| *known == txn) {
            return;
        }
        let checked = self.check_early(&commit, streamed);
        match checked.and_then(|()| self.fence(now, &commit, commit.weight(), None)) {
            Ok(()) => self.branches.waiting.push((txn, commit)),
            Err(verdict) => self.tell(txn.coordinator, txn, Step::No(verdict)),
        }
        self.repeat_soon(now);
    }

    /// Locks each waiting branch that can be validated now.
    pub(super) fn advance_branches(&mut self, now: Now, streamed: &impl Streamed) {
        for (txn, commit) in mem::take(&mut self.branches.waiting) {
            let versions = match self.is_clear(now.steady, &commit) {
                Ok(true) => self.assign_versions(&commit, streamed),
                Ok(false) => {
                    self.branches.waiting.push((txn, commit));
                    continue;
                }
                Err(verdict) => Err(verdict),
            };
            match versions {
                Ok(versions) => {
                    let weight = commit.weight();
                    let writes = commit.writes.into_iter().zip(versions);
                    let writes =
                        writes.map(|((item, it), version)| (item, version, it.map(|it| it.0)));
                    let reads = commit.reads.into_iter().map(|(item, _)| item).collect();
                    let prepared =
                        Prepared { reads, writes: writes.collect(), published: now.wall };
                    self.lock(now.steady, txn, prepared, (Phase::Locked, weight));
                    self.branches.wants_save = true;
                }
                Err(verdict) => {
                    self.unfence(commit.written(), commit.weight());
                    self.tell(txn.coordinator, txn, Step::No(verdict));
                }
            }
        }
    }

    fn lock(
        &mut self,
        now: Instant,
        txn: TxnId,
        prepared: Prepared,
        (phase, weight): (Phase, usize),
    ) {
        self.branches.locks.take(txn, &prepared);
        self.branches
            .locked
            .insert(txn, Branch { prepared, phase, weight, since: now, heard: now });
    }

    /// Takes up a promise of an earlier run.
    pub(super) fn recover(&mut self, now: Instant, txn: TxnId, prepared: Prepared) {
        self.raise_fences(prepared.written(), 0);
        self.effects.extend(prepared.written().cloned().map(Effect::Claim));
        self.lock(now, txn, prepared, (Phase::Promised, 0));
        self.repeat_at = Some(now);
    }

    /// Ends a branch that is locked, and makes its writes if it is being committed.
    fn unlock(&mut self, txn: TxnId) {
        let Some(Branch { prepared, phase, weight, .. }) = self.branches.locked.remove(&txn) else {
            return;
        };
        self.branches.locks.release(txn, &prepared);
        if phase == Phase::Committing {
            for (item, version, sample) in prepared.samples() {
                self.fences.entry(item.clone()).and_modify(|fence| fence.staged = None);
                self.apply(item, version, sample);
            }
        } else {
            self.ended.insert(txn);
        }
        self.unfence(prepared.written(), weight);
    }

    /// Takes the coordinator's word: whether a transaction is committed, or that it is undecided.
    pub(super) fn obey(&mut self, now: Instant, txn: TxnId, is_committed: Option<bool>) {
        let Some(branch) = self.branches.locked.get_mut(&txn) else {
            let waiting = self.branches.waiting.iter().position(|(known, _)| *known == txn);
            match (is_committed, waiting) {
                (Some(true), None) => self.tell(txn.coordinator, txn, Step::Done),
                (Some(false), Some(index)) => {
                    let (_, commit) = self.branches.waiting.remove(index);
                    self.unfence(commit.written(), commit.weight());
                }
                _ => {}
            }
            return;
        };
        branch.heard = now;
        match (is_committed, branch.phase) {
            (Some(true), Phase::Promised) => {
                (branch.phase, self.branches.wants_save) = (Phase::Committed, true);
            }
            (Some(false), Phase::Locked | Phase::Promising | Phase::Promised) => self.unlock(txn),
            _ => {}
        }
    }

    /// Moves the branches on at the end of a save, which has failed if there is a `refusal`.
    pub(super) fn settle_branches(&mut self, refusal: Option<&Verdict>) {
        for txn in self.branches.locked.keys().copied().collect::<Vec<_>>() {
            let branch = self.branches.locked.get_mut(&txn).expect("it is locked");
            let step = match (branch.phase, refusal) {
                (Phase::Promising, None) => {
                    branch.phase = Phase::Promised;
                    branch.vote()
                }
                (Phase::Committing, None) => Step::Done,
                (Phase::Committing, Some(_)) => {
                    branch.phase = Phase::Committed;
                    continue;
                }
                // One that is only locked was validated against what this save held.
                (Phase::Locked | Phase::Promising, Some(refusal)) => Step::No(refusal.clone()),
                _ => continue,
            };
            if branch.phase != Phase::Promised {
                self.unlock(txn);
            }
            self.tell(txn.coordinator, txn, step);
        }
    }

    /// Reminds each coordinator of its branches, which also asks what has become of them.
    pub(super) fn repeat_branches(&mut self, now: Instant) {
        let Branches { waiting, locked, .. } = &self.branches;
        let locked = locked.iter().map(|(txn, branch)| match branch.phase {
            Phase::Locked | Phase::Promising => (*txn, Step::Working),
            _ => (*txn, branch.vote()),
        });
        let steps: Vec<_> =
            waiting.iter().map(|(txn, _)| (*txn, Step::Working)).chain(locked).collect();
        for (txn, step) in steps {
            self.tell(txn.coordinator, txn, step);
            self.repeat_soon(now);
        }
    }

    /// Whether any of these branches is still locked. If one may stay so for long, the error says why.
    pub fn is_held_by(
        &self,
        now: Instant,
        txns: impl IntoIterator<Item = TxnId>,
    ) -> Result<bool, String> {
        let mut is_held = false;
        for txn in txns {
            let Some(branch) = self.branches.locked.get(&txn) else { continue };
            if now - branch.heard >= STRANDED_AFTER {
                return Err(format!(
                    "transaction {txn} has locked an item, and is in doubt until its coordinator is back"
                ));
            }
            is_held = true;
        }
        Ok(is_held)
    }

    /// The transactions that it has voted for, and whose outcome it does not know.
    pub fn doubts(&self, now: Instant) -> Vec<Doubt> {
        let promised = self.branches.locked.iter().filter(|(_, it)| it.phase == Phase::Promised);
        let doubt = |(txn, Branch { prepared, since, .. }): (&TxnId, &Branch)| {
            let read =
                prepared.reads.iter().filter(|item| prepared.written().all(|it| it != *item));
            let items = prepared.written().chain(read).take(REPORTED.1).cloned().collect();
            Doubt { txn: *txn, items, age: now - *since }
        };
        promised.take(REPORTED.0).map(doubt).collect()
    }
}

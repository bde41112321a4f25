//! Group commit: all that is staged goes to the disk together, and is seen only afterwards.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    time::Duration,
};

use super::{Effect, Prepared, Receipt, Server, Streamed, branches::Phase, commits::Decided};
use crate::{
    model::{ItemName, Sample, Version},
    time::{Instant, Now},
    wire::{HomeId, Txn, Verdict},
};

/// What a store keeps of strong items from one run of a home to the next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stored {
    /// Tells this store's history from that of any other.
    pub lineage: u64,
    /// The items.
    pub items: BTreeMap<ItemName, Sample>,
    /// New items start above this.
    pub floor: Version,
    /// Groups of receipts, each under the number of commits before it.
    pub receipts: BTreeMap<u64, Vec<Receipt>>,
    /// How long volume leases from earlier runs may last.
    pub outstanding: Duration,
    /// Its promises in other homes' transactions.
    pub prepared: BTreeMap<Txn, Prepared>,
    /// Its own transactions that are committed, with the homes that may not know.
    pub decisions: BTreeMap<Txn, BTreeSet<HomeId>>,
    /// The volumes that have had an item of either kind deleted.
    pub vacated: BTreeSet<String>,
}

/// Changes to a [`Stored`], to make in one transaction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Batch {
    /// The items that are written, or with `None` deleted.
    pub items: BTreeMap<ItemName, Option<Sample>>,
    /// The floor from now on.
    pub floor: Version,
    /// A group of receipts, in place of any under that number.
    pub receipts: (u64, Vec<Receipt>),
    /// The groups under lower numbers than this are removed.
    pub forgotten: u64,
    /// How long volume leases may last, should the home stop before its next save.
    pub outstanding: Duration,
    /// Transactions whose promise or decision is removed, if there is one.
    pub ended: BTreeSet<Txn>,
    /// New promises.
    pub prepared: BTreeMap<Txn, Prepared>,
    /// New decisions.
    pub decisions: BTreeMap<Txn, BTreeSet<HomeId>>,
    /// The volumes of what this save deletes.
    pub vacated: BTreeSet<String>,
}

impl Stored {
    /// Does what a store does with a batch.
    pub fn apply(&mut self, batch: Batch) {
        for (item, sample) in batch.items {
            match sample {
                Some(sample) => self.items.insert(item, sample),
                None => self.items.remove(&item),
            };
        }
        self.receipts.insert(batch.receipts.0, batch.receipts.1);
        self.receipts = self.receipts.split_off(&batch.forgotten);
        for txn in &batch.ended {
            self.prepared.remove(txn);
            self.decisions.remove(txn);
        }
        self.prepared.extend(batch.prepared);
        self.decisions.extend(batch.decisions);
        self.vacated.extend(batch.vacated);
        (self.floor, self.outstanding) = (batch.floor, batch.outstanding);
    }
}

/// Why a save failed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Failure {
    /// For people.
    pub cause: String,
    /// Whether it may be on the disk even so.
    pub is_in_doubt: bool,
}

/// Each write of a commit that was accepted: its item, its version, and its value unless it deletes.
fn writes(
    (pending, decision): &Decided,
) -> impl Iterator<Item = (&ItemName, Version, Option<Sample>)> {
    decision.iter().flat_map(|Receipt { versions, published, .. }| {
        pending.commit.writes.iter().zip(versions).map(|((item, value), &version)| {
            let (time, published) = (*published, *published);
            (
                item,
                version,
                value.clone().map(|it| Sample { value: it.0, version, time, published }),
            )
        })
    })
}

/// The receipt of a commit that was accepted and writes something, here or at another home.
fn receipt((pending, decision): &Decided) -> Option<Receipt> {
    Some(pending.receipt(decision.as_ref().ok()?)).filter(|it| !it.versions.is_empty())
}

impl Server {
    /// Whether there are commits for the next save.
    pub fn wants_save(&self) -> bool {
        !self.staged.is_empty() || self.branches.wants_save
    }

    /// Begins a save. One runs at a time, and ends with [`Server::saved`].
    pub fn take_batch(&mut self, now: Instant) -> Batch {
        self.saving = mem::take(&mut self.staged);
        let mut batch = self.batch(self.lessor.terms.volume.max(self.old_leases_end - now));
        for decided in &self.saving {
            batch.items.extend(writes(decided).map(|(item, _, sample)| (item.clone(), sample)));
            if let Some(receipt) = receipt(decided) {
                batch.receipts.1.push(receipt);
                batch
                    .decisions
                    .extend(decided.0.round.iter().map(|it| (it.txn, it.participants())));
            }
        }
        (self.ending, self.branches.wants_save) = (mem::take(&mut self.ended), false);
        for (txn, branch) in &mut self.branches.locked {
            if branch.phase == Phase::Locked {
                branch.phase = Phase::Promising;
                batch.prepared.insert(*txn, branch.prepared.clone());
            } else if branch.phase == Phase::Committed {
                branch.phase = Phase::Committing;
                batch
                    .items
                    .extend(branch.prepared.samples().map(|(item, _, it)| (item.clone(), it)));
                batch.ended.insert(*txn);
            }
        }
        batch
    }

    /// The save of a home that is stopping, with no other under way. Commits that are not saved yet
    /// are sent again to its next run.
    pub fn last_batch(&self, now: Instant) -> Batch {
        let leases = [self.lessor.last_expiry(), self.readings.last_expiry()];
        self.batch(self.lock_expiries().chain(leases).fold(self.old_leases_end, Instant::max) - now)
    }

    fn batch(&self, outstanding: Duration) -> Batch {
        let undone = self.in_doubt.iter().map(|item| (item.clone(), self.items.get(item).cloned()));
        Batch {
            items: undone.collect(),
            floor: self.floor,
            receipts: (self.receipts.count(), Vec::new()),
            forgotten: self.receipts.forgotten(),
            outstanding,
            ended: &self.ended | &self.decisions.doubtful,
            ..Batch::default()
        }
    }

    /// Ends the save under way.
    pub fn saved(&mut self, now: Now, outcome: Result<(), &Failure>, streamed: &impl Streamed) {
        let saving = mem::take(&mut self.saving);
        match outcome {
            Ok(()) => self.install(now.steady, saving),
            Err(failure) => self.abandon(now.steady, saving, failure),
        }
        self.advance(now, streamed);
    }

    fn install(&mut self, now: Instant, saved: Vec<Decided>) {
        self.in_doubt.clear();
        self.decisions.doubtful.clear();
        self.ending.clear();
        let receipts: Vec<_> = saved.iter().filter_map(receipt).collect();
        if !receipts.is_empty() {
            self.receipts.add(self.receipts.count(), receipts);
        }
        for decided in saved {
            writes(&decided).for_each(|(item, version, sample)| self.apply(item, version, sample));
            let (pending, decision) = decided;
            let verdict =
                decision.map_or_else(|verdict| verdict, |it| pending.receipt(&it).verdict());
            self.finish(now, &pending, verdict);
        }
        self.settle_branches(None);
    }

    /// Shows a write that is on the disk.
    pub(super) fn apply(&mut self, item: &ItemName, version: Version, sample: Option<Sample>) {
        self.remember(item, sample.as_ref());
        if let Some(sample) = sample {
            self.items.insert(item.clone(), sample.clone());
            self.effects.push_back(Effect::Set(item.clone(), sample));
        } else if self.items.remove(item).is_some() {
            self.effects.push_back(Effect::Delete(item.clone(), version));
        }
    }

    fn abandon(&mut self, now: Instant, unsaved: Vec<Decided>, failure: &Failure) {
        let why = format!("the home cannot write to its store: {}", failure.cause);
        for (pending, decision) in unsaved {
            let mut verdict = Verdict::Refused(why.clone());
            if failure.is_in_doubt && decision.is_ok() {
                self.in_doubt.extend(pending.commit.written().cloned());
                self.decisions.doubtful.extend(pending.round.as_ref().map(|round| round.txn));
                verdict = Verdict::Unknown(why.clone());
            }
            self.finish(now, &pending, verdict);
        }
        self.ended.append(&mut self.ending);
        self.settle_branches(Some(&Verdict::Refused(why)));
        // What was staged since took those for granted, and is decided again.
        self.fences.values_mut().for_each(|fence| fence.staged = None);
        self.waiting.splice(..0, self.staged.drain(..).map(|(pending, _)| pending));
    }
}

//! Group commit: all that is staged goes to the disk together, and is seen only afterwards.

use std::{mem, time::Duration};

use super::{Effect, Server, branches::Phase, commits::Decided};
use crate::{
    items::{Receipt, SaveError, Streamed, StrongChanges},
    model::{ItemName, Sample, Version},
    time::{Instant, Now},
    wire::Verdict,
};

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
    pub fn take_batch(&mut self, now: Instant) -> StrongChanges {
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
    pub fn last_batch(&self, now: Instant) -> StrongChanges {
        let leases = [self.lessor.last_expiry(), self.readings.last_expiry()];
        self.batch(self.lock_expiries().chain(leases).fold(self.old_leases_end, Instant::max) - now)
    }

    fn batch(&self, outstanding: Duration) -> StrongChanges {
        let undone = self.in_doubt.iter().map(|item| (item.clone(), self.items.get(item).cloned()));
        StrongChanges {
            items: undone.collect(),
            floor: self.floor,
            receipts: (self.receipts.count(), Vec::new()),
            forgotten: self.receipts.forgotten(),
            outstanding,
            ended: &self.ended | &self.decisions.doubtful,
            ..StrongChanges::default()
        }
    }

    /// Ends the save under way.
    pub fn saved(&mut self, now: Now, outcome: Result<(), &SaveError>, streamed: &impl Streamed) {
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

    fn abandon(&mut self, now: Instant, unsaved: Vec<Decided>, failure: &SaveError) {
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

//! A participant's side.
//!
//! Its *part* of a transaction begins as any commit does: it waits until no old copy can be read,
//! and is validated. Then its items are locked, and it votes once that is stored. From there on
//! only the coordinator can end it, however long that takes.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    backbone::server::{outbox::Outbox, table::StrongTable},
    items::{Prepared, StrongChanges},
    limits::{COORDINATOR_SILENCE, MAX_REPORTED_DOUBT_ITEMS, MAX_REPORTED_DOUBTS},
    model::{ItemName, Version},
    time::{Instant, Now},
    wire::{Commit, Doubt, Step, TxnId, Verdict},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// The next save stores its prepare record.
    Locked,
    SavingPrepare,
    /// It has voted yes.
    Prepared,
    /// The next save makes its writes.
    Committed,
    SavingCommit,
}

/// A part that is validated and holds its locks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Part {
    prepared: Prepared,
    phase: Phase,
    weight: usize,
    since: Instant,
    /// When its coordinator last spoke of it.
    heard: Instant,
}

impl Part {
    fn vote(&self) -> Step {
        match self.phase {
            Phase::Locked | Phase::SavingPrepare => Step::Working,
            _ => Step::Yes(self.prepared.writes.iter().map(|(_, version, _)| *version).collect()),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Participant {
    /// The parts that are fenced but not validated yet, in order of arrival.
    pub waiting: Vec<(TxnId, Commit)>,
    locked: BTreeMap<TxnId, Part>,
    /// The write locks and the read locks of those. A commit at one home takes none.
    writers: BTreeMap<ItemName, TxnId>,
    readers: BTreeMap<ItemName, BTreeSet<TxnId>>,
    /// Whether any part has come to need a save since the last began.
    wants_save: bool,
}

impl Participant {
    /// Takes up a transaction that an earlier run prepared.
    pub fn recover(&mut self, now: Instant, txn: TxnId, prepared: Prepared) {
        let phase = Phase::Prepared;
        self.acquire(txn, Part { prepared, phase, weight: 0, since: now, heard: now });
    }

    pub fn knows(&self, txn: TxnId) -> bool {
        self.locked.contains_key(&txn) || self.waiting.iter().any(|(known, _)| *known == txn)
    }

    /// Locks a part that has been validated, and whose writes have got these versions.
    pub fn lock(&mut self, now: Now, txn: TxnId, commit: Commit, versions: Vec<Version>) {
        let (phase, weight, since) = (Phase::Locked, commit.weight(), now.steady);
        let writes = commit.writes.into_iter().zip(versions);
        let writes = writes.map(|((item, it), version)| (item, version, it.map(|it| it.0)));
        let reads = commit.reads.into_iter().map(|(item, _)| item).collect();
        let prepared = Prepared { reads, writes: writes.collect(), published: now.wall };
        self.acquire(txn, Part { prepared, phase, weight, since, heard: since });
        self.wants_save = true;
    }

    fn acquire(&mut self, txn: TxnId, part: Part) {
        self.writers.extend(part.prepared.written().map(|item| (item.clone(), txn)));
        for item in &part.prepared.reads {
            self.readers.entry(item.clone()).or_default().insert(txn);
        }
        self.locked.insert(txn, part);
    }

    /// The transaction that may be about to write an item.
    pub fn writer(&self, item: &ItemName) -> Option<TxnId> {
        self.writers.get(item).copied()
    }

    /// The transactions that may be about to write the items that are `wanted`.
    pub fn writers(&self, wanted: impl Fn(&ItemName) -> bool) -> BTreeSet<TxnId> {
        self.writers.iter().filter(|(item, _)| wanted(item)).map(|(_, txn)| *txn).collect()
    }

    /// The transactions whose locks a commit must wait for.
    pub fn conflicts(&self, commit: &Commit) -> impl Iterator<Item = TxnId> {
        let readers = commit.written().filter_map(|item| self.readers.get(item)).flatten();
        commit.touched().filter_map(|item| self.writer(item)).chain(readers.copied())
    }

    pub fn locked_items(&self) -> impl Iterator<Item = &ItemName> {
        self.writers.keys().chain(self.readers.keys())
    }

    pub fn locked(&self) -> impl Iterator<Item = (TxnId, &Prepared)> {
        self.locked.iter().map(|(txn, part)| (*txn, &part.prepared))
    }

    /// Whether any of these transactions still holds its locks. It fails if one's coordinator is
    /// silent, since the wait could then be long.
    pub fn blocks(
        &self,
        now: Instant,
        txns: impl IntoIterator<Item = TxnId>,
    ) -> Result<bool, String> {
        let mut blocks = false;
        for (txn, part) in txns.into_iter().filter_map(|txn| self.locked.get_key_value(&txn)) {
            if now - part.heard >= COORDINATOR_SILENCE {
                return Err(format!(
                    "transaction {txn} has locked an item, and is in doubt until its coordinator is back"
                ));
            }
            blocks = true;
        }
        Ok(blocks)
    }

    /// Notes that a transaction's coordinator has spoken of it.
    pub fn heard(&mut self, now: Instant, txn: TxnId) {
        self.locked.entry(txn).and_modify(|part| part.heard = now);
    }

    pub fn commit(&mut self, txn: TxnId, outbox: &mut Outbox) {
        if !self.knows(txn) {
            return outbox.send_step(txn.coordinator, txn, Step::Done);
        }
        if let Some(part) = self.locked.get_mut(&txn).filter(|it| it.phase == Phase::Prepared) {
            (part.phase, self.wants_save) = (Phase::Committed, true);
        }
    }

    pub fn abort(&mut self, txn: TxnId, table: &mut StrongTable, outbox: &mut Outbox) {
        let is_undecided = |it: &Part| !matches!(it.phase, Phase::Committed | Phase::SavingCommit);
        if self.locked.get(&txn).is_some_and(is_undecided) {
            self.unlock(txn, table, outbox);
        } else if let Some((_, commit)) = self.waiting.extract_if(.., |(it, _)| *it == txn).next() {
            table.unfence(commit.written(), commit.weight(), outbox);
        }
    }

    /// Ends a locked part, and installs its writes if they have just been stored.
    fn unlock(&mut self, txn: TxnId, table: &mut StrongTable, outbox: &mut Outbox) {
        let Some(Part { prepared, phase, weight, .. }) = self.locked.remove(&txn) else { return };
        prepared.written().for_each(|item| _ = self.writers.remove(item));
        for item in &prepared.reads {
            if self.readers.get_mut(item).is_some_and(|it| it.remove(&txn) && it.is_empty()) {
                self.readers.remove(item);
            }
        }
        if phase == Phase::SavingCommit {
            for write in prepared.samples() {
                table.unstage(write.0);
                table.install(write, outbox);
            }
        } else {
            outbox.cleanup.ended.insert(txn);
        }
        table.unfence(prepared.written(), weight, outbox);
    }

    pub fn wants_save(&self) -> bool {
        self.wants_save
    }

    pub fn begin_save(&mut self, changes: &mut StrongChanges) {
        self.wants_save = false;
        for (txn, Part { prepared, phase, .. }) in &mut self.locked {
            if *phase == Phase::Locked {
                *phase = Phase::SavingPrepare;
                changes.prepared.insert(*txn, prepared.clone());
            } else if *phase == Phase::Committed {
                *phase = Phase::SavingCommit;
                changes.items.extend(prepared.samples().map(|(item, _, it)| (item.clone(), it)));
                changes.ended.insert(*txn);
            }
        }
    }

    /// Moves the parts on at the end of a save, which has failed if there is a `refusal`.
    pub fn end_save(
        &mut self,
        refusal: Option<&Verdict>,
        table: &mut StrongTable,
        outbox: &mut Outbox,
    ) {
        for txn in self.locked.keys().copied().collect::<Vec<_>>() {
            let part = self.locked.get_mut(&txn).expect("it is locked");
            let step = match (part.phase, refusal) {
                (Phase::SavingPrepare, None) => {
                    part.phase = Phase::Prepared;
                    part.vote()
                }
                (Phase::SavingCommit, None) => Step::Done,
                (Phase::SavingCommit, Some(_)) => {
                    part.phase = Phase::Committed;
                    continue;
                }
                // One that is only locked was validated against what this save held.
                (Phase::Locked | Phase::SavingPrepare, Some(refusal)) => Step::No(refusal.clone()),
                _ => continue,
            };
            if part.phase != Phase::Prepared {
                self.unlock(txn, table, outbox);
            }
            outbox.send_step(txn.coordinator, txn, step);
        }
    }

    /// Repeats each vote, or says that it is to come. The coordinator answers with the outcome.
    pub fn resend(&self, now: Instant, outbox: &mut Outbox) {
        let waiting = self.waiting.iter().map(|(txn, _)| (*txn, Step::Working));
        for (txn, step) in waiting.chain(self.locked.iter().map(|(txn, it)| (*txn, it.vote()))) {
            outbox.send_step(txn.coordinator, txn, step);
            outbox.resend_later(now);
        }
    }

    /// The transactions that it has voted for, and whose outcome it does not know.
    pub fn doubts(&self, now: Instant) -> Vec<Doubt> {
        let doubt = |(txn, Part { prepared, since, .. }): (&TxnId, &Part)| {
            let read =
                prepared.reads.iter().filter(|read| prepared.written().all(|it| it != *read));
            let items = prepared.written().chain(read).take(MAX_REPORTED_DOUBT_ITEMS);
            Doubt { txn: *txn, items: items.cloned().collect(), age: now - *since }
        };
        let voted = self.locked.iter().filter(|(_, part)| part.phase == Phase::Prepared);
        voted.take(MAX_REPORTED_DOUBTS).map(doubt).collect()
    }
}

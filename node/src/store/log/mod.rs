//! A store's tables as a log of checksummed batches, inside a backend that does the crash recovery.
//!
//! A save appends its entries as new batches, so its cost does not grow with the store. The latest
//! entry of a row counts. Compaction copies what is still needed of a few old batches to the end,
//! and removes them, in the transaction of a save. So every transaction leaves a whole store, with
//! [numbers] that vouch for exactly its batches, and a kill at any point loses nothing.

mod batch;
mod contents;
mod index;
pub(super) mod numbers;

use std::collections::BTreeSet;

use self::{batch::Batch, index::Index};
pub(super) use self::{
    batch::{Changes, Table},
    contents::Contents,
};
use super::backend::{
    Backend, BatchKey, Cause, Edit, FORMAT, Meta, WriteError, damaged, is_outage,
};

/// What the writer knows of the log in its backend.
#[derive(Default)]
pub(super) struct Log {
    meta: Meta,
    index: Index,
    /// The number of the next batch.
    next: u64,
    /// A transaction that may or may not have been committed.
    in_doubt: Option<Transaction>,
}

/// The log as a transaction leaves it.
struct Transaction {
    meta: Meta,
    added: Vec<Batch>,
    removed: BTreeSet<u64>,
}

/// Batches to remove, and the entries of theirs that are still needed.
#[derive(Default)]
struct Compaction {
    removed: BTreeSet<u64>,
    kept: Changes,
}

fn key(number: &u64) -> BatchKey {
    number.to_be_bytes()
}

impl Log {
    /// Takes up the log that the writer has just read. A store in an earlier format is migrated, in
    /// one transaction.
    pub fn resume(backend: &mut dyn Backend, contents: Contents) -> Result<Self, WriteError> {
        let Contents { meta, batches } = contents;
        let mut log = Self { meta: meta.clone(), ..Self::default() };
        let all = Transaction { meta, added: batches, removed: BTreeSet::new() };
        match all.meta.get("format") {
            FORMAT => log.apply(all),
            _ => log.commit(backend, all)?,
        }
        Ok(log)
    }

    /// Returns once the changes are durable.
    pub fn write(
        &mut self,
        backend: &mut dyn Backend,
        changes: &Changes,
    ) -> Result<(), WriteError> {
        self.settle(backend)?;
        let due = self.compact(backend, self.index.due(changes.bytes()))?;
        let is_alone = due.removed.is_empty();
        let failure = match self.append(backend, due, changes) {
            Err(failure) if !failure.is_in_doubt && !is_outage(&failure.cause) => failure,
            outcome => return outcome,
        };
        // The disk may be full. Free what takes the least room to free, and try the changes alone.
        let emptiest = self.compact(backend, self.index.emptiest())?;
        let has_freed = !emptiest.removed.is_empty()
            && self.append(backend, emptiest, &Changes::default()).is_ok();
        if self.in_doubt.is_some() || (is_alone && !has_freed) {
            return Err(failure);
        }
        self.append(backend, Compaction::default(), changes)
    }

    /// Finds out what became of a transaction that was in doubt.
    fn settle(&mut self, backend: &mut dyn Backend) -> Result<(), Cause> {
        if self.in_doubt.is_none() {
            return Ok(());
        }
        // An edit that does nothing keeps the other from arriving after the look.
        backend.write(&Edit::default()).map_err(|failure| failure.cause)?;
        let meta = backend.snapshot()?.meta()?;
        match self.in_doubt.take_if(|transaction| transaction.meta == meta) {
            Some(committed) => self.apply(committed),
            None if meta == self.meta => self.in_doubt = None,
            None => return Err("something else has changed the store; restart the node".into()),
        }
        Ok(())
    }

    /// Reads the `chosen` batches, except for the dead, and picks what must be kept of them.
    fn compact(
        &self,
        backend: &mut dyn Backend,
        chosen: BTreeSet<u64>,
    ) -> Result<Compaction, Cause> {
        let to_read = chosen.iter().filter(|&&number| !self.index.is_dead(number));
        let (keys, mut kept) = (Vec::from_iter(to_read.map(key)), Changes::default());
        if keys.is_empty() {
            return Ok(Compaction { removed: chosen, kept });
        }
        let (found, oldest_left) = (backend.read(&keys)?, self.index.oldest_but(&chosen));
        if found.len() != keys.len() {
            return Err(damaged("its log lacks a batch"));
        }
        for (key, bytes) in keys.iter().zip(found) {
            let batch = Batch::check(key, bytes)?;
            if batch.checksum() != self.index.checksum(batch.number) {
                return Err(damaged(format!("batch {} has been replaced", batch.number)));
            }
            let keeps_removals = oldest_left.is_some_and(|oldest| oldest < batch.number);
            (batch.entries())
                .filter(|entry| entry.value.is_some() || keeps_removals)
                .filter(|entry| self.index.is_latest(batch.number, entry))
                .for_each(|entry| kept.push(entry));
        }
        Ok(Compaction { removed: chosen, kept })
    }

    fn append(
        &mut self,
        backend: &mut dyn Backend,
        Compaction { removed, kept }: Compaction,
        changes: &Changes,
    ) -> Result<(), WriteError> {
        let mut added = Vec::from_iter(kept.seal(self.next..));
        added.extend(changes.seal(self.next + added.len() as u64..));
        let mut meta = self.meta.clone();
        meta.0.extend(changes.numbers.0.clone());
        self.commit(backend, Transaction { meta, added, removed })
    }

    /// Completes the transaction's numbers, and writes it.
    fn commit(
        &mut self,
        backend: &mut dyn Backend,
        Transaction { mut meta, added, removed }: Transaction,
    ) -> Result<(), WriteError> {
        let gone: u64 = removed.iter().map(|&number| u64::from(self.index.checksum(number))).sum();
        meta.set(numbers::BATCHES, self.meta.get(numbers::BATCHES) + numbers::sum(&added) - gone);
        meta.set(numbers::SAVE, self.meta.get(numbers::SAVE) + 1);
        let meta = numbers::seal(meta);

        let mut numbers = meta.clone();
        numbers.0.retain(|name, number| self.meta.0.get(name) != Some(number));
        let outcome = backend.write(&Edit {
            numbers,
            added: added.iter().map(|batch| (key(&batch.number), &batch.bytes[..])).collect(),
            removed: removed.iter().map(key).collect(),
            drops_old_tables: self.meta.get("format") != FORMAT,
        });
        let transaction = Transaction { meta, added, removed };
        match &outcome {
            Ok(()) => self.apply(transaction),
            Err(failure) => self.in_doubt = failure.is_in_doubt.then_some(transaction),
        }
        outcome
    }

    fn apply(&mut self, Transaction { meta, added, removed }: Transaction) {
        self.meta = meta;
        for batch in added {
            self.index.add(&batch);
            self.next = batch.number + 1;
        }
        removed.into_iter().for_each(|number| self.index.remove(number));
    }
}

#[cfg(test)]
mod tests;

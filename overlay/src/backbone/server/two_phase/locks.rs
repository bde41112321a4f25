//! The read and write locks of prepared transactions. A commit at one home takes none.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    items::Prepared,
    model::ItemName,
    wire::{Commit, TxnId},
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct PreparedLocks {
    writers: BTreeMap<ItemName, TxnId>,
    readers: BTreeMap<ItemName, BTreeSet<TxnId>>,
}

impl PreparedLocks {
    pub(super) fn acquire(&mut self, txn: TxnId, prepared: &Prepared) {
        self.writers.extend(prepared.written().map(|item| (item.clone(), txn)));
        for item in &prepared.reads {
            self.readers.entry(item.clone()).or_default().insert(txn);
        }
    }

    pub(super) fn release(&mut self, txn: TxnId, prepared: &Prepared) {
        prepared.written().for_each(|item| _ = self.writers.remove(item));
        for item in &prepared.reads {
            if self.readers.get_mut(item).is_some_and(|it| it.remove(&txn) && it.is_empty()) {
                self.readers.remove(item);
            }
        }
    }

    /// The transaction that may be about to write an item.
    pub fn writer(&self, item: &ItemName) -> Option<TxnId> {
        self.writers.get(item).copied()
    }

    /// The transactions that may be about to write the items that are `wanted`.
    pub fn writers(&self, wanted: impl Fn(&ItemName) -> bool) -> BTreeSet<TxnId> {
        self.writers.iter().filter(|(item, _)| wanted(item)).map(|(_, txn)| *txn).collect()
    }

    /// The transactions that a commit must wait for.
    pub fn against(&self, commit: &Commit) -> impl Iterator<Item = TxnId> {
        let readers = commit.written().filter_map(|item| self.readers.get(item)).flatten();
        commit.touched().filter_map(|item| self.writer(item)).chain(readers.copied())
    }

    pub fn conflict_with(&self, commit: &Commit) -> bool {
        self.against(commit).next().is_some()
    }

    pub fn items(&self) -> impl Iterator<Item = &ItemName> {
        self.writers.keys().chain(self.readers.keys())
    }
}

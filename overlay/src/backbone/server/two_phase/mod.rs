//! Transactions across homes: two-phase commit with presumed abort.
//!
//! The coordinator is the highest home that a transaction touches. It has the others prepare one
//! after another, from the lowest, so locks are taken in one order and none waits in a cycle. Its
//! own part comes last, as an ordinary commit, and the save of that is the decision. A transaction
//! that it knows nothing of is aborted, so it stores nothing before the decision, or for an abort.

mod coordinator;
mod locks;
mod participant;

use std::{collections::BTreeSet, mem};

pub(super) use self::{
    coordinator::{Coordinator, Voting},
    participant::Participant,
};
use crate::wire::TxnId;

/// The transactions that have ended, and whose records may still be in the store. Removing those is
/// not urgent, so it goes with whatever save comes next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Ended {
    unsaved: BTreeSet<TxnId>,
    saving: BTreeSet<TxnId>,
}

impl Ended {
    fn insert(&mut self, txn: TxnId) {
        self.unsaved.insert(txn);
    }

    pub fn unsaved(&self) -> &BTreeSet<TxnId> {
        &self.unsaved
    }

    pub fn begin_save(&mut self) {
        self.saving = mem::take(&mut self.unsaved);
    }

    pub fn end_save(&mut self, is_stored: bool) {
        self.unsaved.extend(mem::take(&mut self.saving).into_iter().filter(|_| !is_stored));
    }
}

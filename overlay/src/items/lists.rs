//! Reads of all the items of a selector, while they wait for prepared transactions.
//!
//! Such a read waits for the transactions that had prepared any of its items when it came, since those
//! may have been acknowledged elsewhere. It does not wait for later ones, so none can starve it.

use std::collections::BTreeSet;

use crate::{link::LinkId, model::Selector, wire::TxnId};

/// A request for one page of items, from the cursor `from`.
pub(crate) struct ListRead {
    pub link: LinkId,
    pub selector: Selector,
    pub from: u32,
    pub awaited: BTreeSet<TxnId>,
}

/// The reads that wait, at most one for each link.
#[derive(Default)]
pub(crate) struct ListReads(Vec<ListRead>);

impl ListReads {
    pub fn add(&mut self, read: ListRead) {
        self.cancel(read.link);
        self.0.push(read);
    }

    pub fn cancel(&mut self, link: LinkId) {
        self.0.retain(|read| read.link != link);
    }

    /// Takes the next read that need not wait any longer, or that has failed for the reason given.
    pub fn pop(
        &mut self,
        is_pending: impl Fn(&BTreeSet<TxnId>) -> Result<bool, String>,
    ) -> Option<(ListRead, Result<(), String>)> {
        let mut states = self.0.iter().map(|read| is_pending(&read.awaited)).enumerate();
        let (index, state) = states.find(|(_, state)| *state != Ok(true))?;
        Some((self.0.remove(index), state.map(drop)))
    }
}

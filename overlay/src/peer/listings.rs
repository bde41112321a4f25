//! A guest's reads of many items, a page at a time.
//!
//! One waits for the transactions that had prepared any of its items when it came, since those may
//! have been acknowledged. It does not wait for later ones, so none can starve it.

use std::{collections::BTreeSet, mem};

use super::Peer;
use crate::{
    link::LinkId,
    model::Selector,
    wire::{HomeId, Message, TxnId},
};

pub(super) struct Parked {
    pub link: LinkId,
    home: HomeId,
    selector: Selector,
    from: u32,
    awaited: BTreeSet<TxnId>,
}

impl Peer {
    /// Returns nothing if that home is not here. A guest has one read waiting at the most.
    pub(super) fn list(
        &mut self,
        link: LinkId,
        home: HomeId,
        selector: Selector,
        from: u32,
    ) -> Option<()> {
        let awaited = self.server_of(home).map(|it| it.writers(|item| selector.matches(item)));
        self.parked.retain(|it| it.link != link);
        self.serve(Parked { link, home, selector, from, awaited: awaited.unwrap_or_default() })
    }

    fn serve(&mut self, read: Parked) -> Option<()> {
        let now = self.io.now();
        let is_held =
            self.server_of(read.home).map(|it| it.is_held_by(now, read.awaited.iter().copied()));
        let answer = match is_held {
            Some(Ok(true)) => {
                self.parked.push(read);
                return Some(());
            }
            Some(Err(why)) => Message::Unable(why),
            _ => self.with_tree(read.home, |tree, _| tree.read(&read.selector, read.from))??,
        };
        // The reader may not know yet that it has other homes to ask.
        if read.from == 0 {
            self.tell_directory(read.link);
        }
        self.io.send(read.link, answer);
        Some(())
    }

    pub(super) fn resume_listings(&mut self) {
        mem::take(&mut self.parked).into_iter().for_each(|read| _ = self.serve(read));
    }
}

//! The home's side of the backbone.
//!
//! No new value of a strict volume is saved, served or pushed while a cache may still read the old.

mod clients;
mod commits;
mod leases;
mod reads;
mod receipts;
mod saves;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use self::{
    clients::Client,
    commits::{Decided, Fence, Pending},
    leases::Leases,
    receipts::Receipts,
};
pub use self::{
    receipts::Receipt,
    saves::{Batch, Failure, Stored},
};
use super::Terms;
use crate::{
    model::{ItemName, Sample, Version},
    peer::LinkId,
    time::{Instant, Now},
    wire::{Ask, Malformed, Reply, Session},
};

/// The streamed items of the same home, with which strong ones share a namespace.
pub trait Streamed {
    /// The latest write of `item`, if it is streamed.
    fn get(&self, item: &ItemName) -> Option<&Sample>;

    /// No streamed item that is gone had a higher version.
    fn floor(&self) -> Version;

    /// How many more items the home may hold.
    fn room(&self) -> usize;
}

/// A home with no streamed items.
impl Streamed for () {
    fn get(&self, _: &ItemName) -> Option<&Sample> {
        None
    }

    fn floor(&self) -> Version {
        Version::default()
    }

    fn room(&self) -> usize {
        usize::MAX
    }
}

/// Something that a server wants done, before its next input.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Send this.
    Send(LinkId, Reply),
    /// Close this link.
    Close(LinkId),
    /// This item is about to be strong, so nobody may publish it.
    Claim(ItemName),
    /// It is not strong after all, or not any more.
    Disclaim(ItemName),
    /// Push a committed write to subscribers.
    Set(ItemName, Sample),
    /// Push a committed deletion.
    Delete(ItemName, Version),
}

/// A home's strong items, their leases, and the transactions on them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Server {
    terms: Terms,
    lineage: u64,
    /// As they are on disk, and so as they may be seen.
    items: BTreeMap<ItemName, Sample>,
    floor: Version,
    receipts: Receipts,
    /// Items that a failed save may have changed on disk. The next save puts them back.
    in_doubt: BTreeSet<ItemName>,

    clients: BTreeMap<Session, Client>,
    links: BTreeMap<LinkId, Session>,
    leases: Leases,
    /// No strict volume is written before this, since who holds leases from earlier runs is not known.
    old_leases_end: Instant,
    /// The number of the next invalidation.
    invalidations: u64,
    /// The invalidations that writes wait for, and when the leases that they concern run out.
    unacknowledged: BTreeMap<(Session, u64), Instant>,
    sweep_at: Instant,

    fences: BTreeMap<ItemName, Fence>,
    waiting: Vec<Pending>,
    staged: Vec<Decided>,
    saving: Vec<Decided>,
    pending_bytes: usize,

    effects: VecDeque<Effect>,
}

impl Server {
    /// Starts a run. The store must say by now that leases of these terms may be outstanding.
    pub fn new(now: Instant, terms: Terms, stored: Stored) -> Self {
        let Stored { lineage, items, floor, receipts, outstanding } = stored;
        let (old_leases_end, sweep_at) = (now + outstanding, Instant::NEVER);
        let mut server =
            Self { terms, lineage, items, floor, old_leases_end, sweep_at, ..Self::default() };
        receipts.into_iter().for_each(|(before, group)| server.receipts.add(before, group));
        server
    }

    /// The strong items, in order of name.
    pub fn items(&self) -> &BTreeMap<ItemName, Sample> {
        &self.items
    }

    /// Takes a message from a link that has greeted it.
    pub fn receive(
        &mut self,
        now: Now,
        link: LinkId,
        ask: Ask,
        streamed: &impl Streamed,
    ) -> Result<(), Malformed> {
        let Some(session) = self.hear(now.steady, link) else { return Ok(()) };
        match ask {
            Ask::Fetch(fetch) => {
                self.fetch(now.steady, (link, session), fetch, streamed);
                return Ok(());
            }
            Ask::Commit(commit)
                if commit.fits() && commit.writes.is_sorted_by(|a, b| a.0 < b.0) =>
            {
                self.commit(now, Pending { session, link, commit }, streamed);
            }
            Ask::Commit(_) => {
                return Err(Malformed("a transaction that is too large or out of order"));
            }
            Ask::Acknowledge(number) => _ = self.unacknowledged.remove(&(session, number)),
            Ask::Goodbye => self.dismiss(session),
        }
        self.advance(now, streamed);
        Ok(())
    }

    /// Does what is due. It must follow a greeting too, which may have freed a commit.
    pub fn tick(&mut self, now: Now, streamed: &impl Streamed) {
        self.expire(now.steady);
        if now.steady >= self.sweep_at {
            self.sweep(now.steady);
        }
        self.advance(now, streamed);
    }

    /// When it next needs a tick.
    pub fn deadline(&self, now: Instant) -> Instant {
        let start = (now < self.old_leases_end).then_some(self.old_leases_end);
        self.unacknowledged.values().copied().chain(start).fold(self.sweep_at, Instant::min)
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }
}

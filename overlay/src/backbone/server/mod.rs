//! The home's side of the backbone.
//!
//! No new value of a strict volume is saved, served or pushed while a cache may still read the old.

mod commits;
mod reads;
mod receipts;
mod saves;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use self::{
    commits::{Decided, Fence, Pending, Route},
    receipts::Receipts,
};
pub use self::{
    receipts::Receipt,
    saves::{Batch, Failure, Stored},
};
use super::{Post, Terms, lessor::Lessor};
use crate::{
    model::{ItemName, Sample, Version},
    peer::LinkId,
    time::{Instant, Now},
    wire::{Ask, Author, Malformed, Reply, Tally},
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
    /// Send on a link, or close it.
    Post(Post),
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
    lineage: u64,
    /// As they are on disk, and so as they may be seen.
    items: BTreeMap<ItemName, Sample>,
    floor: Version,
    receipts: Receipts,
    /// Items that a failed save may have changed on disk. The next save puts them back.
    in_doubt: BTreeSet<ItemName>,

    lessor: Lessor,
    /// No strict volume is written before this, since who holds leases from earlier runs is not known.
    old_leases_end: Instant,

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
        let (lessor, old_leases_end) = (Lessor::new(terms), now + outstanding);
        let mut server = Self { lessor, lineage, items, floor, old_leases_end, ..Self::default() };
        receipts.into_iter().for_each(|(before, group)| server.receipts.add(before, group));
        server
    }

    /// The strong items, in order of name.
    pub fn items(&self) -> &BTreeMap<ItemName, Sample> {
        &self.items
    }

    /// The leases on each volume.
    pub fn tally(&self, now: Instant) -> Vec<Tally> {
        self.lessor.leases.tally(&self.lessor.terms, now)
    }

    /// Makes `link` a session's. It has given up the volume leases that it had from any earlier one.
    pub fn greet(&mut self, now: Instant, link: LinkId, author: Author) {
        let welcome = Reply::Welcome { lineage: self.lineage, commits: self.receipts.count() };
        self.lessor.greet(now, link, author, welcome);
    }

    /// Notes a sign of life on a link.
    pub fn hear(&mut self, now: Instant, link: LinkId) {
        self.lessor.hear(now, link);
    }

    /// Notes that a link has ended. Its leases hold until they expire, since its client may not know.
    pub fn closed(&mut self, link: LinkId) {
        self.lessor.closed(link);
    }

    /// Takes a message from a link that has greeted it.
    pub fn receive(
        &mut self,
        now: Now,
        link: LinkId,
        ask: Ask,
        streamed: &impl Streamed,
    ) -> Result<(), Malformed> {
        let Some(Author { session, .. }) = self.lessor.hear(now.steady, link) else {
            return Ok(());
        };
        let route = |id| Route { holder: session, link, id };
        match ask {
            Ask::Fetch(fetch) => {
                self.fetch(now.steady, (link, session), fetch, streamed);
                return Ok(());
            }
            Ask::Commit(commit) => {
                let route = route(commit.id);
                self.commit(now, Pending { author: session, route, commit }, streamed)?;
            }
            Ask::Relay { id, author, commit } if self.lessor.is_introduced(link, author) => {
                let (author, route) = (author.session, route(id));
                self.commit(now, Pending { author, route, commit }, streamed)?;
            }
            Ask::Relay { id, .. } => self.turn_away(route(id)),
            Ask::Acknowledge(number) => self.lessor.acknowledge(session, number),
            Ask::Goodbye => self.lessor.dismiss(session),
            Ask::Introduce(author) => {
                let is_accepted = self.lessor.introduce(now.steady, link, author);
                self.lessor.send(link, Reply::Introduced { author, is_accepted });
            }
            Ask::Part(author) if self.lessor.is_introduced(link, author) => {
                self.lessor.dismiss(author.session);
            }
            Ask::Part(_) => {}
            Ask::Release { id, items } => {
                items.into_iter().for_each(|item| self.lessor.leases.take_back(session, item));
                self.lessor.send(link, Reply::Released(id));
            }
            Ask::Lend { .. } => return Err(Malformed("a loan that nobody asked for")),
        }
        self.advance(now, streamed);
        Ok(())
    }

    /// Does what is due. It must follow a greeting too, which may have freed a commit.
    pub fn tick(&mut self, now: Now, streamed: &impl Streamed) {
        self.lessor.tick(now.steady);
        self.advance(now, streamed);
    }

    /// When it next needs a tick.
    pub fn deadline(&self, now: Instant) -> Instant {
        let start = (now < self.old_leases_end).then_some(self.old_leases_end);
        self.lessor.deadline().min(start.unwrap_or(Instant::NEVER))
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Effect> {
        self.effects.pop_front().or_else(|| self.lessor.poll().map(Effect::Post))
    }
}

//! One run of a group's redirector: a client to the home, and the home to its members.
//!
//! It grants no more than it has left of its own leases, and tells the home that a copy is gone only
//! when no member can read it. A run has one link to the home and ends with it, so a commit that it
//! took can never reach a later run of the home.

mod directory;
mod fetches;
mod misses;
mod writes;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use self::{
    directory::Directory,
    fetches::Fetching,
    misses::{Miss, MissId},
    writes::{Forwarded, Suspension},
};
use crate::{
    backbone::{LeaseTerms, Post, lessor::Lessor},
    link::LinkId,
    model::ItemName,
    time::Instant,
    wire::{Ask, Attempt, Malformed, Reply, RequestId, Session},
};

/// How much a redirector holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sizes {
    /// The most items that the group has under lease.
    pub items: usize,
    /// How many bytes of values to keep for members that come later.
    pub kept_bytes: usize,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { items: 1 << 17, kept_bytes: 0 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Phase {
    #[default]
    Greeting,
    Serving,
    /// It grants nothing more, and waits for its grants to come back or expire.
    Adjourning,
    /// It has said goodbye.
    Over,
}

/// One run of a redirector. Its driver greets the home under a session of the run's own.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Redirector {
    phase: Phase,
    lineage: u64,
    commits: u64,
    /// How long the home last took to answer a fetch.
    round_trip: Duration,

    /// The members, and which of them has which copies.
    members: Lessor,
    /// Those whom the home has yet to accept.
    joining: BTreeMap<Attempt, LinkId>,
    /// Those who let a loan run late, and have not been heard from since.
    lagging: BTreeSet<Session>,
    directory: Directory,

    last_id: u64,
    misses: BTreeMap<MissId, Miss>,
    fetches: BTreeMap<RequestId, Fetching>,
    errands: BTreeMap<RequestId, Forwarded>,
    errand_bytes: usize,
    /// The items of those errands. They are leased to no member meanwhile.
    suspended: BTreeMap<ItemName, Suspension>,

    /// What is to be said to the home once no member can read these items.
    held_back: Vec<(Vec<ItemName>, Ask)>,
    asks: VecDeque<Ask>,
}

const UNASKED: Malformed = Malformed("an answer to nothing that was asked");

impl Redirector {
    /// Begins a run.
    pub fn new(sizes: Sizes) -> Self {
        // Messages within a group are cheap, so no invalidation is delayed.
        let members = Lessor::new(LeaseTerms { delay: None, ..LeaseTerms::default() });
        Self { members, directory: Directory::new(sizes), ..Self::default() }
    }

    /// Whether the home has welcomed it, and it takes members.
    pub fn is_serving(&self) -> bool {
        self.phase == Phase::Serving
    }

    /// Whether it has begun to end.
    pub fn is_adjourned(&self) -> bool {
        matches!(self.phase, Phase::Adjourning | Phase::Over)
    }

    /// Takes a member's greeting. It is answered once the home knows to take that member's commits
    /// from here, and from nowhere else.
    pub fn greet(&mut self, link: LinkId, author: Attempt) {
        if self.is_serving() && !self.joining.contains_key(&author) {
            self.joining.insert(author, link);
            self.asks.push_back(Ask::Introduce(author));
        } else {
            self.members.shut(link);
        }
    }

    /// Notes a sign of life from a member.
    pub fn hear(&mut self, now: Instant, link: LinkId) -> Option<Attempt> {
        let author = self.members.hear(now, link)?;
        self.lagging.remove(&author.session);
        Some(author)
    }

    /// Notes that a member's link has ended. Its leases hold until they expire.
    pub fn closed(&mut self, now: Instant, link: LinkId) {
        let joiner = self.joining.extract_if(.., |_, it| *it == link).next();
        if let Some(author) = self.members.closed(link).or(joiner.map(|(author, _)| author)) {
            self.lagging.remove(&author.session);
            self.asks.push_back(Ask::Part(author));
        }
        self.advance(now);
    }

    /// Takes a message from a member.
    pub fn receive(&mut self, now: Instant, link: LinkId, ask: Ask) -> Result<(), Malformed> {
        let Some(author) = self.hear(now, link) else { return Ok(()) };
        match ask {
            Ask::Acknowledge(number) => self.members.acknowledge(author.session, number),
            Ask::Goodbye => {
                self.members.dismiss(author.session);
                self.asks.push_back(Ask::Part(author));
            }
            // It will ask again elsewhere.
            Ask::Fetch(_) | Ask::Commit(_) | Ask::Lend { .. } if !self.is_serving() => {}
            Ask::Fetch(fetch) => self.add_miss(link, author.session, fetch)?,
            Ask::Lend { id, page } => self.lent(now, author.session, id, page),
            Ask::Commit(commit) if commit.is_well_formed() => self.relay(now, link, author, commit),
            _ => return Err(Malformed("a message that no member sends")),
        }
        self.advance(now);
        Ok(())
    }

    /// Takes a message from the home. After an error the run cannot go on.
    pub fn receive_from_home(&mut self, now: Instant, reply: Reply) -> Result<(), Malformed> {
        match reply {
            Reply::Invalidate { number, items } => {
                self.invalidate(now, &items);
                self.held_back.push((items, Ask::Acknowledge(number)));
            }
            _ if self.is_adjourned() => {}
            Reply::Welcome { lineage, commits } => {
                (self.phase, self.lineage, self.commits) = (Phase::Serving, lineage, commits);
            }
            Reply::Introduced { author, is_accepted } => self.introduced(now, author, is_accepted),
            Reply::Fetched { id, found, grant, commits, .. } => {
                self.commits = commits;
                self.fetched(now, id, found, grant).ok_or(UNASKED)?;
            }
            Reply::Decided { id, verdict, leased, commits } => {
                self.commits = commits;
                self.decided(now, id, verdict, leased).ok_or(UNASKED)?;
            }
            Reply::Released(id) => self.released(id).ok_or(UNASKED)?,
            // The home has lost track of the group. The next run hears every member's list anew.
            Reply::MustRenew(_) => self.shut_down(now),
            _ => return Err(UNASKED),
        }
        self.advance(now);
        Ok(())
    }

    fn introduced(&mut self, now: Instant, author: Attempt, is_accepted: bool) {
        let welcome = Reply::Welcome { lineage: self.lineage, commits: self.commits };
        match self.joining.remove(&author) {
            Some(link) if is_accepted => self.members.greet(now, link, author, welcome),
            Some(link) => self.members.shut(link),
            None => {}
        }
    }

    /// Begins to end the run. Its leases are given back once its grants are back or have expired.
    pub fn shut_down(&mut self, now: Instant) {
        if self.is_adjourned() {
            return;
        }
        self.phase = Phase::Adjourning;
        self.misses.clear();
        for link in self.members.links().collect::<Vec<_>>() {
            self.members.send(link, Reply::Closing);
        }
        std::mem::take(&mut self.joining).into_values().for_each(|link| self.members.shut(link));
        self.advance(now);
    }

    /// Does what is due.
    pub fn tick(&mut self, now: Instant) {
        self.members.tick(now);
        self.advance(now);
    }

    /// When it next needs a tick.
    pub fn deadline(&self) -> Instant {
        let last_grant =
            (self.phase == Phase::Adjourning).then(|| self.members.leases.last_expiry());
        let loans = self.misses.values().filter_map(Miss::due);
        loans.chain(last_grant).fold(self.members.deadline(), Instant::min)
    }

    /// The next thing to do on a member's link.
    pub fn poll(&mut self) -> Option<Post> {
        self.members.poll()
    }

    /// The next message for the home.
    pub fn poll_for_home(&mut self) -> Option<Ask> {
        self.asks.pop_front()
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn invalidate(&mut self, now: Instant, items: &[ItemName]) {
        items.iter().for_each(|item| self.directory.remove(item));
        self.members.revoke(now, items, None);
    }

    fn advance(&mut self, now: Instant) {
        if self.is_serving() {
            self.serve(now);
            self.make_room(now);
        }
        let members = &self.members;
        let clear = self.held_back.extract_if(.., |(items, _)| {
            while items.pop_if(|item| !members.is_owed(item)).is_some() {}
            items.is_empty()
        });
        self.asks.extend(clear.map(|(_, ask)| ask));
        if self.phase == Phase::Adjourning && self.members.leases.last_expiry() <= now {
            self.phase = Phase::Over;
            self.asks.push_back(Ask::Goodbye);
        }
    }
}

//! Caches of strong items on simulated hosts: one [`Agent`] for each home that a process uses.

use std::time::Duration;

use rand::RngExt;

use super::{HostId, Network};
use crate::{
    backbone::{Action, Agent, Answer, GroupConfig, LeaseTerms, Sizes, Towards},
    items::StrongState,
    link::{self, LinkId},
    model::GroupName,
    peer::Input,
    time::Instant,
    wire::{Directory, HomeId, RequestId, Target},
};

/// A process numbers its peer's links below this, and each agent's in a range of this size above.
const LINKS: u64 = 1 << 40;

fn outer(home: HomeId, link: LinkId) -> LinkId {
    LinkId((home.0 + 1) * LINKS + link.0)
}

/// The agent that a link belongs to, and its number there.
pub(super) fn inner(link: LinkId) -> Option<(HomeId, LinkId)> {
    Some((HomeId((link.0 / LINKS).checked_sub(1)?), LinkId(link.0 % LINKS)))
}

/// A request that has ended.
#[derive(Debug)]
pub struct Answered {
    /// Who asked.
    pub host: HostId,
    /// Of which home.
    pub home: HomeId,
    /// Its number there.
    pub request: RequestId,
    /// How it ended.
    pub answer: Answer,
}

impl Network {
    /// Gives a host a store of strong items, which a home that starts there serves.
    pub fn provision(&mut self, id: HostId, home: HomeId, terms: LeaseTerms, stored: StrongState) {
        self.disks.entry(id).or_insert_with(|| (home, <_>::default())).1.strong =
            Some((terms, stored));
    }

    /// Makes a running home keep to `directory`.
    pub fn federate(&mut self, id: HostId, directory: Directory) {
        let epoch = self.host(id).run.into();
        self.act(id, |peer, now| peer.federate(now, epoch, directory));
    }

    /// Runs one happening, or else until the time `until`, so that a fault can follow any of them.
    pub fn step(&mut self, until: Duration) {
        match self.queue.pop_until(until.as_nanos() as u64) {
            Some((at, scheduled)) => {
                self.now = at;
                self.happen(scheduled);
            }
            None => self.now = self.now.max(until.as_nanos() as u64),
        }
    }

    /// The strong items on a host's disk.
    pub fn stored(&self, id: HostId) -> Option<&StrongState> {
        Some(&self.disks.get(&id)?.1.strong.as_ref()?.1)
    }

    /// Gives a running process a cache of a home's items. Its requests wait for as long as it takes.
    pub fn add_cache(&mut self, id: HostId, home: HomeId, capacity: usize) {
        let agent = Agent::new(home, self.rng.random(), capacity);
        self.host_mut(id).agents.insert(home, agent);
    }

    /// Makes such a cache a member of a group. One that keeps any bytes is a standing node.
    pub fn join_group(&mut self, id: HostId, home: HomeId, group: GroupName, sizes: Sizes) {
        let is_standing = sizes.kept_bytes > 0;
        let (enrolment, seed) =
            (GroupConfig { group, me: id.contact(), is_standing, sizes }, self.rng.random());
        self.with_agent(id, home, |agent, now| agent.join_group(now, enrolment, seed));
    }

    /// Acts on an agent, if its process is awake.
    pub fn with_agent<T>(
        &mut self,
        id: HostId,
        home: HomeId,
        act: impl FnOnce(&mut Agent, Instant) -> T,
    ) -> Option<T> {
        let (now, host) = (self.clock(id).steady, self.host_mut(id));
        let outcome = act(host.agents.get_mut(&home).filter(|_| !host.is_frozen)?, now);
        self.settle(id);
        Some(outcome)
    }

    /// The requests that have ended since this was last asked.
    pub fn take_answers(&mut self) -> impl Iterator<Item = Answered> {
        self.answers.drain(..)
    }

    /// Runs until a request ends, or else until the time `until`.
    pub fn next_answer(&mut self, until: Duration) -> Option<Answered> {
        self.run_until(until, |network| !network.answers.is_empty());
        self.answers.pop_front()
    }

    pub(super) fn give_agent(&mut self, id: HostId, (home, link): (HomeId, LinkId), input: Input) {
        self.with_agent(id, home, |agent, now| match input {
            Input::Link(_, link::Event::Opened(_)) => agent.opened(now, link),
            Input::Link(_, link::Event::Received(message)) => agent.receive(now, link, message),
            _ => agent.closed(now, link, String::new()),
        });
    }

    pub(super) fn accept_member(&mut self, id: HostId, home: HomeId) -> Option<LinkId> {
        self.with_agent(id, home, |agent, now| outer(home, agent.accept(now)))
    }

    /// Carries out what a host's agents want done, and returns their next deadline.
    pub(super) fn settle_agents(&mut self, id: HostId, now: Instant) -> Instant {
        let mut agents = std::mem::take(&mut self.host_mut(id).agents);
        for (&home, agent) in &mut agents {
            while let Some(action) = agent.poll(now) {
                match action {
                    Action::Open(link, Towards::Home) => {
                        let mut hosts = self.disks.iter().filter(|(_, (it, _))| *it == home);
                        let at = hosts.next().expect("the home has a host").0.contact();
                        self.dial(id, outer(home, link), &Target::Peer(at), None);
                    }
                    Action::Open(link, Towards::Redirector(at)) => {
                        self.dial(id, outer(home, link), &Target::Peer(at), Some(home));
                    }
                    Action::Send(link, message) => self.send(id, outer(home, link), message, false),
                    Action::Close(link) | Action::Abort(link) => self.close(id, outer(home, link)),
                    Action::Unreachable { .. } | Action::Note(_) => {}
                }
            }
            while let Some((request, answer)) = agent.cache.answer() {
                self.answers.push_back(Answered { host: id, home, request, answer });
            }
        }
        let deadline = agents.values().map(Agent::deadline).min().unwrap_or(Instant::NEVER);
        self.host_mut(id).agents = agents;
        deadline
    }
}

//! What a redirector has asked of the home, and has yet to be answered.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::misses::MissId;
use crate::{
    backbone::lessor::Lessor,
    limits::{MAX_ADOPTING, MAX_FETCHING, MAX_FORWARDED_BYTES},
    link::LinkId,
    model::ItemName,
    time::Instant,
    wire::{Ask, Commit, Fetch, RequestId, Session},
};

/// What a forwarded commit takes apart from its names and values.
const COMMIT_BYTES: usize = 128;

/// A fetch from the home, for a member's miss.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fetching {
    pub miss: MissId,
    pub fetch: Fetch,
    pub sent: Instant,
}

/// A request whose items are suspended until the home answers it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Forwarded {
    Commit { link: LinkId, writer: Session, commit: Commit, sent: Instant },
    Release(Vec<ItemName>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Upstream {
    last_id: u64,
    fetches: BTreeMap<RequestId, Fetching>,
    /// How long the home last took to answer one.
    pub round_trip: Duration,
    forwarded: BTreeMap<RequestId, Forwarded>,
    forwarded_bytes: usize,
    /// What is to be sent once no member can read these items.
    pub held_back: Vec<(Vec<ItemName>, Ask)>,
    pub asks: VecDeque<Ask>,
}

impl Upstream {
    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn fetches(&self) -> impl Iterator<Item = &Fetch> {
        self.fetches.values().map(|it| &it.fetch)
    }

    /// Whether there is room for another fetch, which may carry a member's list of copies.
    pub fn may_fetch(&self, has_list: bool) -> bool {
        let lists = self.fetches().filter(|fetch| !fetch.adopt.is_empty());
        self.fetches.len() < MAX_FETCHING && (!has_list || lists.count() < MAX_ADOPTING)
    }

    pub fn fetch(&mut self, now: Instant, miss: MissId, fetch: Fetch) {
        self.asks.push_back(Ask::Fetch(fetch.clone()));
        self.fetches.insert(fetch.id, Fetching { miss, fetch, sent: now });
    }

    pub fn fetched(&mut self, now: Instant, id: RequestId) -> Option<Fetching> {
        self.fetches.remove(&id).inspect(|it| self.round_trip = now - it.sent)
    }

    pub fn may_forward(&self, commit: &Commit) -> bool {
        self.forwarded_bytes + COMMIT_BYTES + commit.weight() <= MAX_FORWARDED_BYTES
    }

    pub fn forward(&mut self, id: RequestId, request: Forwarded) {
        self.forwarded_bytes += request.weight();
        self.forwarded.insert(id, request);
    }

    pub fn answered(&mut self, id: RequestId) -> Option<Forwarded> {
        self.forwarded.remove(&id).inspect(|request| self.forwarded_bytes -= request.weight())
    }

    pub fn send_unblocked(&mut self, members: &Lessor) {
        let unblocked = self.held_back.extract_if(.., |(items, _)| {
            while items.pop_if(|item| !members.is_invalidating(item)).is_some() {}
            items.is_empty()
        });
        self.asks.extend(unblocked.map(|(_, ask)| ask));
    }
}

impl Forwarded {
    fn weight(&self) -> usize {
        if let Self::Commit { commit, .. } = self { COMMIT_BYTES + commit.weight() } else { 0 }
    }
}

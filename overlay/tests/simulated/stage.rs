//! One home of strong items and some clients, with faults, and every state that its disk has had.

use std::{collections::BTreeMap, time::Duration};

use driftless_overlay::{
    backbone::{Answer, Cache, LeaseTerms},
    items::StrongState,
    model::{ItemName, Sample, Timestamp, Value},
    peer::Config,
    sim::{Answered, Conditions, Costs, Crash, HostId, Latency, Network},
    time::Instant,
    wire::{Commit, Partial, RequestId, WireValue},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use serde_json::Value as Json;

use crate::world::{HOME, TREE, ms};

pub const LEASE: Duration = Duration::from_secs(1);

pub type Items = BTreeMap<ItemName, Sample>;

pub fn value(json: &Json) -> Value {
    Value::from_serialize(json).unwrap()
}

pub fn patch(item: &str, pointer: &str, json: &Json) -> Commit {
    let item: ItemName = item.parse().unwrap();
    let partial = vec![(item.clone(), Partial::Patch(pointer.parse().unwrap()))];
    Commit { writes: vec![(item, Some(WireValue(value(json))))], partial, ..Commit::default() }
}

pub struct Stage {
    pub network: Network,
    pub rng: Xoshiro256PlusPlus,
    pub clients: Vec<HostId>,
    /// Each state, and when it began.
    pub history: Vec<(Duration, Items)>,
}

impl Stage {
    pub fn new(seed: u64, items: &[(&str, Json)], clients: usize) -> Self {
        let conditions = Conditions {
            latency: Latency::uniform(ms(10)),
            jitter: ms(3),
            costs: Costs::default(),
        };
        let (mut network, time) = (Network::new(conditions, seed), Timestamp(0));
        let sample = |json| Sample { value: value(json), version: 1.into(), time, published: time };
        let items: Items =
            items.iter().map(|(item, it)| (item.parse().unwrap(), sample(it))).collect();
        let (terms, history) =
            (LeaseTerms { volume: LEASE, ..LeaseTerms::default() }, vec![(ms(0), items.clone())]);
        network.add_host(0);
        network.provision(HOME, TREE, terms, StrongState { items, ..StrongState::default() });
        network.start_home(HOME, TREE, Config::default());
        let clients: Vec<_> = (0..clients).map(|_| network.add_host(0)).collect();
        for &client in &clients {
            network.start(client, Config::default());
            network.add_cache(client, TREE, 1 << 20);
        }
        Self { network, rng: Xoshiro256PlusPlus::seed_from_u64(seed), clients, history }
    }

    /// Acts on a client's cache, unless it is frozen.
    pub fn with<T>(
        &mut self,
        client: HostId,
        act: impl FnOnce(&mut Cache, Instant) -> T,
    ) -> Option<T> {
        self.network.with_agent(client, TREE, |agent, now| act(&mut agent.cache, now))
    }

    pub fn run(&mut self, time: Duration) -> Vec<Answered> {
        let (until, mut answers) = (self.network.now() + time, Vec::new());
        while self.network.now() < until {
            self.network.step(until);
            let items = &self.network.stored(HOME).unwrap().items;
            if self.history.last().unwrap().1 != *items {
                self.history.push((self.network.now(), items.clone()));
            }
            answers.extend(self.network.take_answers());
        }
        answers
    }

    /// Makes a request, and returns its answer and how long that took.
    pub fn ask(
        &mut self,
        client: HostId,
        ask: impl FnOnce(&mut Cache) -> RequestId,
    ) -> (Answer, Duration) {
        let (id, began) = (self.with(client, |cache, _| ask(cache)).unwrap(), self.network.now());
        let is_its = |it: &Answered| (it.host, it.request) == (client, id);
        let answered = (0..20_000).find_map(|_| self.run(ms(1)).into_iter().find(is_its));
        (answered.expect("an answer").answer, self.network.now() - began)
    }

    pub fn messages(&self, host: HostId) -> u64 {
        self.network.traffic(host).messages
    }

    /// The states that the disk has had at any time from `then` on.
    pub fn since(&self, then: Duration) -> impl Iterator<Item = &Items> {
        let first = self.history.partition_point(|(began, _)| *began < then).saturating_sub(1);
        self.history[first..].iter().map(|(_, items)| items)
    }

    /// Now and then freezes a client, cuts one off or restarts the home, or else ends all that.
    pub fn misbehave(&mut self) {
        let client = self.clients[self.rng.random_range(0..self.clients.len())];
        match self.rng.random_range(0..1000) {
            0..2 => self.network.set_frozen(client, true),
            2..4 => self.network.partition(|host| host == client),
            4 => {
                self.network.crash(HOME, Crash::Process);
                self.network.start_home(HOME, TREE, Config::default());
            }
            5..11 => self.heal(),
            _ => {}
        }
    }

    pub fn heal(&mut self) {
        self.network.partition(|_| false);
        self.clients.iter().for_each(|client| self.network.set_frozen(*client, false));
    }
}

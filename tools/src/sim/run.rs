//! Plays a scenario on the simulated network, and watches what every subscriber is shown.

use std::{collections::BTreeMap, iter, ops::Range, time::Duration};

use driftless_overlay::{
    model::{ItemName, Selector, Timestamp},
    peer::{self, Config, SubscriptionId},
    sim::{Conditions, Delivery, HostId, Network, Traffic},
    tree::Event,
    wire::{HomeId, Write},
};
use hdrhistogram::Histogram;

use super::{Action, FEED_STARTS, JOINING, Policy, Population, Scenario, replay::between};
use crate::fidelity::{Measurement, Meter, Row, Subscriber, SubscriberId};

/// A repair that takes longer is counted as this long.
pub const LONGEST_REPAIR_MS: u64 = 3_600_000;

/// How long after the last row its updates are still counted.
const DRAINING: Duration = Duration::from_secs(3);

/// How many peers are traced for a report.
const TRACED: usize = 20;

pub struct Outcome {
    pub measurement: Measurement,
    /// The updates sent on all links.
    pub updates: u64,
    /// The messages that a home sent and received each second of the feed, on average.
    pub home_messages_per_s: f64,
    /// The bytes that a home sent each second of the feed, on average.
    pub home_bytes_per_s: f64,
    /// The probes for each peer until the last had joined, those of displaced peers included.
    pub probes_per_join: f64,
    /// How often a live subscription changed its parent during the feed.
    pub moves: u64,
    /// The milliseconds from a crash until each subscription below it was live again.
    pub repair_ms: Histogram<u64>,
    /// Each peer, in the order of the scenario's tolerances.
    pub peers: Vec<PeerOutcome>,
}

/// Where one peer ended, and what it was sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerOutcome {
    /// Its depth in each tree that it was in at the end.
    pub depths: Vec<usize>,
    /// The values that it was shown.
    pub shown: u64,
}

/// One peer's subscription in one tree.
#[derive(Default)]
struct Attachment {
    selectors: Vec<Selector>,
    parent: Option<HostId>,
    live_at: Duration,
    broken_at: Option<Duration>,
}

#[derive(Default)]
struct MemberState {
    /// By the number of the home, which is also the subscription's id.
    trees: BTreeMap<u64, Attachment>,
    subscriber: Option<SubscriberId>,
    /// What it was shown after starting again and before it was judged, by item.
    first_values: BTreeMap<usize, Row>,
    crashed_at: Option<Duration>,
    shown: u64,
}

struct Run<'a> {
    scenario: &'a Scenario<'a>,
    population: Population,
    network: Network,
    meter: Meter<'a>,
    names: Vec<ItemName>,
    /// By member. A member's host comes after the homes'.
    states: Vec<MemberState>,
    next_action: usize,
    moves: u64,
    repair_ms: Histogram<u64>,
}

impl Scenario<'_> {
    pub fn run(&self) -> Outcome {
        let mut run = Run::new(self);
        let (homes, peers) = (0..self.homes, self.homes..self.homes + run.states.len());
        run.advance(JOINING);
        let probes = run.traffic(&peers, |it| it.probes);
        run.advance(FEED_STARTS);
        let messages_before = run.traffic(&homes, |it| it.messages);
        let bytes_before = run.traffic(&homes, |it| it.bytes_sent);
        for rows in self.replay.rows.chunk_by(|a, b| a.time == b.time) {
            run.advance(FEED_STARTS + between(self.replay.source.span().start, rows[0].time));
            run.publish(rows);
        }
        run.advance(run.network.now() + DRAINING);

        let messages = run.traffic(&homes, |it| it.messages) - messages_before;
        let bytes = run.traffic(&homes, |it| it.bytes_sent) - bytes_before;
        let home_seconds = (self.replay.length() + DRAINING).as_secs_f64() * self.homes as f64;
        Outcome {
            updates: run.traffic(&peers, |it| it.updates),
            home_messages_per_s: messages as f64 / home_seconds,
            home_bytes_per_s: bytes as f64 / home_seconds,
            probes_per_join: probes as f64 / peers.len() as f64,
            peers: (0..peers.len()).map(|member| run.outcome_of(member)).collect(),
            moves: run.moves,
            repair_ms: run.repair_ms,
            measurement: run.meter.finish(),
        }
    }
}

impl<'a> Run<'a> {
    fn new(scenario: &'a Scenario<'a>) -> Self {
        let (latency, costs) = (scenario.latency.clone(), scenario.costs);
        let conditions = Conditions { latency, jitter: Duration::ZERO, costs };
        let mut network = Network::new(conditions, scenario.seed);
        let population = Population::of(scenario);
        let peers = population.members.len();
        let fanout = if scenario.policy == Policy::Central { peers } else { scenario.fanout };
        for (home, site) in (0..).zip(&population.home_sites) {
            let host = network.add_host(*site);
            network.start_home(host, HomeId(home), Config { fanout, ..Config::default() });
        }
        population.members.iter().for_each(|member| _ = network.add_host(member.site));
        let name = |item: usize| item.to_string().parse().expect("a number is a name");
        Self {
            scenario,
            network,
            meter: Meter::new(&scenario.replay.source, scenario.detail),
            names: (0..scenario.replay.items()).map(name).collect(),
            states: iter::repeat_with(MemberState::default).take(peers).collect(),
            population,
            next_action: 0,
            moves: 0,
            repair_ms: Histogram::new_with_max(LONGEST_REPAIR_MS, 3).expect("valid bounds"),
        }
    }

    fn host(&self, member: usize) -> HostId {
        HostId((self.scenario.homes + member) as u32)
    }

    fn member(&self, host: HostId) -> Option<usize> {
        (host.0 as usize).checked_sub(self.scenario.homes)
    }

    /// One count of the traffic so far, summed over some hosts.
    fn traffic(&self, hosts: &Range<usize>, count: fn(Traffic) -> u64) -> u64 {
        hosts.clone().map(|host| count(self.network.traffic(HostId(host as u32)))).sum()
    }

    /// The present, on the feed's clock.
    fn feed_time(&self) -> Timestamp {
        let into_feed = self.network.now().saturating_sub(FEED_STARTS).as_nanos() as i64;
        Timestamp(self.scenario.replay.source.span().start.0.saturating_add(into_feed))
    }

    fn publish(&mut self, rows: &[Row]) {
        let mut by_home: BTreeMap<usize, Vec<&Row>> = BTreeMap::new();
        rows.iter()
            .for_each(|row| by_home.entry(row.item % self.scenario.homes).or_default().push(row));
        for (home, rows) in by_home {
            self.network.act(HostId(home as u32), |peer, now| {
                for row in rows {
                    let (item, value) = (self.names[row.item].clone(), row.value.clone());
                    let write = value.map_or(Write::Delete, |it| Write::Set(it, Some(row.time)));
                    let written = peer.write(now, item, write);
                    written.expect("a feed that fits in memory is within a home's limits");
                }
            });
        }
    }

    fn advance(&mut self, until: Duration) {
        while let Some(&(at, member, action)) =
            self.population.schedule.get(self.next_action).filter(|(at, ..)| *at <= until)
        {
            self.next_action += 1;
            self.deliver(at);
            let host = self.host(member);
            match action {
                Action::Start => self.start(member, host),
                Action::Crash(how) => {
                    self.network.crash(host, how);
                    self.states[member].crashed_at = Some(at);
                    let time = self.feed_time();
                    self.states[member].subscriber.take().map(|id| self.meter.leave(id, time));
                }
            }
        }
        self.deliver(until);
    }

    fn start(&mut self, member: usize, host: HostId) {
        let Scenario { policy, fanout, homes, .. } = *self.scenario;
        let random = Config { policy: peer::Policy::Random, ..Config::default() };
        let config = match policy {
            Policy::Locality => Config { fanout, ..Config::default() },
            Policy::Random => Config { fanout, ..random },
            // There is nowhere else to go, so nothing to measure.
            Policy::Central => Config { fanout: 0, ..random },
        };
        self.network.start(host, config);
        let mut trees: BTreeMap<u64, Attachment> = BTreeMap::new();
        let mut want =
            |home: usize, selector| trees.entry(home as u64).or_default().selectors.push(selector);
        match &self.population.members[member].items {
            Some(items) => items.iter().for_each(|&it| want(it % homes, (&self.names[it]).into())),
            None => (0..homes).for_each(|home| want(home, "**".parse().expect("a selector"))),
        }
        let joined: Vec<_> = trees.keys().copied().collect();
        self.states[member].trees = trees;
        for home in joined {
            let contact = HostId(home as u32).contact();
            self.network.act(host, |peer, _| peer.know(HomeId(home), Some(contact), Vec::new()));
            self.subscribe(member, home);
        }
        // A first run is judged over the whole feed, and a later one once it says that it is live.
        if self.states[member].crashed_at.is_none() {
            self.judge_from(member, None);
        }
    }

    fn subscribe(&mut self, member: usize, home: u64) {
        let selectors = self.states[member].trees[&home].selectors.clone();
        let (id, tolerance) = (SubscriptionId(home), self.scenario.tolerances[member]);
        self.network.act(self.host(member), |peer, now| {
            peer.subscribe(now, id, HomeId(home), selectors, tolerance)
        });
    }

    fn judge_from(&mut self, member: usize, from: Option<Timestamp>) {
        let tolerance = self.scenario.tolerances[member];
        let items = self.population.members[member].items.clone();
        let subscriber = Subscriber { tolerance, items, from, traced: member < TRACED };
        self.states[member].subscriber = Some(self.meter.join(subscriber));
    }

    fn deliver(&mut self, until: Duration) {
        while let Some(Delivery { host, subscription, events }) = self.network.next(until) {
            let Some(member) = self.member(host) else { continue };
            events.into_iter().for_each(|event| self.observe(member, subscription.0, event));
        }
    }

    fn observe(&mut self, member: usize, home: u64, event: Event) {
        let (now, time) = (self.network.now(), self.feed_time());
        match event {
            Event::Value { item, sample } => {
                let item = item.as_str().parse().expect("items are named by number");
                let row =
                    Row { item, time, value: Some(sample.value), version: Some(sample.version) };
                let state = &mut self.states[member];
                state.shown += 1;
                match state.subscriber {
                    Some(subscriber) => self.meter.see(subscriber, &row),
                    None => _ = state.first_values.insert(item, row),
                }
            }
            Event::Live { parent, .. } => {
                let Some(tree) = self.states[member].trees.get_mut(&home) else { return };
                let before = tree.parent.replace(HostId::of(&parent));
                tree.live_at = now;
                match tree.broken_at.take() {
                    Some(since) => {
                        self.repair_ms.saturating_record((now - since).as_millis() as u64)
                    }
                    None => self.moves += u64::from(before.is_some() && now > FEED_STARTS),
                }
                self.begin_judging(member);
            }
            Event::Stale(_) => {
                let since = self.crash_above(member, home).unwrap_or(now);
                let tree = self.states[member].trees.get_mut(&home);
                tree.map(|tree| tree.broken_at.get_or_insert(since));
            }
            // As a script would, it tries again.
            Event::Refused(_) => self.subscribe(member, home),
            Event::Deleted { .. } | Event::Silent { .. } => {}
        }
    }

    /// Starts to judge a peer that has started again, once it has been live in all its trees.
    fn begin_judging(&mut self, member: usize) {
        let state = &self.states[member];
        if state.subscriber.is_none() && state.trees.values().all(|tree| tree.parent.is_some()) {
            self.judge_from(member, Some(self.feed_time()));
            let state = &mut self.states[member];
            for row in std::mem::take(&mut state.first_values).into_values() {
                state.subscriber.inspect(|subscriber| self.meter.see(*subscriber, &row));
            }
        }
    }

    /// When the ancestor crashed that has made a subscription stale, so that a repair's time
    /// includes the time that it took to notice.
    fn crash_above(&self, member: usize, home: u64) -> Option<Duration> {
        let attachment = |member: usize| self.states[member].trees.get(&home);
        let live_at = attachment(member)?.live_at;
        let parent = |member: &usize| self.member(attachment(*member)?.parent?);
        let recent = live_at.max(self.network.now().saturating_sub(Duration::from_secs(10)));
        let ancestors = iter::successors(parent(&member), parent).take(self.states.len());
        ancestors.filter_map(|ancestor| self.states[ancestor].crashed_at).find(|at| *at > recent)
    }

    fn outcome_of(&self, member: usize) -> PeerOutcome {
        let (host, state) = (self.host(member), &self.states[member]);
        let depth = |home: &u64| {
            let parent =
                |host: &HostId| self.network.peer(*host)?.parent(HomeId(*home)).map(HostId::of);
            let mut path = iter::successors(Some(host), parent).take(self.states.len() + 1);
            path.position(|ancestor| u64::from(ancestor.0) == *home)
        };
        PeerOutcome { depths: state.trees.keys().filter_map(depth).collect(), shown: state.shown }
    }
}

//! Plays a scenario on the simulated network, and watches what every subscriber is shown.

use std::{collections::BTreeMap, iter, time::Duration};

use driftless_overlay::{
    model::{ItemName, Selector, Timestamp},
    peer::{self, Config, SubscriptionId},
    sim::{Conditions, Delivery, HostId, Network, Traffic},
    tree::Event,
    wire::{HomeId, Write},
};
use hdrhistogram::Histogram;

use super::{
    JOINING, Policy, Repairs, SETTLING, Scenario,
    population::{Action, Population},
    replay::between,
};
use crate::fidelity::{Measurement, Meter, Row, Subscriber, SubscriberId};

const FEED_STARTS: Duration = JOINING.saturating_add(SETTLING);

/// How long after the last row its updates are still counted.
const DRAINING: Duration = Duration::from_secs(3);

/// How many peers are traced for a report.
const TRACED: usize = 20;

/// The results of a run.
pub struct Outcome {
    /// How faithful the subscribers' copies were.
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
    /// How long repairs took.
    pub(crate) repairs: Repairs,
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
    /// The updates that it received, those for its subtree included.
    pub updates: u64,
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

pub(super) fn run(scenario: &Scenario) -> Outcome {
    let mut run = Run::new(scenario);
    run.advance(JOINING);
    let probes: u64 = run.members().map(|host| run.network.traffic(host).probes).sum();
    run.advance(FEED_STARTS);
    let (before, start) = (run.homes_traffic(), scenario.replay.source().span().start);
    for rows in scenario.replay.rows.chunk_by(|a, b| a.time == b.time) {
        run.advance(FEED_STARTS + between(start, rows[0].time));
        run.publish(rows);
    }
    run.advance(run.network.now() + DRAINING);

    let after = run.homes_traffic();
    let home_seconds = (scenario.replay.length() + DRAINING).as_secs_f64() * scenario.homes as f64;
    let peers: Vec<_> = run.members().map(|host| run.outcome_of(host)).collect();
    Outcome {
        updates: peers.iter().map(|peer| peer.updates).sum(),
        home_messages_per_s: (after.messages - before.messages) as f64 / home_seconds,
        home_bytes_per_s: (after.bytes_sent - before.bytes_sent) as f64 / home_seconds,
        probes_per_join: probes as f64 / peers.len() as f64,
        moves: run.moves,
        repairs: Repairs::of(&run.repair_ms),
        measurement: run.meter.finish(),
        peers,
    }
}

impl<'a> Run<'a> {
    fn new(scenario: &'a Scenario<'a>) -> Self {
        let (latency, costs) = (scenario.latency.clone(), scenario.costs);
        let conditions = Conditions { latency, jitter: Duration::ZERO, costs };
        let mut network = Network::new(conditions, scenario.seed);
        let population = Population::of(scenario);
        let fanout = if scenario.policy == Policy::Central {
            population.members.len()
        } else {
            scenario.fanout
        };
        for (home, site) in (0..).zip(&population.home_sites) {
            let host = network.add_host(*site);
            network.start_home(host, HomeId(home), Config { fanout, ..Config::default() });
        }
        population.members.iter().for_each(|member| _ = network.add_host(member.site));
        let name = |item: usize| item.to_string().parse().expect("a number is a name");
        Self {
            scenario,
            network,
            meter: Meter::new(scenario.replay.source(), scenario.detail),
            names: (0..scenario.replay.items()).map(name).collect(),
            states: iter::repeat_with(MemberState::default)
                .take(population.members.len())
                .collect(),
            population,
            next_action: 0,
            moves: 0,
            repair_ms: Repairs::recorder(),
        }
    }

    fn members(&self) -> impl Iterator<Item = HostId> + use<> {
        let homes = self.scenario.homes as u32;
        (0..self.states.len() as u32).map(move |member| HostId(homes + member))
    }

    fn member(&self, host: HostId) -> Option<usize> {
        (host.0 as usize).checked_sub(self.scenario.homes)
    }

    fn homes_traffic(&self) -> Traffic {
        let each = (0..self.scenario.homes as u32).map(|home| self.network.traffic(HostId(home)));
        each.fold(Traffic::default(), |sum, one| Traffic {
            messages: sum.messages + one.messages,
            bytes_sent: sum.bytes_sent + one.bytes_sent,
            ..sum
        })
    }

    /// The present, on the feed's clock.
    fn feed_time(&self) -> Timestamp {
        let into_feed = self.network.now().saturating_sub(FEED_STARTS).as_nanos() as i64;
        Timestamp(self.scenario.replay.source().span().start.0.saturating_add(into_feed))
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
                    let written = peer.write(now, HomeId(home as u64), item, write);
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
            let host = HostId((self.scenario.homes + member) as u32);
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
        let config = match policy {
            Policy::Locality => Config { fanout, ..Config::default() },
            Policy::Random => Config { fanout, policy: peer::Policy::Random, ..Config::default() },
            // There is nowhere else to go, so nothing to measure.
            Policy::Central => {
                Config { fanout: 0, policy: peer::Policy::Random, ..Config::default() }
            }
        };
        self.network.start(host, config);
        let mut trees: BTreeMap<u64, Attachment> = BTreeMap::new();
        let mut want =
            |home: usize, selector| trees.entry(home as u64).or_default().selectors.push(selector);
        match &self.population.members[member].items {
            Some(items) => {
                items.iter().for_each(|item| want(item % homes, (&self.names[*item]).into()))
            }
            None => (0..homes).for_each(|home| want(home, "**".parse().expect("a selector"))),
        }
        let joined: Vec<_> = trees.keys().copied().collect();
        self.states[member].trees = trees;
        for home in joined {
            let contact = HostId(home as u32).contact();
            self.network.act(host, |peer, _| peer.know(HomeId(home), Some(contact), Vec::new()));
            self.subscribe(member, host, home);
        }
        // A first run is judged over the whole feed, and a later one once it says that it is live.
        if self.states[member].crashed_at.is_none() {
            self.judge_from(member, None);
        }
    }

    fn subscribe(&mut self, member: usize, host: HostId, home: u64) {
        let selectors = self.states[member].trees[&home].selectors.clone();
        let (id, tolerance) = (SubscriptionId(home), self.population.members[member].tolerance);
        self.network
            .act(host, |peer, now| peer.subscribe(now, id, HomeId(home), selectors, tolerance));
    }

    fn judge_from(&mut self, member: usize, from: Option<Timestamp>) {
        let (tolerance, items) = (
            self.population.members[member].tolerance,
            self.population.members[member].items.clone(),
        );
        let subscriber = Subscriber { tolerance, items, from, traced: member < TRACED };
        self.states[member].subscriber = Some(self.meter.join(subscriber));
    }

    fn deliver(&mut self, until: Duration) {
        while let Some(Delivery { host, subscription: SubscriptionId(home), events }) =
            self.network.next(until)
        {
            let Some(member) = self.member(host) else { continue };
            events.into_iter().for_each(|event| self.observe(member, host, home, event));
        }
    }

    fn observe(&mut self, member: usize, host: HostId, home: u64, event: Event) {
        let (now, time) = (self.network.now(), self.feed_time());
        match event {
            Event::Value { item, sample } => {
                let item = item.as_str().parse().expect("items are named by number");
                let row = Row::new(item, time, sample.value);
                self.show(member, Row { version: Some(sample.version), ..row });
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
            Event::Refused(_) => self.subscribe(member, host, home),
            Event::Deleted { .. } | Event::Silent { .. } => {}
        }
    }

    fn show(&mut self, member: usize, row: Row) {
        let state = &mut self.states[member];
        state.shown += 1;
        match state.subscriber {
            Some(subscriber) => self.meter.see(subscriber, &row),
            None => _ = state.first_values.insert(row.item, row),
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

    fn outcome_of(&self, host: HostId) -> PeerOutcome {
        let state = &self.states[host.0 as usize - self.scenario.homes];
        let depth = |home: &u64| {
            let parent =
                |host: &HostId| self.network.peer(*host)?.parent(HomeId(*home)).map(HostId::of);
            let mut path = iter::successors(Some(host), parent).take(self.states.len() + 1);
            path.position(|ancestor| u64::from(ancestor.0) == *home)
        };
        let depths = state.trees.keys().filter_map(depth).collect();
        PeerOutcome { depths, shown: state.shown, updates: self.network.traffic(host).updates }
    }
}

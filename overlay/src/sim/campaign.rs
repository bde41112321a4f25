//! One seeded trial of the fault campaign.
//!
//! A small network runs a feed while its peers crash, freeze, leave, change their minds and are
//! cut off, and while its homes restart. Safety is checked at every event. Then the faults stop,
//! and everybody must be live, within tolerance, and in a tree of the right shape.

use std::{collections::BTreeMap, time::Duration};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use super::{
    Conditions, Costs, Crash, HostId, Latency, Network,
    audit::{Check, History, Observer},
};
use crate::{
    model::{ItemName, Selector, Tolerance, Value},
    peer::{Config, Peer, Policy, SubscriptionId},
    tree::Event,
    wire::{HomeId, Write},
};

const STEP: Duration = Duration::from_millis(50);
const FAULTY_FOR: Duration = Duration::from_secs(60);
const RECOVER_WITHIN: Duration = Duration::from_secs(45);

/// A peer that has been out of its home's reach for this long must know that it is stale.
const STALE_WITHIN: Duration = Duration::from_secs(5);

const TOLERANCES: [&str; 10] =
    ["0v", "0", "0.01", "0.02", "0.05", "0.25", "0.05%", "3v", "2s", "0.1,1s"];
const SELECTORS: [&str; 6] = ["**", "**", "*/*", "a/*", "b/0", "a/1"];
const ITEMS: [&str; 6] = ["a/0", "a/1", "a/2", "b/0", "b/1", "c"];

/// What a trial came to, apart from passing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trial {
    pub faults: u64,
    /// The events that subscribers were shown, and that were checked.
    pub events: u64,
    /// How often a subscriber went stale.
    pub stales: u64,
}

/// Runs the trial of `seed`. An error says what went wrong, where and when.
pub fn run_trial(seed: u64) -> Result<Trial, String> {
    let mut campaign = Campaign::new(seed);
    campaign.run().map_err(|why| format!("seed {seed}, at {:?}: {why}", campaign.network.now()))?;
    Ok(campaign.trial)
}

struct Campaign {
    network: Network,
    rng: Xoshiro256PlusPlus,
    /// Each host's settings. The first hosts are the homes.
    configs: Vec<Config>,
    homes: u32,
    history: History,
    observers: BTreeMap<(HostId, SubscriptionId), (HomeId, Observer)>,
    subscriptions: u64,
    /// Who is cut off from whom, and since when.
    partition: Option<(Vec<bool>, Duration)>,
    trial: Trial,
}

impl Campaign {
    fn new(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let latency = match rng.random_bool(0.5) {
            true => Latency::generated(12, seed),
            false => Latency::uniform(Duration::from_millis(1)),
        };
        let sites = latency.sites();
        let jitter = Duration::from_millis(*[1, 20, 100].choose(&mut rng).expect("a choice"));
        let mut network =
            Network::new(Conditions { latency, jitter, costs: Costs::default() }, seed);
        let (homes, peers) = (rng.random_range(1..=2), rng.random_range(4..=24));
        let configs = (0..homes + peers).map(|index| {
            let host = network.add_host(rng.random_range(0..sites));
            // Every fifth may be unable to relay, which leaves the others seats enough for all.
            let is_leaf = index % 5 == 4 && rng.random();
            if is_leaf && rng.random() {
                network.hide(host);
                return Config::default();
            }
            Config {
                fanout: if is_leaf { 0 } else { rng.random_range(2..=3) * homes as usize },
                policy: if rng.random_bool(0.8) { Policy::Locality } else { Policy::Random },
                backlog: if rng.random_bool(0.3) { 2000 } else { Config::default().backlog },
                ..Config::default()
            }
        });
        Self {
            configs: configs.collect(),
            network,
            rng,
            homes,
            history: History::default(),
            observers: BTreeMap::new(),
            subscriptions: 0,
            partition: None,
            trial: Trial::default(),
        }
    }

    fn hosts(&self) -> impl Iterator<Item = HostId> + use<> {
        (0..self.configs.len() as u32).map(HostId)
    }

    fn pick<T: std::str::FromStr<Err: std::fmt::Debug>>(&mut self, choices: &[&str]) -> T {
        choices.choose(&mut self.rng).expect("a choice").parse().expect("a valid choice")
    }

    fn run(&mut self) -> Check {
        self.end_faults()?;
        let fault_chance = self.rng.random_range(0.01..0.15);
        while self.network.now() < FAULTY_FOR {
            self.write_some()?;
            if self.rng.random_bool(fault_chance) {
                self.inject()?;
            }
            if self.rng.random_bool(0.1) {
                let host = HostId(self.rng.random_range(0..self.configs.len() as u32));
                self.revive(host)?;
            }
            self.advance(STEP)?;
        }
        while self.network.now() < FAULTY_FOR + RECOVER_WITHIN {
            self.end_faults()?;
            self.advance(Duration::from_secs(1))?;
        }
        self.check_at_rest()
    }

    fn advance(&mut self, by: Duration) -> Check {
        let until = self.network.now() + by;
        while let Some(delivery) = self.network.next(until) {
            let key = (delivery.host, delivery.subscription);
            for event in &delivery.events {
                let Some((_, observer)) = self.observers.get_mut(&key) else { break };
                let seen = observer.see(event, &self.history, self.network.now());
                seen.map_err(|why| format!("{key:?}: {why}"))?;
                self.trial.events += 1;
                self.trial.stales += u64::from(matches!(event, Event::Stale(_)));
                if let Event::Refused(_) = event {
                    self.observers.remove(&key);
                }
            }
        }
        self.check_seats()?;
        self.check_cut_off()
    }

    fn write_some(&mut self) -> Check {
        let burst = if self.rng.random_bool(0.01) { 400 } else { self.rng.random_range(0..4) };
        for _ in 0..burst {
            let home = self.rng.random_range(0..self.homes);
            let item = format!("{home}/{}", self.pick::<String>(&ITEMS));
            let item: ItemName = item.parse().expect("a valid name");
            let price = self.history.current(&item).and_then(Value::as_f64);
            let cents = price.map_or(10_000.0, |price| (price * 100.0).round());
            let value = match self.rng.random_range(0..100) {
                0..3 => None,
                3 => Some("halted".into()),
                _ => Some(((cents + f64::from(self.rng.random_range(-3..=3))) / 100.0).into()),
            };
            let write = value.clone().map_or(Write::Delete, |value| Write::Set(value, None));
            let written =
                self.network.act(HostId(home), |peer, now| peer.write(now, item.clone(), write));
            if let Some(version) = written.transpose()?.flatten() {
                self.history.write(&item, version, value, self.network.now())?;
            }
        }
        Ok(())
    }

    fn inject(&mut self) -> Check {
        self.trial.faults += 1;
        let host = HostId(self.rng.random_range(0..self.configs.len() as u32));
        let own = self.observers.keys().map(|(at, id)| (*at, *id)).find(|(at, _)| *at == host);
        match (self.rng.random_range(0..16), own) {
            (0..2, _) => self.network.crash(host, Crash::Process),
            (2..4, _) => self.network.crash(host, Crash::Machine),
            (4..6, _) => self.network.set_frozen(host, true),
            (6..9, _) => _ = self.network.act(host, |peer, now| peer.leave(now)),
            (9, _) => {
                let sides: Vec<bool> = self.hosts().map(|_| self.rng.random_bool(0.3)).collect();
                self.network.partition(|host| sides[host.0 as usize]);
                self.partition = Some((sides, self.network.now()));
            }
            (10..12, _) => self.heal(),
            (12..14, Some(key)) => {
                let tolerance: Tolerance = self.pick(&TOLERANCES);
                let retuned =
                    self.network.act(host, |peer, now| peer.retune(now, key.1, tolerance));
                if let Some((_, observer)) = retuned.and(self.observers.get_mut(&key)) {
                    observer.retune(tolerance);
                }
            }
            (14, Some(key)) => {
                if self.network.act(host, |peer, now| peer.unsubscribe(now, key.1)).is_some() {
                    self.observers.remove(&key);
                }
            }
            _ => self.subscribe(host),
        }
        Ok(())
    }

    fn heal(&mut self) {
        self.partition = None;
        self.network.partition(|_| false);
    }

    fn end_faults(&mut self) -> Check {
        self.heal();
        self.hosts().try_for_each(|host| self.revive(host))
    }

    /// Resumes or restarts a host, and gives a subscriber something to subscribe to.
    fn revive(&mut self, host: HostId) -> Check {
        self.network.set_frozen(host, false);
        let config = self.configs[host.0 as usize];
        if self.network.peer(host).is_none() {
            self.observers.retain(|(at, _), _| *at != host);
            if host.0 < self.homes {
                let records = self.network.start_home(host, HomeId(host.0.into()), config);
                return self.history.restart(&host.0.to_string(), records, self.network.now());
            }
            self.network.start(host, config);
            for home in 0..self.homes {
                let entries = HostId(home).contact().addresses.to_vec();
                self.network.act(host, |peer, _| peer.know(HomeId(home.into()), None, entries));
            }
        }
        if host.0 >= self.homes && !self.observers.keys().any(|(at, _)| *at == host) {
            self.subscribe(host);
        }
        Ok(())
    }

    fn subscribe(&mut self, host: HostId) {
        let home = if host.0 < self.homes { host.0 } else { self.rng.random_range(0..self.homes) };
        let selectors = (0..self.rng.random_range(1..=2))
            .map(|_| format!("{home}/{}", self.pick::<String>(&SELECTORS)));
        let selectors: Vec<Selector> =
            selectors.map(|text| text.parse().expect("a valid selector")).collect();
        let (home, tolerance) = (HomeId(home.into()), self.pick(&TOLERANCES));
        self.subscriptions += 1;
        let id = SubscriptionId(self.subscriptions);
        let observer = Observer::new(selectors.clone(), tolerance);
        let subscribe = |peer: &mut Peer, now| peer.subscribe(now, id, home, selectors, tolerance);
        if self.network.act(host, subscribe).is_some() {
            self.observers.insert((host, id), (home, observer));
        }
    }

    fn check_seats(&self) -> Check {
        let seated = |host| self.network.peer(host).map_or(0, |peer| peer.seats_taken());
        match self.hosts().find(|host| seated(*host) > self.configs[host.0 as usize].fanout) {
            Some(host) => Err(format!("{host:?} feeds more peers than its fan-out")),
            None => Ok(()),
        }
    }

    fn check_cut_off(&self) -> Check {
        let Some((sides, since)) = &self.partition else { return Ok(()) };
        let is_apart =
            |host: HostId, home: HomeId| sides[host.0 as usize] != sides[home.0 as usize];
        let mut unaware = self.observers.iter().filter(|((host, _), (home, observer))| {
            self.network.is_awake(*host) && is_apart(*host, *home) && observer.is_live()
        });
        match unaware.next().filter(|_| self.network.now() - *since >= STALE_WITHIN) {
            Some((key, _)) => {
                Err(format!("{key:?} is cut off from its home, and believes that it is live"))
            }
            None => Ok(()),
        }
    }

    fn check_at_rest(&self) -> Check {
        for (key @ (host, _), (home, observer)) in &self.observers {
            observer.check_at_rest(&self.history).map_err(|why| format!("{key:?}: {why}"))?;
            let parent = |host: &HostId| self.network.peer(*host)?.parent(*home).map(HostId::of);
            let mut path = std::iter::successors(Some(*host), parent).take(self.configs.len());
            if !path.any(|ancestor| u64::from(ancestor.0) == home.0) {
                return Err(format!("{key:?} is live, but its parents do not lead to the home"));
            }
        }
        Ok(())
    }
}

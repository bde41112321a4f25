//! The flags that describe a simulation, apart from its size and its policy.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::value_parser;
use driftless_feeds::{Feed, Walk};
use driftless_overlay::{
    model::parse_duration,
    sim::{Costs, Latency},
};

use crate::{
    failure::{Result, bail_invalid},
    fidelity::{self, Detail},
    sim::{COSTS, Policy, Replay, Scenario, paper_tolerances, read_latency},
};

/// The generated feed and latency matrix.
const WALK_ITEMS: usize = 50;
const WALK_FOR: Duration = Duration::from_secs(60);
const SITES: usize = 200;

/// How many items a peer wants when there are several homes.
const ITEMS_PER_PEER: usize = 10;

/// The longest feed that is simulated. Every second of it costs every peer a mark.
const LONGEST: Duration = Duration::from_secs(7 * 86_400);

pub(super) const MAX_PEERS: i64 = 100_000;

#[derive(clap::Args)]
pub(super) struct Setting {
    /// The feed to replay [default: a minute's random walk of 50 items]
    #[arg(long, value_name = "FILE")]
    feed: Option<PathBuf>,

    /// Replay only this much of the feed
    #[arg(long = "for", value_name = "DUR", value_parser = parse_duration)]
    length: Option<Duration>,

    /// A square table of round trips between sites, in milliseconds [default: a generated one]
    #[arg(long, value_name = "FILE")]
    latency: Option<PathBuf>,

    /// How many homes share the items
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=1000))]
    homes: u32,

    /// How many items each peer wants [default: all with one home, otherwise 10]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    items_per_peer: Option<u32>,

    /// The most child peers that a home or a peer feeds
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = value_parser!(u32).range(1..))]
    fanout: u32,

    /// The share of peers that crash each minute, such as 0.05 or 5%
    #[arg(long, value_name = "SHARE_PER_MIN", default_value = "0", value_parser = fidelity::parse_share)]
    churn: f64,

    /// The processor time that sending or receiving a message takes [default: 25us]
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    message_cost: Option<Duration>,

    /// Decides everything that is random
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,

    #[command(flatten, next_help_heading = "Reading the feed")]
    options: driftless_feeds::Options,
}

pub(super) struct LoadedSetting<'a> {
    setting: &'a Setting,
    pub replay: Replay,
    latency: Latency,
}

impl Setting {
    pub fn inputs(&self) -> Vec<&Path> {
        self.feed.iter().chain(&self.latency).map(PathBuf::as_path).collect()
    }

    pub fn load(&self) -> Result<LoadedSetting<'_>> {
        let walk = || Walk::new(WALK_ITEMS, self.seed).map(Ok);
        let replay = match &self.feed {
            Some(path) => Replay::new(Feed::open(path, &self.options)?, self.length)?,
            None => Replay::new(walk(), self.length.or(Some(WALK_FOR)))?,
        };
        if replay.length() > LONGEST {
            bail_invalid!("the feed spans more than 7 days; take a part with --for");
        }
        let items = replay.items();
        if self.homes as usize > items {
            bail_invalid!("--homes {} is more than the feed's {items} items", self.homes);
        }
        let latency = match &self.latency {
            Some(path) => read_latency(path)?,
            None => Latency::generated(SITES, self.seed),
        };
        Ok(LoadedSetting { setting: self, replay, latency })
    }
}

impl LoadedSetting<'_> {
    pub fn scenario(&self, peers: u32, policy: Policy, uplink_mbit: u32) -> Scenario<'_> {
        let Setting { homes, items_per_peer, fanout, churn, message_cost, seed, .. } =
            *self.setting;
        Scenario {
            replay: &self.replay,
            latency: &self.latency,
            costs: Costs {
                per_message: message_cost.unwrap_or(COSTS.per_message),
                uplink_bits_per_s: Some(u64::from(uplink_mbit) * 1_000_000),
                ..COSTS
            },
            tolerances: paper_tolerances(peers as usize, seed),
            homes: homes as usize,
            items_per_peer: items_per_peer
                .map(|count| count as usize)
                .or((homes > 1).then_some(ITEMS_PER_PEER)),
            fanout: fanout as usize,
            policy,
            churn,
            seed,
            detail: Detail::default(),
        }
    }
}

//! A tree of real processes beside the simulator's, with the same tolerances, order and feed.

use std::{collections::HashMap, fmt, time::Duration};

use anyhow::{Context, Result};
use driftless::{Client, Tolerance};
use driftless_cli::{
    fidelity::Detail,
    sim::{COSTS, Policy, Replay, Scenario, paper_tolerances},
};
use driftless_feeds::FeedValue;
use driftless_overlay::{model::parse_duration, sim::Latency};
use futures::future::try_join_all;
use serde::Serialize;
use tokio::time::sleep;

use crate::{
    feed::{Feed, FeedArg, TRACES},
    report::table,
    systems::{Driftless, System},
    worker::Worker,
};

const FANOUT: usize = 8;
const SEED: u64 = 1;

/// How long the real tree is left to settle, and its last updates to arrive.
const PAUSE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    feed: FeedArg,

    /// How many subscribers to run, each a process
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u16).range(1..))]
    peers: u16,

    /// How much of the feed to replay, at its own pace
    #[arg(long = "for", value_name = "DUR", default_value = "60s", value_parser = parse_duration)]
    length: Duration,
}

#[derive(Serialize)]
pub struct Report {
    real: Tree,
    simulated: Tree,
    /// The peers that were shown as many values in both.
    equal_counts: usize,
}

#[derive(Serialize)]
struct Tree {
    /// How many peers are at depth 1, 2 and so on.
    by_depth: Vec<usize>,
    mean_depth: f64,
    values_shown: u64,
}

/// A peer's depth, and how many values it was shown.
type Peer = (usize, u64);

impl Tree {
    fn of(peers: &[Peer]) -> Self {
        let depths = || peers.iter().map(|(depth, _)| *depth);
        let count = |depth| depths().filter(|it| *it == depth).count();
        Self {
            by_depth: (1..=depths().max().unwrap_or(0)).map(count).collect(),
            mean_depth: depths().sum::<usize>() as f64 / peers.len() as f64,
            values_shown: peers.iter().map(|(_, shown)| shown).sum(),
        }
    }
}

pub async fn run(args: Args) -> Result<Report> {
    let feed = args.feed.load::<f64>(&TRACES)?.opening(args.length);
    let tolerances = paper_tolerances(args.peers.into(), SEED);
    let real = for_real(&feed, &tolerances).await?;
    let simulated = simulate(&feed, tolerances)?;
    let equal_counts = real.iter().zip(&simulated).filter(|(one, other)| one.1 == other.1).count();
    Ok(Report { real: Tree::of(&real), simulated: Tree::of(&simulated), equal_counts })
}

async fn for_real(feed: &Feed, tolerances: &[Tolerance]) -> Result<Vec<Peer>> {
    let home = Driftless::home(FANOUT).await?;
    let mut peers = Vec::new();
    for tolerance in tolerances {
        let relay = Worker::Relay { home: home.address, tolerance: tolerance.to_string() };
        peers.push(relay.start().await?);
    }
    eprintln!("{} peers are live", peers.len());
    sleep(PAUSE).await;
    feed.replay(&mut Driftless::publisher(home.address, &feed.symbols).await?, 1.0).await?;
    sleep(PAUSE).await;

    let edges = Client::connect(home.address.to_string()).await?.status().await?.edges;
    let depths: HashMap<_, _> = edges.iter().map(|it| (it.child.to_string(), it.depth)).collect();
    try_join_all(peers.into_iter().map(async |(process, id)| {
        let depth = *depths.get(&id).with_context(|| format!("{id} is not in the tree"))?;
        Ok((depth, process.terminate().await?.parse()?))
    }))
    .await
}

fn simulate(feed: &Feed, tolerances: Vec<Tolerance>) -> Result<Vec<Peer>> {
    let rows = (1..).zip(&feed.rows).map(|(line, row)| {
        let (time, item) = (row.tick.time.try_into().ok(), feed.symbols[row.item].as_str().into());
        Ok(driftless_feeds::Row { time, item, value: FeedValue::Float(row.tick.value), line })
    });
    let scenario = Scenario {
        replay: &Replay::new(rows, None)?,
        latency: &Latency::uniform(Duration::from_micros(200)),
        costs: COSTS,
        tolerances,
        homes: 1,
        items_per_peer: None,
        fanout: FANOUT,
        policy: Policy::Locality,
        churn: 0.0,
        seed: SEED,
        detail: Detail::default(),
    };
    let peers = scenario.run().peers.into_iter();
    peers.map(|it| Ok((*it.depths.first().context("a peer has no parent")?, it.shown))).collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rows = [("real", &self.real), ("simulated", &self.simulated)].map(|(name, tree)| {
            let by_depth: Vec<_> = tree.by_depth.iter().map(usize::to_string).collect();
            let Tree { mean_depth, values_shown, .. } = tree;
            format!("{name} | {} | {mean_depth:.2} | {values_shown}", by_depth.join(", "))
        });
        table(f, "| peers at each depth | mean depth | values shown", rows)?;
        let peers: usize = self.real.by_depth.iter().sum();
        writeln!(f, "{} of {peers} peers were shown as many values in both", self.equal_counts)
    }
}

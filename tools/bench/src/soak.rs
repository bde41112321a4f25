//! Fifty peers, churn and transactions together, for long enough that a leak would show.
//!
//! Two homes have the accounts, and the first also takes 2,000 prices a second. Every peer relays
//! prices and makes about one transfer a second, a third of them in a group. Every three seconds
//! one of them is killed or leaves, and another starts. The first ten are never replaced, so that
//! their memory can be followed over the whole run.

use std::{collections::BTreeMap, fmt, time::Duration};

use anyhow::{Result, ensure};
use driftless::{Client, Error, Event, ItemName, Tolerance};
use driftless_overlay::model::{Bounds, parse_duration};
use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};
use serde::{Deserialize, Serialize};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::{Instant, interval, sleep},
};

use crate::{
    process::{Process, RESIDENT},
    report::table,
    systems::{EVERYTHING, spawn},
    worker::Worker,
};

/// How many of the peers are never replaced.
const SPARED: usize = 10;
const CHURN_EVERY: Duration = Duration::from_secs(3);
const ITEMS: usize = 200;
const TICK: Duration = Duration::from_millis(10);
const WRITES_A_TICK: usize = 20;
const TOLERANCES: [&str; 5] = ["0", "0.02", "0.05", "0.25", "0.1%"];
const ACCOUNTS: usize = 10;
const TRANSFER_EVERY: Duration = Duration::from_secs(1);
const SAMPLES: u32 = 5;

/// Longer than any repair, and than a lease.
const SETTLE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// How many peers run at a time
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u16).range(11..))]
    peers: u16,

    /// How long to go on
    #[arg(long = "for", value_name = "DUR", default_value = "15m", value_parser = parse_duration)]
    length: Duration,
}

#[derive(Serialize)]
pub struct Report {
    samples: Vec<Sample>,
    replaced: usize,
    transfers: i64,
    /// The sum of all the accounts, which began at 0.
    total: i64,
    peers: usize,
    within_tolerance: usize,
}

#[derive(Serialize)]
struct Sample {
    minutes: f64,
    founder: Usage,
    second_home: Usage,
    /// The mean of the peers that are never replaced.
    peer: Usage,
}

#[derive(Serialize)]
struct Usage {
    megabytes: f64,
    open_files: f64,
}

impl Usage {
    fn mean<'a>(processes: impl IntoIterator<Item = &'a Process>) -> Result<Self> {
        let each =
            processes.into_iter().map(|it| Ok([it.megabytes(RESIDENT)?, it.open_files()? as f64]));
        let each: Vec<_> = each.collect::<Result<_>>()?;
        let [megabytes, open_files] =
            [0, 1].map(|at| each.iter().map(|it| it[at]).sum::<f64>() / each.len() as f64);
        Ok(Self { megabytes, open_files })
    }
}

struct Peer {
    process: Process,
    tolerance: Tolerance,
}

impl Peer {
    async fn start(home: &str, rng: &mut Xoshiro256PlusPlus) -> Result<Self> {
        let tolerance = *TOLERANCES.choose(rng).expect("there are some");
        let group = rng.random_ratio(1, 3).then(|| "office".to_owned());
        let worker = Worker::SoakPeer { home: home.into(), tolerance: tolerance.into(), group };
        Ok(Self { process: worker.start().await?.0, tolerance: tolerance.parse()? })
    }

    async fn is_within_tolerance(&mut self, prices: &[(ItemName, f64)]) -> Result<bool> {
        self.process.signal(Signal::SIGUSR1)?;
        let State { is_live, copies } = serde_json::from_str(&self.process.next_line().await?)?;
        let covers = |copy: &f64, price: f64| {
            Bounds::from(self.tolerance).covers(&(*copy).into(), &price.into())
        };
        Ok(is_live
            && prices.iter().all(|(item, price)| {
                copies.get(item.as_str()).is_some_and(|copy| covers(copy, *price))
            }))
    }
}

/// Publishes a walk of cents until `end`, and returns where each price has come to.
async fn feed(client: &Client, end: Instant) -> Result<Vec<(ItemName, f64)>> {
    let (mut rng, mut ticks) = (Xoshiro256PlusPlus::seed_from_u64(2), interval(TICK));
    let names: Vec<ItemName> =
        (0..ITEMS).map(|it| format!("stocks/{it}").parse()).collect::<Result<_, _>>()?;
    let (mut cents, mut turns) = ([10_000; ITEMS], (0..ITEMS).cycle());
    while ticks.tick().await < end {
        for item in turns.by_ref().take(WRITES_A_TICK) {
            cents[item] += rng.random_range(-2..=2);
            client.publish(&names[item], f64::from(cents[item]) / 100.0).await?;
        }
    }
    client.flush().await?;
    Ok(names.into_iter().zip(cents.map(|it| f64::from(it) / 100.0)).collect())
}

pub async fn run(args: Args) -> Result<Report> {
    let (data, mut rng) = (tempfile::tempdir()?, Xoshiro256PlusPlus::seed_from_u64(1));
    let home = |name, join| Worker::SoakHome { data: data.path().join(name), join }.start();
    let (founder, address) = home("0", None).await?;
    let (second, _) = home("1", Some(address.clone())).await?;
    let mut peers = Vec::new();
    for _ in 0..args.peers {
        peers.push(Peer::start(&address, &mut rng).await?);
    }
    let (client, began) =
        (Client::builder().join(&address).cache(0).connect().await?, Instant::now());
    let (mut samples, mut replaced) = (Vec::new(), 0);
    let churn = async {
        for sample in 1..=SAMPLES {
            while began.elapsed() < args.length * sample / SAMPLES {
                sleep(CHURN_EVERY).await;
                let gone = peers.swap_remove(rng.random_range(SPARED..peers.len()));
                ensure!(gone.process.is_running(), "a peer has ended by itself");
                if rng.random() {
                    gone.process.terminate().await?;
                }
                peers.push(Peer::start(&address, &mut rng).await?);
                replaced += 1;
            }
            let (minutes, spared) = (began.elapsed().as_secs_f64() / 60.0, peers[..SPARED].iter());
            let (founder, second_home) = (Usage::mean([&founder])?, Usage::mean([&second])?);
            let peer = Usage::mean(spared.map(|it| &it.process))?;
            samples.push(Sample { minutes, founder, second_home, peer });
            eprintln!("{minutes:.1} minutes");
        }
        Ok(())
    };
    let (prices, ()) = tokio::try_join!(feed(&client, began + args.length), churn)?;
    sleep(SETTLE).await;
    let (count, mut within_tolerance) = (peers.len(), 0);
    for peer in &mut peers {
        within_tolerance += usize::from(peer.is_within_tolerance(&prices).await?);
    }
    drop(peers);
    sleep(SETTLE).await;
    let sum = async |volume: &str| -> Result<i64> {
        let accounts = client.list(format!("{volume}/*")).await?;
        Ok(accounts.iter().filter_map(|it| it.value.as_i64()).sum())
    };
    let (paid, transfers) = (sum("shop").await?, sum("bank").await?);
    let total = paid + transfers;
    Ok(Report { samples, replaced, transfers, total, peers: count, within_tolerance })
}

/// What a peer prints when it gets SIGUSR1.
#[derive(Default, Serialize, Deserialize)]
struct State {
    is_live: bool,
    copies: BTreeMap<String, f64>,
}

fn account(volume: &str) -> String {
    format!("{volume}/{}", rand::random_range(0..ACCOUNTS))
}

async fn transfer(client: &Client) -> Result<(), Error> {
    let changes = &[(account("shop"), -1), (account("bank"), 1)];
    client
        .transaction(|transaction| async move {
            for (account, change) in changes {
                let balance = transaction.get(account).await?.and_then(|it| it.value.as_i64());
                transaction.put(account, balance.unwrap_or(0) + change)?;
            }
            Ok(())
        })
        .await
}

/// One peer, in a process of its own: it relays prices, and moves money between the two homes.
pub async fn peer(home: &str, tolerance: &str, group: Option<String>) -> Result<()> {
    let (mut terminate, mut asked) =
        (signal(SignalKind::terminate())?, signal(SignalKind::user_defined1())?);
    let builder =
        group.into_iter().fold(Client::builder().join(home).fanout(4), |it, name| it.group(name));
    let client = builder.connect().await?;
    let (mut events, mut state) =
        (client.subscribe(EVERYTHING, tolerance).await?, State::default());
    let payer = client.clone();
    let _payer = spawn(async move {
        loop {
            sleep(TRANSFER_EVERY.mul_f64(2.0 * rand::random::<f64>())).await;
            if let Err(error) = transfer(&payer).await {
                eprintln!("a transfer has failed: {error}");
            }
        }
    });
    println!("{}", client.peer_id());
    loop {
        tokio::select! {
            event = events.recv() => match event? {
                Event::Value(it) => state.copies.extend(it.value.as_f64().map(|price| (it.item.to_string(), price))),
                Event::Live { .. } => state.is_live = true,
                Event::Stale { .. } => state.is_live = false,
                _ => {}
            },
            _ = asked.recv() => println!("{}", serde_json::to_string(&state)?),
            _ = terminate.recv() => return Ok(client.close().await?),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { samples, replaced, transfers, total, peers, within_tolerance } = self;
        let cell = |it: &Usage| format!("{:.1} MB, {:.0}", it.megabytes, it.open_files);
        let row = |it: &Sample| {
            let cells = [&it.founder, &it.second_home, &it.peer].map(cell);
            format!("{:.0} | {}", it.minutes, cells.join(" | "))
        };
        let headings = "minute | founder: memory, open files | second home | a peer";
        table(f, headings, samples.iter().map(row))?;
        write!(f, "{replaced} peers were replaced, ")?;
        writeln!(f, "and {within_tolerance} of {peers} ended live and within tolerance")?;
        writeln!(f, "after {transfers} transfers the accounts add up to {total}")
    }
}

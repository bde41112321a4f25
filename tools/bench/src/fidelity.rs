//! Loss of fidelity against bytes: Driftless, NATS with every update, and polling that may spend
//! as many bytes as Driftless did.
//!
//! Each system gets a replay of its own, and is judged on one clock against the times at which
//! that replay published its rows.

use std::{
    fmt,
    net::Ipv4Addr,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, ensure};
use driftless_cli::fidelity::{Detail, Row, SourceBuilder, Subscriber, measure};
use driftless_overlay::model::{Timestamp, parse_duration};
use futures::future::try_join_all;
use serde::Serialize;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::{Instant, sleep_until},
};

use crate::{
    feed::{Feed, FeedArg, TRADES},
    recorder::{Arrival, Recorder, Recording},
    report::table,
    systems::{Driftless, Nats, Payload, Publisher, System, Task, Tick, spawn},
};

const TOLERANCES: [&str; 3] = ["0.01", "0.05", "0.25"];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    feed: FeedArg,

    /// How long each of the two passes lasts: pushing, then polling
    #[arg(long = "for", value_name = "DUR", default_value = "60s", value_parser = parse_duration)]
    length: Duration,

    /// How many times faster than its own pace to replay the feed
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    speed: u32,
}

#[derive(Serialize)]
pub struct Report {
    feed: String,
    rows: usize,
    span_s: f64,
    speed: u32,
    results: Vec<Outcome>,
}

#[derive(Serialize)]
struct Outcome {
    system: &'static str,
    tolerance: &'static str,
    /// Received during the replay, so without the handshake.
    bytes: u64,
    updates: usize,
    loss: f64,
}

/// When each row was published, and what a subscriber at each of the tolerances saw.
struct Pass {
    system: &'static str,
    published: Vec<SystemTime>,
    seen: Vec<Recording>,
}

pub async fn run(args: Args) -> Result<Report> {
    let feed = args.feed.load::<f64>(&TRADES)?.opening(args.length.saturating_mul(args.speed));
    ensure!(!feed.span().is_zero(), "the rows to replay all have one time: raise --for");
    let speed = args.speed.into();
    eprintln!("pushing");
    let (driftless, nats) =
        tokio::try_join!(push::<Driftless>(&feed, speed), push::<Nats>(&feed, speed))?;
    eprintln!("polling");
    let budgets = driftless.seen.iter().map(|seen| seen.bytes);
    let polling = poll_all(&feed, speed, budgets).await?;

    let mut results = Vec::new();
    for (index, tolerance) in TOLERANCES.into_iter().enumerate() {
        for Pass { system, published, seen } in [&driftless, &polling, &nats] {
            let Recording { bytes, arrivals, .. } = &seen[index];
            let loss = loss(&feed, published, arrivals, tolerance)?;
            let updates = arrivals.len();
            results.push(Outcome { system, tolerance, bytes: *bytes, updates, loss });
        }
    }
    let (rows, span_s) = (feed.rows.len(), feed.span().as_secs_f64());
    Ok(Report { feed: feed.origin, rows, span_s, speed: args.speed, results })
}

async fn push<S: System>(feed: &Feed, speed: f64) -> Result<Pass> {
    let hub = S::hub().await?;
    let mut recorders = try_join_all(TOLERANCES.map(|it| Recorder::start::<S>(&hub, it))).await?;
    let mut publisher = S::publisher(hub.address, &feed.symbols).await?;
    recorders.iter_mut().try_for_each(Recorder::extend_handshake)?;
    let published = feed.replay(&mut publisher, speed).await?;
    let seen = recorders.into_iter().map(Recorder::finish).collect::<Result<_>>()?;
    Ok(Pass { system: S::NAME, published, seen })
}

type Cell = [u8; size_of::<f64>()];

/// Polling at its cheapest: one byte asks, and the answer is each item's latest value in eight bytes
/// (a NaN before its first), with no names, times, framing or encryption. Only answers count against
/// the budget.
#[derive(Clone)]
struct LatestValues(Arc<Mutex<Vec<Cell>>>);

impl Publisher for LatestValues {
    async fn publish(&mut self, item: usize, tick: Tick<impl Payload>) -> Result<()> {
        self.0.lock().unwrap()[item] = tick.value.price().to_le_bytes();
        Ok(())
    }
}

impl LatestValues {
    /// Opens a connection, and serves it until the task is dropped.
    async fn connect(&self) -> Result<(TcpStream, Task)> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let client = TcpStream::connect(listener.local_addr()?).await?;
        let (mut server, _) = listener.accept().await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let latest = self.clone();
        let task = spawn(async move {
            while server.read_u8().await.is_ok() {
                let answer = latest.0.lock().unwrap().concat();
                server.write_all(&answer).await.ok();
            }
        });
        Ok((client, task))
    }

    /// Spreads as many polls as `budget` pays for evenly over `length`.
    async fn poll(&self, symbols: &[String], budget: u64, length: Duration) -> Result<Recording> {
        let (mut stream, _server) = self.connect().await?;
        let mut answer = vec![Cell::default(); symbols.len()];
        let cost = size_of_val(&answer[..]) as u64;
        let (start, polls, mut arrivals) = (Instant::now(), budget / cost, Vec::new());
        for poll in 0..polls {
            sleep_until(start + length.mul_f64(poll as f64 / polls as f64)).await;
            stream.write_u8(0).await?;
            stream.read_exact(answer.as_flattened_mut()).await?;
            let at = SystemTime::now();
            let values = symbols.iter().zip(answer.iter().map(|it| f64::from_le_bytes(*it)));
            for (symbol, value) in values.filter(|(_, value)| !value.is_nan()) {
                arrivals.push(Arrival { symbol: symbol.clone(), value, at });
            }
        }
        Ok(Recording { handshake: 0, bytes: polls * cost, arrivals })
    }
}

/// Replays the feed to one poller for each budget, in bytes.
async fn poll_all(feed: &Feed, speed: f64, budgets: impl Iterator<Item = u64>) -> Result<Pass> {
    let latest =
        LatestValues(Arc::new(Mutex::new(vec![f64::NAN.to_le_bytes(); feed.symbols.len()])));
    let (mut writer, length) = (latest.clone(), feed.span().div_f64(speed));
    let pollers = try_join_all(budgets.map(|budget| latest.poll(&feed.symbols, budget, length)));
    let (published, seen) = tokio::try_join!(feed.replay(&mut writer, speed), pollers)?;
    Ok(Pass { system: "polling", published, seen })
}

fn loss(feed: &Feed, published: &[SystemTime], seen: &[Arrival], tolerance: &str) -> Result<f64> {
    let mut source = SourceBuilder::default();
    let row = |source: &mut SourceBuilder, symbol: &str, time, value: f64| {
        let time = Timestamp::of(time).context("the clock is out of range")?;
        anyhow::Ok(Row::new(source.item(symbol), time, value.into()))
    };
    for (written, time) in feed.rows.iter().zip(published) {
        let row = row(&mut source, &feed.symbols[written.item], *time, written.tick.value)?;
        source.push(row)?;
    }
    let seen = seen.iter().map(|it| row(&mut source, &it.symbol, it.at, it.value));
    let seen = seen.collect::<Result<Vec<_>>>()?;

    let subscriber = Subscriber::new(tolerance.parse()?);
    Ok(measure(&source.build(), subscriber, &seen, Detail::default()).loss())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { feed, rows, span_s, speed, results } = self;
        writeln!(f, "{feed}: its first {span_s:.0} s, {rows} rows, at {speed}× their pace\n")?;
        let rows = results.iter().map(|Outcome { system, tolerance, bytes, updates, loss }| {
            format!("{system} | {tolerance} | {bytes} | {updates} | {:.3}%", loss * 100.0)
        });
        table(f, "| tolerance | bytes | values received | loss", rows)
    }
}

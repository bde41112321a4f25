//! Loss of fidelity against bytes: Driftless, NATS with every update, and polling that may spend
//! as many bytes as Driftless did.
//!
//! Each system gets a replay of its own, and is judged on one clock against the times at which
//! that replay published its rows.

mod polling;

use std::{
    fmt,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, ensure};
use driftless_cli::fidelity::{Detail, Row, SourceBuilder, Subscriber, measure};
use driftless_overlay::model::{Timestamp, parse_duration};
use futures::future::try_join_all;
use serde::Serialize;

use crate::{
    feed::{Feed, FeedArg, TRADES},
    recorder::{Arrival, Recorder},
    report::table,
    systems::{Driftless, Nats, System},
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

/// One subscriber's view of a replay.
struct Seen {
    bytes: u64,
    arrivals: Vec<Arrival>,
}

/// When each row was published, and what a subscriber at each of the tolerances saw.
struct Pass {
    system: &'static str,
    published: Vec<SystemTime>,
    seen: Vec<Seen>,
}

pub async fn run(args: Args) -> Result<Report> {
    let feed = args.feed.load(&TRADES)?.opening(args.length.saturating_mul(args.speed));
    ensure!(!feed.span().is_zero(), "the rows to replay all have one time: raise --for");
    let speed = args.speed.into();
    eprintln!("pushing");
    let (driftless, nats) =
        tokio::try_join!(push::<Driftless>(&feed, speed), push::<Nats>(&feed, speed))?;
    eprintln!("polling");
    let budgets = driftless.seen.iter().map(|seen| seen.bytes);
    let polling = polling::pass(&feed, speed, budgets).await?;

    let mut results = Vec::new();
    for (index, tolerance) in TOLERANCES.into_iter().enumerate() {
        for Pass { system, published, seen } in [&driftless, &polling, &nats] {
            let Seen { bytes, arrivals } = &seen[index];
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
    let handshakes = recorders.iter_mut().map(Recorder::bytes).collect::<Result<Vec<_>>>()?;
    let published = feed.replay(&mut publisher, speed).await?;
    let seen = recorders.into_iter().zip(handshakes).map(|(mut recorder, handshake)| {
        Ok(Seen { bytes: recorder.bytes()? - handshake, arrivals: recorder.into_arrivals() })
    });
    Ok(Pass { system: S::NAME, published, seen: seen.collect::<Result<_>>()? })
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

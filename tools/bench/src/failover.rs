//! How soon a standby has taken over, after its home is killed, frozen or told to stop.
//!
//! Everybody is given the first home's address alone. Eight clients each count up a strong item by
//! reading and writing it, so leases are out, and four peers follow 100 streamed updates a second.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use anyhow::{Result, ensure};
use driftless::{Client, Error, Event};
use driftless_overlay::model::parse_duration;
use futures::future::try_join_all;
use nix::sys::signal::Signal;
use serde::Serialize;
use tokio::time::{interval, sleep, timeout};

use crate::{
    postgres::Postgres,
    process::with_each_signal,
    report::{median, table},
    systems::{Driftless, EVERY_WRITE},
    wait::{TIMEOUT, until},
};

const WRITERS: usize = 8;
const SUBSCRIBERS: usize = 4;
const PUBLISH_EVERY: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Args {
    /// The runs with each signal
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,

    /// The homes' volume lease
    #[arg(long, value_name = "DUR", default_value = "10s", value_parser = parse_duration)]
    volume_lease: Duration,
}

#[derive(Serialize)]
pub struct Report {
    volume_lease_s: f64,
    #[serde(flatten)]
    by_signal: BTreeMap<String, Vec<Takeover>>,
}

/// Each time is from the signal.
#[derive(Serialize)]
struct Takeover {
    /// Until the standby served.
    serving_s: f64,
    /// Until it had acknowledged a commit of every writer's.
    writing_s: f64,
    /// Until the last subscriber was live again.
    live_s: f64,
    /// The commits that were acknowledged in the whole run, and how many the standby lacks.
    commits: i64,
    lost: i64,
}

pub async fn run(Args { runs, volume_lease }: Args) -> Result<Report> {
    let measure = async |signal, after| measure(signal, after, volume_lease).await;
    let by_signal = with_each_signal(runs, measure).await?;
    Ok(Report { volume_lease_s: volume_lease.as_secs_f64(), by_signal })
}

#[derive(Default)]
struct Seen {
    /// When each subscriber became live, if it is.
    live: [Option<SystemTime>; SUBSCRIBERS],
    /// When the standby began to serve.
    serving: Option<SystemTime>,
}

async fn measure(signal: Signal, after: Duration, lease: Duration) -> Result<Takeover> {
    let server = Postgres::start().await?;
    let old = Driftless::on_postgres(&server, lease).await?;
    let mut new = Driftless::on_postgres(&server, lease).await?;
    let (seen, mut peers) = (Arc::new(Mutex::new(Seen::default())), Vec::new());
    for index in 0..SUBSCRIBERS {
        let seen = Arc::clone(&seen);
        let observe = move |event| match event {
            Event::Live { .. } => {
                _ = seen.lock().unwrap().live[index].get_or_insert(SystemTime::now())
            }
            Event::Stale { .. } => seen.lock().unwrap().live[index] = None,
            _ => {}
        };
        peers.push(Driftless::join(old.address, EVERY_WRITE, SUBSCRIBERS, observe).await?);
    }
    let connect = || Client::connect(old.address.to_string());
    let (publisher, writers) = (connect().await?, (0..WRITERS).map(|_| connect()));
    let writers = try_join_all(writers).await?;

    let writing = try_join_all(writers.iter().enumerate().map(|(at, it)| count(it, at, &seen)));
    let fault = async {
        sleep(after).await;
        let signalled = SystemTime::now();
        old.process.signal(signal)?;
        new.process.next_line().await?;
        let serving = *seen.lock().unwrap().serving.insert(SystemTime::now());
        let live = || seen.lock().unwrap().live;
        until("the subscribers", || live().iter().all(|since| *since > Some(signalled))).await?;
        anyhow::Ok((signalled, serving, live().into_iter().flatten().fold(signalled, Ord::max)))
    };
    let (counts, (signalled, serving, live)) = tokio::select! {
        both = timeout(TIMEOUT * 2, async { tokio::try_join!(writing, fault) }) => both??,
        Err(error) = feed(&publisher) => return Err(error),
    };

    let (reader, mut lost) = (Client::connect(new.address.to_string()).await?, 0);
    for (index, (acknowledged, _)) in counts.iter().enumerate() {
        let stored = read(&reader, index).await?;
        ensure!(stored <= *acknowledged, "a commit was applied twice");
        lost += acknowledged - stored;
    }
    let since = |time: SystemTime| time.duration_since(signalled).map(|it| it.as_secs_f64());
    let writing = counts.iter().map(|(_, time)| *time).fold(signalled, Ord::max);
    let (serving_s, writing_s, live_s) = (since(serving)?, since(writing)?, since(live)?);
    eprintln!("{signal}: writing after {writing_s:.2} s, live after {live_s:.2} s");
    let commits = counts.iter().map(|(acknowledged, _)| acknowledged).sum();
    Ok(Takeover { serving_s, writing_s, live_s, commits, lost })
}

fn item(index: usize) -> String {
    format!("counts/{index}")
}

async fn read(client: &Client, index: usize) -> driftless::Result<i64> {
    let found = client.get(item(index)).await?;
    Ok(found.and_then(|it| it.value.as_i64()).unwrap_or(0))
}

/// Counts until the standby has taken a commit. Returns how many were acknowledged, and the time.
async fn count(client: &Client, index: usize, seen: &Mutex<Seen>) -> Result<(i64, SystemTime)> {
    let mut acknowledged = 0;
    loop {
        // A commit that was sent before may be answered from the old home's receipts.
        let is_last = seen.lock().unwrap().serving.is_some();
        let step = async { client.put(item(index), read(client, index).await? + 1).await };
        match step.await {
            Err(Error::Unreachable { .. }) => continue,
            outcome => outcome?,
        };
        acknowledged += 1;
        if is_last {
            return Ok((acknowledged, SystemTime::now()));
        }
    }
}

/// Publishes until it is dropped.
async fn feed(publisher: &Client) -> Result<()> {
    let mut timer = interval(PUBLISH_EVERY);
    for tick in 0_u64.. {
        timer.tick().await;
        publisher.publish("stocks/tick", tick).await?;
    }
    Ok(())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rows = self.by_signal.iter().map(|(signal, runs)| {
            let spread = |time: fn(&Takeover) -> f64| {
                let times = || runs.iter().map(time);
                format!("{:.1} ({:.1})", median(times()), times().fold(0.0, f64::max))
            };
            let times =
                [spread(|it| it.serving_s), spread(|it| it.writing_s), spread(|it| it.live_s)];
            let total = |count: fn(&Takeover) -> i64| runs.iter().map(count).sum::<i64>();
            let (lost, commits) = (total(|it| it.lost), total(|it| it.commits));
            format!("{} | {} | {lost} of {commits}", signal.to_uppercase(), times.join(" | "))
        });
        table(f, "| serving | all writing | all live | commits lost", rows)?;
        let lease = self.volume_lease_s;
        writeln!(f, "median (worst) seconds from the signal, with a volume lease of {lease} s")
    }
}

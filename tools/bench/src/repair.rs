//! How soon a relay's children are live again after it is killed, frozen or told to leave.
//!
//! The home feeds one child, the relay, which is the hard case: the children cannot all go
//! back to the home, and must build a tree among themselves.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use anyhow::{Result, ensure};
use driftless::Event;
use nix::sys::signal::Signal;
use serde::Serialize;
use tokio::time::{interval, sleep};

use crate::{
    process::with_each_signal,
    report::{median, table},
    systems::{Driftless, EVERY_WRITE, Publisher, System, Tick},
    wait::{settled, until},
    worker::Worker,
};

const CHILDREN: u64 = 6;
const FANOUT: usize = 8;
const ITEMS: usize = 10;
const PUBLISH_EVERY: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
pub struct Args {
    /// The runs with each signal
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

#[derive(Serialize)]
pub struct Report(BTreeMap<String, Runs>);

#[derive(Serialize)]
struct Runs {
    median_ms: f64,
    worst_ms: f64,
    runs: Vec<Repair>,
}

#[derive(Serialize)]
struct Repair {
    /// From the signal until the last child said `live` under another parent.
    live_ms: f64,
    /// The `stale` events of all the children.
    stale: u64,
    /// The updates that they never saw, in all.
    missed: u64,
}

pub async fn run(args: Args) -> Result<Report> {
    let summarize = |(signal, runs): (_, Vec<Repair>)| {
        let millis = || runs.iter().map(|run| run.live_ms);
        (signal, Runs { median_ms: median(millis()), worst_ms: millis().fold(0.0, f64::max), runs })
    };
    Ok(Report(with_each_signal(args.runs, measure).await?.into_iter().map(summarize).collect()))
}

#[derive(Default)]
struct Child {
    /// While it is live: its parent, and since when.
    live: Option<(String, SystemTime)>,
    /// When its latest update was published.
    newest: Option<SystemTime>,
    updates: u64,
    stale: u64,
}

impl Child {
    fn observe(&mut self, event: Event) {
        match event {
            Event::Value(update) => {
                self.newest = self.newest.max(Some(update.time));
                self.updates += 1;
            }
            Event::Live { parent, .. } => self.live = Some((parent.to_string(), SystemTime::now())),
            Event::Stale { .. } => (self.live, self.stale) = (None, self.stale + 1),
            _ => {}
        }
    }

    fn is_under(&self, relay: &str) -> bool {
        self.live.as_ref().is_some_and(|(parent, _)| parent == relay)
    }
}

/// When the last child became live, if all have left the relay and have had an update since.
fn repaired_at(children: &[Child], relay: &str) -> Option<SystemTime> {
    let last = children.iter().filter_map(|child| Some(child.live.as_ref()?.1)).max()?;
    let is_fed = |it: &Child| it.live.is_some() && !it.is_under(relay) && it.newest > Some(last);
    children.iter().all(is_fed).then_some(last)
}

async fn measure(signal: Signal, after: Duration) -> Result<Repair> {
    let home = Driftless::home(1).await?;
    let relay = Worker::Relay { home: home.address, tolerance: EVERY_WRITE.into() };
    let (relay, id) = relay.start().await?;
    let (shared, mut peers) = (Arc::new(Mutex::new(Vec::new())), Vec::new());
    let children = || shared.lock().unwrap();
    for index in 0..CHILDREN as usize {
        children().push(Child::default());
        let shared = Arc::clone(&shared);
        let observe = move |event| shared.lock().unwrap()[index].observe(event);
        peers.push(Driftless::join(home.address, EVERY_WRITE, FANOUT, observe).await?);
    }
    let symbols: Vec<_> = (0..ITEMS).map(|item| item.to_string()).collect();
    let mut publisher = Driftless::publisher(home.address, &symbols).await?;

    let fault = async {
        sleep(after).await;
        ensure!(children().iter().any(|child| child.is_under(&id)), "the relay has no children");
        let (signalled, mut repaired) = (SystemTime::now(), None);
        relay.signal(signal)?;
        until("the children to be live", || {
            repaired = repaired_at(&children(), &id);
            repaired.is_some()
        })
        .await?;
        Ok(repaired.unwrap_or(signalled).duration_since(signalled)?)
    };
    let mut published = 0;
    let took = tokio::select! {
        took = fault => took?,
        Err(error) = feed(&mut publisher, &mut published) => return Err(error),
    };

    publisher.flush().await?;
    let seen = || children().iter().map(|child| child.updates).sum();
    settled(published * CHILDREN, seen).await;
    let missed = (published * CHILDREN).saturating_sub(seen());
    let stale = children().iter().map(|child| child.stale).sum();
    let live_ms = took.as_secs_f64() * 1e3;
    eprintln!("{signal}: live after {live_ms:.0} ms");
    Ok(Repair { live_ms, stale, missed })
}

/// Publishes until it is dropped.
async fn feed(publisher: &mut impl Publisher, published: &mut u64) -> Result<()> {
    let mut timer = interval(PUBLISH_EVERY);
    loop {
        timer.tick().await;
        // Counted first: a write is queued before `publish` first yields.
        *published += 1;
        let tick = Tick { value: *published as f64, time: SystemTime::now() };
        publisher.publish(*published as usize % ITEMS, tick).await?;
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rows = self.0.iter().map(|(signal, Runs { median_ms, worst_ms, runs })| {
            let most = |count: fn(&Repair) -> u64| runs.iter().map(count).fold(0, u64::max);
            let (stale, missed) = (most(|run| run.stale), most(|run| run.missed));
            format!(
                "{} | {median_ms:.0} | {worst_ms:.0} | {stale} | {missed}",
                signal.to_uppercase()
            )
        });
        table(f, "| median ms | worst ms | most stale events | most updates missed", rows)
    }
}

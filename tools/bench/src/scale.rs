//! A home's memory and time with many items in eight lanes, and with many subscribers.

use std::{
    collections::{HashMap, HashSet},
    fmt,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Instant, SystemTime},
};

use anyhow::Result;
use serde::Serialize;

use crate::{
    feed::Feed,
    process::PEAK_RESIDENT,
    report::table,
    systems::{Driftless, Publisher, System, Tick},
    wait::until,
};

/// Around the size of the walk's steps, so that a few rounds set the lanes apart.
const LANES: [&str; 8] = ["0", "0.01", "0.02", "0.03", "0.05", "0.07", "0.1", "0.15"];

/// A write that breaks every lane follows each run of this many rows, and the publisher stays at
/// most two runs ahead of its arrival. So no subscriber passes its backlog and skips work.
const RUN: usize = 50_000;
const MILESTONE: &str = "milestone";

/// One in 26 symbols ends so. Subscribers remember those, to tell how far the lanes have parted.
const SAMPLED: char = 'A';

#[derive(clap::Args)]
pub struct Args {
    /// The items of the largest home
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1000..))]
    items: u32,

    /// The writes to each item after its first, on average
    #[arg(long, default_value_t = 10)]
    rounds: usize,
}

#[derive(Serialize)]
pub struct Report {
    items: Growth,
    subscribers: Growth,
}

/// The costs before and after one dimension is multiplied by ten.
#[derive(Serialize)]
struct Growth {
    before: Cost,
    after: Cost,
}

#[derive(Serialize)]
struct Cost {
    items: usize,
    subscribers: usize,
    writes: usize,
    /// How many different writes an item's lanes hold at the end, on average.
    held_per_item: f64,
    /// Until all is stored and delivered.
    elapsed_s: f64,
    home_cpu_s: f64,
    home_peak_mb: f64,
}

pub async fn run(args: Args) -> Result<Report> {
    let (most, lanes) = (args.items as usize, LANES.len());
    let cost = |items, subscribers| measure(items, subscribers, args.rounds);
    let items = Growth { before: cost(most / 10, lanes).await?, after: cost(most, lanes).await? };
    let (before, after) = (cost(most / 20, lanes).await?, cost(most / 20, lanes * 10).await?);
    Ok(Report { items, subscribers: Growth { before, after } })
}

#[derive(Default)]
struct Progress {
    milestones: AtomicUsize,
    /// The time of the write that each sampled symbol shows.
    shown: Mutex<HashMap<String, SystemTime>>,
}

impl Progress {
    fn receive(&self, symbol: &str, tick: Tick) {
        if symbol == MILESTONE {
            self.milestones.store(tick.value as usize, Relaxed);
        } else if symbol.ends_with(SAMPLED) {
            self.shown.lock().unwrap().insert(symbol.to_owned(), tick.time);
        }
    }
}

async fn measure(items: usize, subscribers: usize, rounds: usize) -> Result<Cost> {
    eprintln!("{items} items, {subscribers} subscribers");
    let Feed { mut symbols, rows, .. } = Feed::walk(items, items * (1 + rounds))?;
    symbols.push(MILESTONE.to_owned());
    let home = Driftless::home(subscribers).await?;
    let (mut all, mut tasks) = (Vec::new(), Vec::new());
    for tolerance in LANES.iter().cycle().take(subscribers) {
        let progress = Arc::new(Progress::default());
        all.push(Arc::clone(&progress));
        let receive = move |symbol: &str, tick| progress.receive(symbol, tick);
        tasks.push(Driftless::subscribe(home.address, tolerance, receive).await?);
    }
    let all_reach = |milestone| {
        let has_reached = move |it: &Arc<Progress>| it.milestones.load(Relaxed) >= milestone;
        let all = &all;
        until("the subscribers to catch up", move || all.iter().all(has_reached))
    };
    let mut publisher = Driftless::publisher(home.address, &symbols).await?;

    let (start, cpu_at_start) = (Instant::now(), home.process.cpu_time()?);
    for (passed, run) in rows.chunks(RUN).enumerate() {
        for row in run {
            publisher.publish(row.item, row.tick).await?;
        }
        publisher.publish(items, Tick { value: (passed + 1) as f64, ..run[0].tick }).await?;
        all_reach(passed).await?;
    }
    publisher.flush().await?;
    all_reach(rows.len().div_ceil(RUN)).await?;
    Ok(Cost {
        items,
        subscribers,
        writes: rows.len(),
        elapsed_s: start.elapsed().as_secs_f64(),
        home_cpu_s: (home.process.cpu_time()? - cpu_at_start).as_secs_f64(),
        home_peak_mb: home.process.megabytes(PEAK_RESIDENT)?,
        held_per_item: held_per_item(&all),
    })
}

fn held_per_item(all: &[Arc<Progress>]) -> f64 {
    let writes: HashSet<_> = all.iter().flat_map(|it| it.shown.lock().unwrap().clone()).collect();
    writes.len() as f64 / all[0].shown.lock().unwrap().len() as f64
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let pairs = [("items", &self.items), ("subscribers", &self.subscribers)];
        let costs = pairs.iter().flat_map(|(_, Growth { before, after })| [before, after]);
        let rows = costs.map(|cost| {
            let Cost { items, subscribers, held_per_item, elapsed_s, .. } = cost;
            let home = format!("{:.2} | {:.0}", cost.home_cpu_s, cost.home_peak_mb);
            format!("{items} | {subscribers} | {held_per_item:.1} | {elapsed_s:.2} | {home}")
        });
        table(f, "items | subscribers | held/item | seconds | home CPU s | home MB", rows)?;
        for (what, Growth { before, after }) in pairs {
            writeln!(
                f,
                "10× the {what}: {:.1}× the time, {:.1}× the CPU time, {:.1}× the memory",
                after.elapsed_s / before.elapsed_s,
                after.home_cpu_s / before.home_cpu_s,
                after.home_peak_mb / before.home_peak_mb,
            )?;
        }
        Ok(())
    }
}

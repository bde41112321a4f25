//! One system's deliveries per second, latency and hub CPU time, counting only what arrives.

use std::{
    hint::black_box,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, SystemTime},
};

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};
use serde::Serialize;
use tokio::time::{Instant, sleep};

use crate::{
    feed::Feed,
    report::median,
    systems::{EVERY_WRITE, Payload, Publisher, Quote, System, Tick},
    wait::{POLL_EVERY, settled},
};

const SUBSCRIBERS: u64 = 8;
const ITEMS: usize = 1000;

/// The walk is this long, and starts again when it ends.
const ROWS: usize = 100 * ITEMS;

/// No system slows its publisher for a slow subscriber: each drops updates instead. So the
/// benchmark stays at most this far ahead of the slowest, which is within all their buffers.
const WINDOW: u64 = 32_768;

/// Updates published between two checks of the window.
const STRIDE: u64 = 256;

#[derive(Clone, Copy)]
enum Load {
    /// As fast as the subscribers receive.
    Saturation,
    /// Evenly spaced, at this many updates a second.
    Steady(u32),
}

/// The load at which latency is compared.
const BUSY: Load = Load::Steady(10_000);

/// A load so light that each update travels in a frame of its own.
const LIGHT: Load = Load::Steady(1000);

#[derive(Clone, Copy, Serialize)]
pub struct Speed {
    pub deliveries_per_s: f64,
    p50_ms: f64,
    pub p99_ms: f64,
    /// Deliveries that were due and never came, at any load.
    lost: u64,
    /// The hub's CPU time for each frame sent, when each holds one update.
    hub_us_per_frame: f64,
    /// The hub's CPU time for each update sent, at saturation.
    hub_us_per_update: f64,
}

impl Speed {
    pub const HEADINGS: &str =
        "| deliveries/s | p50 ms | p99 ms | lost | hub µs/frame | hub µs/update";

    pub fn row(&self, name: &str) -> String {
        let Self { deliveries_per_s, p50_ms, p99_ms, lost, .. } = self;
        let hub = format!("{:.1} | {:.3}", self.hub_us_per_frame, self.hub_us_per_update);
        format!("{name} | {deliveries_per_s:.0} | {p50_ms:.3} | {p99_ms:.3} | {lost} | {hub}")
    }

    /// The median of each figure over some rounds, and the sum of their losses.
    pub fn over(rounds: &[Self]) -> Option<Self> {
        let median = |figure: fn(&Self) -> f64| median(rounds.iter().map(figure));
        (!rounds.is_empty()).then(|| Self {
            deliveries_per_s: median(|round| round.deliveries_per_s),
            p50_ms: median(|round| round.p50_ms),
            p99_ms: median(|round| round.p99_ms),
            lost: rounds.iter().map(|round| round.lost).sum(),
            hub_us_per_frame: median(|round| round.hub_us_per_frame),
            hub_us_per_update: median(|round| round.hub_us_per_update),
        })
    }
}

/// The symbols, and the values to publish, each with the index of its symbol.
struct Walk<V> {
    symbols: Vec<String>,
    rows: Vec<(usize, V)>,
}

impl<V> Walk<V> {
    /// The same walk of prices for every system, each made into a value.
    fn new(mut value_of: impl FnMut(f64) -> V) -> Result<Self> {
        let Feed { symbols, rows, .. } = Feed::walk(ITEMS, ROWS)?;
        let rows = rows.iter().map(|row| (row.item, value_of(row.tick.value))).collect();
        Ok(Self { symbols, rows })
    }
}

/// Measures a system with quotes, or else with bare numbers.
pub async fn measure<S: System>(records: bool, length: Duration) -> Result<Speed> {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    match records {
        true => at_each_load::<S, _>(&Walk::new(|bid| Quote::random(bid, rng))?, length).await,
        false => at_each_load::<S, _>(&Walk::new(|price| price)?, length).await,
    }
}

async fn at_each_load<S: System, V: Payload>(walk: &Walk<V>, length: Duration) -> Result<Speed> {
    let saturated = run::<S, V>(walk, Load::Saturation, length).await?;
    let busy = run::<S, V>(walk, BUSY, length).await?;
    let light = run::<S, V>(walk, LIGHT, length / 2).await?;
    let millis = |quantile| busy.latency_ns.value_at_quantile(quantile) as f64 / 1e6;
    let speed = Speed {
        deliveries_per_s: saturated.delivered as f64 / saturated.elapsed.as_secs_f64(),
        p50_ms: millis(0.5),
        p99_ms: millis(0.99),
        lost: saturated.lost + busy.lost + light.lost,
        hub_us_per_frame: light.hub_us_per_delivery,
        hub_us_per_update: saturated.hub_us_per_delivery,
    };
    let Speed { deliveries_per_s, p99_ms, .. } = speed;
    eprintln!("{}: {deliveries_per_s:.0} deliveries/s, p99 {p99_ms:.3} ms", S::NAME);
    Ok(speed)
}

struct Run {
    delivered: u64,
    lost: u64,
    /// From the first update published to the last received.
    elapsed: Duration,
    hub_us_per_delivery: f64,
    latency_ns: Histogram<u64>,
}

/// What one subscriber has received. Aligned so that no two share a cache line.
#[repr(align(128))]
struct Inbox {
    count: AtomicU64,
    latency_ns: Mutex<Histogram<u64>>,
}

impl Inbox {
    fn receive(&self, tick: Tick<impl Payload>, load: Load) {
        // Otherwise the compiler could spare some systems the reading of it.
        black_box(tick.value);
        // At saturation, reading the clock would cost as much as some systems' deliveries.
        if let Load::Steady(_) = load {
            let latency = tick.time.elapsed().unwrap_or_default();
            *self.latency_ns.lock().unwrap() += latency.as_nanos() as u64;
        }
        // It has one writer, and a locked addition would show in the result.
        self.count.store(self.count.load(Relaxed) + 1, Relaxed);
    }
}

struct Testbed<'a, P, V> {
    walk: &'a Walk<V>,
    publisher: P,
    published: u64,
    inboxes: Vec<Arc<Inbox>>,
}

async fn run<S: System, V: Payload>(walk: &Walk<V>, load: Load, length: Duration) -> Result<Run> {
    let hub = S::hub().await?;
    let (mut inboxes, mut subscribers) = (Vec::new(), Vec::new());
    for _ in 0..SUBSCRIBERS {
        let inbox = Arc::new(Inbox { count: 0.into(), latency_ns: Histogram::new(3)?.into() });
        inboxes.push(Arc::clone(&inbox));
        let receive = move |_: &str, tick: Tick<V>| inbox.receive(tick, load);
        subscribers.push(S::subscribe(hub.address, EVERY_WRITE, receive).await?);
    }
    let publisher = S::publisher(hub.address, &walk.symbols).await?;
    let mut testbed = Testbed { walk, publisher, published: 0, inboxes };
    testbed.warm_up().await?;

    let (start, cpu_at_start) = (Instant::now(), hub.process.cpu_time()?);
    match load {
        Load::Saturation => testbed.saturate(length).await?,
        Load::Steady(rate) => testbed.pace(Duration::from_secs(1) / rate, length).await?,
    }
    let elapsed = testbed.drain().await - start;
    let hub_cpu = hub.process.cpu_time()? - cpu_at_start;
    let delivered = testbed.counts().sum();
    let lost = (testbed.published * SUBSCRIBERS).saturating_sub(delivered);
    let hub_us_per_delivery = hub_cpu.as_secs_f64() * 1e6 / delivered as f64;
    let latency_ns = testbed.inboxes.iter().map(|it| it.latency_ns.lock().unwrap().clone()).sum();
    Ok(Run { delivered, lost, elapsed, hub_us_per_delivery, latency_ns })
}

impl<P: Publisher, V: Payload> Testbed<'_, P, V> {
    fn counts(&self) -> impl Iterator<Item = u64> {
        self.inboxes.iter().map(|inbox| inbox.count.load(Relaxed))
    }

    /// Publishes the walk's next row, stamped with the present time.
    async fn publish(&mut self) -> Result<()> {
        let (item, value) = self.walk.rows[self.published as usize % ROWS];
        self.published += 1;
        self.publisher.publish(item, Tick { value, time: SystemTime::now() }).await
    }

    /// Waits for what is on its way, and returns when the last of it came.
    async fn drain(&self) -> Instant {
        settled(self.published * SUBSCRIBERS, || self.counts().sum()).await
    }

    /// Writes every item once, so that what a new name costs a system is not measured.
    async fn warm_up(&mut self) -> Result<()> {
        // Gossipsub cannot say when the hub has taken a subscriber into its mesh.
        sleep(Duration::from_millis(100)).await;
        for _ in 0..ITEMS {
            self.publish().await?;
        }
        self.publisher.flush().await?;
        self.drain().await;
        ensure!(self.counts().all(|count| count > 0), "a subscriber receives nothing");
        self.published = 0;
        for inbox in &self.inboxes {
            inbox.count.store(0, Relaxed);
            inbox.latency_ns.lock().unwrap().reset();
        }
        Ok(())
    }

    async fn saturate(&mut self, length: Duration) -> Result<()> {
        let start = Instant::now();
        while start.elapsed() < length {
            if self.counts().any(|count| count + WINDOW < self.published + STRIDE) {
                sleep(POLL_EVERY).await;
                continue;
            }
            for _ in 0..STRIDE {
                self.publish().await?;
            }
        }
        Ok(())
    }

    async fn pace(&mut self, gap: Duration, length: Duration) -> Result<()> {
        let start = Instant::now();
        for offset in (0..).map(|index| gap * index).take_while(|offset| *offset < length) {
            // tokio's timers would send a millisecond's updates in one burst. This is the main
            // thread, on which no other task runs.
            thread::sleep(offset.saturating_sub(start.elapsed()));
            self.publish().await?;
        }
        Ok(())
    }
}

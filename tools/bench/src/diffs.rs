//! What a change to 1% of a 200 KB item costs on real connections, in each direction.
//!
//! The item is an array of six-digit integers. Each write gives new values to a hundredth of them,
//! chosen one by one at random, and is handed to the library whole. Every byte above TCP is counted.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use driftless::{Client, Event, Subscription, Value};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::index};
use serde::Serialize;
use tokio::time::timeout;

use crate::{
    proxy::CountingProxy,
    report::table,
    systems::{Driftless, Hub},
    wait::TIMEOUT,
};

const ITEM: &str = "lab/grid";
const ITEM_BYTES: usize = 200_000;
const CELLS: usize = ITEM_BYTES / "123456,".len();

/// Tolerances in versions that the home keeps as they are, without rounding them down.
const DELTAS: [u64; 8] = [0, 1, 2, 3, 5, 10, 15, 20];

#[derive(clap::Args)]
pub struct Args {
    /// How many writes to count
    #[arg(long, value_name = "N", default_value_t = 210, value_parser = clap::value_parser!(u64).range(1..))]
    writes: u64,
}

#[derive(Serialize)]
pub struct Report {
    item_bytes: usize,
    streamed: Cost,
    strong: Cost,
    /// Here the writes fall in one tenth of the item, so that later ones replace earlier.
    deltas: Vec<Delta>,
}

/// Bytes for each write.
#[derive(Serialize)]
struct Cost {
    from_writer: u64,
    to_reader: u64,
}

#[derive(Serialize)]
struct Delta {
    versions: u64,
    to_subscriber: u64,
}

struct Grid {
    cells: Vec<u32>,
    /// Writes fall among the first so many cells.
    hot: usize,
    rng: Xoshiro256PlusPlus,
}

impl Grid {
    fn new(hot: usize) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        Self { cells: (0..CELLS).map(|_| rng.random_range(100_000..1_000_000)).collect(), hot, rng }
    }

    fn next(&mut self) -> Result<Value> {
        for cell in index::sample(&mut self.rng, self.hot, CELLS.div_ceil(100)) {
            self.cells[cell] = self.rng.random_range(100_000..1_000_000);
        }
        Ok(Value::from_serialize(&self.cells)?)
    }
}

/// A home with a writer and a reader, each behind a proxy that counts its bytes.
struct Testbed {
    writer: Client,
    reader: Client,
    proxies: [CountingProxy; 2],
    _home: Hub,
}

impl Testbed {
    async fn start() -> Result<Self> {
        let _home = Driftless::home(1).await?;
        let proxy = || CountingProxy::start(_home.address);
        let proxies = [proxy().await?, proxy().await?];
        let connect =
            |to: &CountingProxy| Client::builder().join(to.address.to_string()).fanout(0).connect();
        let (writer, reader) = (connect(&proxies[0]).await?, connect(&proxies[1]).await?);
        Ok(Self { writer, reader, proxies, _home })
    }

    /// The bytes that the writer has sent so far, and those that the reader has received.
    fn bytes(&mut self) -> Result<(u64, u64)> {
        Ok((self.proxies[0].sent_and_received()?.0, self.proxies[1].sent_and_received()?.1))
    }

    fn cost_since(&mut self, before: (u64, u64), writes: u64) -> Result<Cost> {
        let now = self.bytes()?;
        let (from_writer, to_reader) = ((now.0 - before.0) / writes, (now.1 - before.1) / writes);
        ensure!(from_writer.min(to_reader) > 100, "a connection has gone round its proxy");
        Ok(Cost { from_writer, to_reader })
    }
}

async fn next_value(events: &mut Subscription) -> Result<Value> {
    loop {
        match timeout(TIMEOUT, events.recv()).await.context("no update came")?? {
            Event::Value(update) => return Ok(update.value),
            Event::Live { .. } => {}
            other => bail!("the subscriber was told {other:?}"),
        }
    }
}

/// One writer, and one subscriber that may be so many versions behind.
async fn streamed(mut grid: Grid, delta: u64, writes: u64) -> Result<Cost> {
    let mut testbed = Testbed::start().await?;
    testbed.writer.publish(ITEM, grid.next()?).await?;
    let mut events = testbed.reader.subscribe(ITEM, format!("{delta}v")).await?;
    next_value(&mut events).await?;

    let before = testbed.bytes()?;
    let writes = writes.next_multiple_of(delta + 1);
    for count in 1..=writes {
        let value = grid.next()?;
        testbed.writer.publish(ITEM, value.clone()).await?;
        if count % (delta + 1) == 0 {
            ensure!(next_value(&mut events).await? == value, "the subscriber's copy is wrong");
        }
    }
    testbed.cost_since(before, writes)
}

/// One writer, and one client that reads after each write.
async fn strong(mut grid: Grid, writes: u64) -> Result<Cost> {
    let mut testbed = Testbed::start().await?;
    testbed.writer.put(ITEM, grid.next()?).await?;
    testbed.writer.get(ITEM).await?;
    testbed.reader.get(ITEM).await?;

    let before = testbed.bytes()?;
    for _ in 0..writes {
        let value = grid.next()?;
        testbed.writer.put(ITEM, value.clone()).await?;
        let read = testbed.reader.get(ITEM).await?.map(|update| update.value);
        ensure!(read == Some(value), "the reader's copy is wrong");
    }
    testbed.cost_since(before, writes)
}

pub async fn run(Args { writes }: Args) -> Result<Report> {
    let mut deltas = Vec::new();
    for versions in DELTAS {
        eprintln!("delta {versions}");
        let to_subscriber = streamed(Grid::new(CELLS / 10), versions, writes).await?.to_reader;
        deltas.push(Delta { versions, to_subscriber });
    }
    let streamed = streamed(Grid::new(CELLS), 0, writes).await?;
    let strong = strong(Grid::new(CELLS), writes).await?;
    Ok(Report { item_bytes: ITEM_BYTES, streamed, strong, deltas })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let cell =
            |bytes: u64| format!("{bytes} ({:.2}%)", 100.0 * bytes as f64 / ITEM_BYTES as f64);
        writeln!(f, "bytes for each write to 1% of a 200 KB item, and their share of it\n")?;
        let rows = [("streamed", &self.streamed), ("strong", &self.strong)].map(|(kind, it)| {
            format!("{kind} | {} | {}", cell(it.from_writer), cell(it.to_reader))
        });
        table(f, "item | from the writer | to a reader", rows)?;
        writeln!(f, "the same, with all writes in one tenth of the item\n")?;
        let row = |it: &Delta| format!("{}v | {}", it.versions, cell(it.to_subscriber));
        table(f, "delta | to a subscriber", self.deltas.iter().map(row))
    }
}

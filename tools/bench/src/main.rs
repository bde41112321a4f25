//! Benchmarks of Driftless beside other systems. `docs/benchmarks.md` has the methods and figures.
//!
//! Each benchmark starts what it needs on free loopback ports. Every process that it starts is
//! owned by a value that ends it when dropped, so a failure or a signal leaves nothing behind.

mod diffs;
mod failover;
mod fanout;
mod feed;
mod fidelity;
mod group;
mod peers;
mod postgres;
mod process;
mod proxy;
mod recorder;
mod repair;
mod report;
mod scale;
mod soak;
mod strong;
mod systems;
mod wait;
mod worker;

use anyhow::{Result, bail};
use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::{report::print, worker::Worker};

/// Benchmarks of Driftless beside NATS, gossipsub and etcd, on loopback.
#[derive(Parser)]
#[command(name = "driftless-bench")]
struct Cli {
    /// Print one JSON object
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Deliveries per second, latency and bytes, from one hub to eight subscribers
    Fanout(fanout::Args),
    /// A home's memory and time as items and subscribers multiply
    Scale(scale::Args),
    /// How soon a relay's children are live after it dies, freezes or leaves
    Repair(repair::Args),
    /// Loss of fidelity against bytes, beside NATS and polling
    Fidelity(fidelity::Args),
    /// The tree and the counts of real processes, beside the simulator's
    Peers(peers::Args),
    /// Durable writes and linearizable reads of strong items, beside etcd
    Strong(strong::Args),
    /// The time that a group saves cold clients that are far from their home, and its failover
    Group(group::Args),
    /// The bytes that a change to 1% of a 200 KB item takes, and what a delta tolerance saves
    Diffs(diffs::Args),
    /// How soon a standby on PostgreSQL takes over from a home that dies, freezes or stops
    Failover(failover::Args),
    /// Memory and open files over a quarter of an hour of churn and transactions
    Soak(soak::Args),
    #[command(hide = true)]
    Worker { role: String },
}

#[tokio::main]
async fn main() -> Result<()> {
    let Cli { json, command } = Cli::parse();
    match command {
        Command::Fanout(args) => print(&unless_stopped(fanout::run(args)).await?, json),
        Command::Scale(args) => print(&unless_stopped(scale::run(args)).await?, json),
        Command::Repair(args) => print(&unless_stopped(repair::run(args)).await?, json),
        Command::Fidelity(args) => print(&unless_stopped(fidelity::run(args)).await?, json),
        Command::Peers(args) => print(&unless_stopped(peers::run(args)).await?, json),
        Command::Strong(args) => print(&unless_stopped(strong::run(args)).await?, json),
        Command::Group(args) => print(&unless_stopped(group::run(args)).await?, json),
        Command::Diffs(args) => print(&unless_stopped(diffs::run(args)).await?, json),
        Command::Failover(args) => print(&unless_stopped(failover::run(args)).await?, json),
        Command::Soak(args) => print(&unless_stopped(soak::run(args)).await?, json),
        Command::Worker { role } => serde_json::from_str::<Worker>(&role)?.run().await,
    }
}

/// Drops a benchmark on SIGINT or SIGTERM, which ends its processes and removes their data.
async fn unless_stopped<T>(benchmark: impl Future<Output = Result<T>>) -> Result<T> {
    if cfg!(debug_assertions) {
        eprintln!("this is a debug build: pass --release for figures that mean anything");
    }
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    tokio::select! {
        biased;
        _ = interrupt.recv() => bail!("interrupted"),
        _ = terminate.recv() => bail!("terminated"),
        outcome = benchmark => outcome,
    }
}

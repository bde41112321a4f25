//! `driftless sim group`: the time that a group saves its members, on the BuddyCache paper's workload.

use std::time::Duration;

use driftless_overlay::model::format_duration;
use serde::Serialize;

use crate::{
    failure::{Failure, Result},
    flags::interval,
    output::Output,
    sim::{
        group::{Outcome, Scenario, Writer},
        oo7::Database,
        side_by_side,
    },
};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Workload {
    /// Readers that begin with empty caches
    Cold,
    /// Readers with full caches, and one writer
    Hot,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What the clients do
    #[arg(long, value_enum, default_value = "cold")]
    workload: Workload,

    /// How many clients the group has
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=64))]
    clients: u8,

    /// The round trip to the home, from 1ms to 1s
    #[arg(long, value_name = "DUR", default_value = "40ms", value_parser = interval, allow_hyphen_values = true)]
    rtt: Duration,

    /// Where a hot workload's writer is [default: inside]
    #[arg(long, value_enum, value_name = "WHERE")]
    writer: Option<Writer>,

    /// Use a strict volume, not a best-effort one
    #[arg(long)]
    strict: bool,

    /// How many transactions of each reader to time
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    transactions: u32,

    /// Decides the database, and what each client visits
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
}

#[derive(Serialize)]
struct Figures {
    alone_s: f64,
    grouped_s: f64,
    saving: f64,
    alone: Outcome,
    grouped: Outcome,
}

impl Args {
    fn writer(&self) -> Result<Option<Writer>> {
        let bad = |why: &str| Err(Failure::Invalid(why.to_owned()));
        match (self.workload, self.writer) {
            _ if !(Duration::from_millis(1)..=Duration::from_secs(1)).contains(&self.rtt) => {
                bad("--rtt must be from 1ms to 1s")
            }
            (Workload::Cold, None) => Ok(None),
            (Workload::Cold, Some(_)) => bad("a cold workload has no writer: pass --workload hot"),
            (Workload::Hot, Some(Writer::Outside)) => Ok(self.writer),
            (Workload::Hot, _) if self.clients == 1 => {
                bad("the one client would be the writer: pass --clients 2, or --writer outside")
            }
            (Workload::Hot, _) => Ok(Some(Writer::Inside)),
        }
    }

    pub(crate) fn run(self, output: &mut Output) -> Result {
        let scenario = Scenario {
            writer: self.writer()?,
            database: &Database::generate(self.seed),
            clients: self.clients.into(),
            transactions: self.transactions as usize,
            round_trip: self.rtt,
            is_strict: self.strict,
            seed: self.seed,
        };
        let [alone, grouped] = side_by_side([false, true], |is_grouped| scenario.run(is_grouped));
        let saving = 1.0 - grouped.seconds / alone.seconds;
        if output.is_json() {
            let (alone_s, grouped_s) = (alone.seconds, grouped.seconds);
            return output.json(&Figures { alone_s, grouped_s, saving, alone, grouped });
        }
        let (count, rtt) = (self.transactions, format_duration(self.rtt));
        writeln!(output, "the mean reader's {count} transactions, {rtt} from the home\n")?;
        output.line("             time  from the home  from peers  conflicts")?;
        for (name, it) in [("alone", alone), ("grouped", grouped)] {
            writeln!(
                output,
                "{name:<8}{:>7.1} s{:>15.0}{:>12.0}{:>11.1}",
                it.seconds, it.home_fetches, it.peer_fetches, it.conflicts
            )?;
        }
        writeln!(output, "\nthe group saves {:.1}% of the time", saving * 100.0)
    }
}

//! `driftless sim leases`: the messages that each way of keeping caches fresh costs.

use std::{path::PathBuf, time::Duration};

use driftless_overlay::model::format_duration;
use serde::Serialize;

use crate::{
    failure::Result,
    flags::interval,
    output::Output,
    sim::leases::{Messages, Trace},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Reads to replay, with the columns time, client and item [default: generated, with writes]
    #[arg(long, value_name = "FILE")]
    reads: Option<PathBuf>,

    /// Add generated writes to those reads
    #[arg(long, requires = "reads")]
    writes: bool,

    /// The longest that a write may be delayed, or for polling that a read may be stale
    #[arg(long, value_name = "DUR", default_value = "10s", value_parser = interval, allow_hyphen_values = true)]
    bound: Duration,

    /// About how many reads to generate
    #[arg(long, value_name = "N", default_value_t = 977_899, conflicts_with = "reads")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=20_000_000))]
    count: u32,

    /// Decides what is generated
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,

    #[command(flatten, next_help_heading = "Reading the file (the value is the client)")]
    options: driftless_feeds::Options,
}

#[derive(Serialize)]
struct Figures {
    messages: Messages,
    generated: bool,
    reads: usize,
    writes: usize,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        let mut trace = match &self.reads {
            Some(path) => Trace::read(path, self.options)?,
            None => Trace::generate(self.count as usize, self.seed),
        };
        let (generated, reads) = (self.reads.is_none(), trace.len());
        if generated || self.writes {
            trace.add_writes(self.seed);
        }
        let (messages, writes) = (Messages::count(&trace, self.bound), trace.len() - reads);
        if output.is_json() {
            return output.json(&Figures { messages, generated, reads, writes });
        }
        let (kind, bound) =
            (if generated { "generated " } else { "" }, format_duration(self.bound));
        writeln!(
            output,
            "{reads} {kind}reads and {writes} generated writes, with a bound of {bound}\n"
        )?;
        writeln!(output, "{:<32}{:>10}  saved over object leases", "", "messages")?;
        for (name, count) in [
            ("poll on each read", messages.poll_each_read),
            ("poll (reads may be stale)", messages.poll),
            ("callback (writes may block)", messages.callback),
            ("object leases", messages.object_lease),
            ("volume leases", messages.volume),
            ("  with delayed invalidations", messages.volume_delayed),
            ("  and with pages of 8 KB", messages.volume_paged),
        ] {
            let saved = 100.0 * (1.0 - count as f64 / messages.object_lease as f64);
            writeln!(output, "{name:<32}{count:>10}{saved:>8.1}%")?;
        }
        Ok(())
    }
}

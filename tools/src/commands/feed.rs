//! `driftless feed`: prints a file's rows, or a random walk, as `pub --file` would publish them.

use std::{
    fmt::Display,
    io::{self, Write},
    path::PathBuf,
};

use clap::{Subcommand, value_parser};
use driftless_feeds::{Feed, Formatter, Options, Row, Walk};
use driftless_overlay::model::ItemName;

use crate::{
    failure::{Failure, Result},
    output::{Output, printable},
};

#[derive(Subcommand)]
pub(crate) enum Args {
    /// Print a file's rows in time order, as `pub --file` would publish them
    Read(ReadArgs),
    /// Print seeded, stock-like prices
    Walk(WalkArgs),
}

#[derive(clap::Args)]
pub(crate) struct ReadArgs {
    /// CSV, TSV or JSON, gzipped or not; - is standard input
    file: PathBuf,

    /// Repeat the file without end, with times that keep rising
    #[arg(long = "loop")]
    looping: bool,

    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub(crate) struct WalkArgs {
    /// How many stocks there are
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..=50_000_000))]
    items: u32,

    /// How many rows to print, of all items together
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    rows: usize,

    /// Go on until the output is closed
    #[arg(long, conflicts_with = "rows")]
    endless: bool,

    /// The same seed gives the same rows
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        let formatter = if output.is_json() { Formatter::json() } else { Formatter::csv() };
        match self {
            Self::Read(args) => args.run(formatter, output),
            Self::Walk(args) => args.run(formatter, output),
        }
    }
}

impl ReadArgs {
    fn run(self, mut formatter: Formatter, output: &mut Output) -> Result {
        let mut feed = Feed::open(&self.file, &self.options)?;
        if self.looping {
            feed = feed.looping()?;
        }
        note(&feed, feed.layout());
        output.bytes(formatter.header())?;
        let mut bad_names = 0_u64;
        while let Some(row) = feed.next().transpose()? {
            match check_name(&feed, &row) {
                Ok(()) => output.bytes(formatter.line(&row))?,
                Err(_) if self.options.skip_bad => bad_names += 1,
                Err(failure) => return Err(failure),
            }
            if !feed.is_ready() {
                output.flush()?;
            }
        }
        output.flush()?;
        let mut skipped = feed.skipped().clone();
        skipped.bad += bad_names;
        if !skipped.is_empty() {
            note(&feed, skipped);
        }
        Ok(())
    }
}

impl WalkArgs {
    fn run(self, mut formatter: Formatter, output: &mut Output) -> Result {
        let rows = if self.endless { usize::MAX } else { self.rows };
        output.bytes(formatter.header())?;
        Walk::new(self.items as usize, self.seed)
            .take(rows)
            .try_for_each(|row| output.bytes(formatter.line(&row)))
    }
}

/// Refuses a name that could be published under no volume.
fn check_name(feed: &Feed, row: &Row) -> Result {
    let is_ticker = matches!(row.item.len(), 1..=16)
        && row.item.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if !is_ticker && let Err(error) = row.item.parse::<ItemName>() {
        return Err(Failure::Invalid(format!("{}, line {}: {error}", feed.name(), row.line)));
    }
    Ok(())
}

fn note(feed: &Feed, what: impl Display) {
    // The rows matter more than the note, so a closed standard error stops nothing.
    let _ = writeln!(io::stderr(), "{}", printable(&format!("{}: {what}", feed.name())));
}

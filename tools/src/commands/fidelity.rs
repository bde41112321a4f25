//! `driftless fidelity`: measures how faithful copies are to their source.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use driftless_overlay::model::Tolerance;
use serde::Serialize;

use crate::{
    failure::{Failure, Result},
    fidelity::{FeedOptions, Figures, Files, Outputs, Subscriber, Summary, measure},
    output::{Output, printable},
};

/// The most tolerances compared in one run.
const MAX_TOLERANCES: usize = 24;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How far a copy may drift, such as 0.05, 0.1%, 10v or 2s; repeat it to compare several
    #[arg(long = "tolerance", value_name = "T", default_value = "0", allow_hyphen_values = true)]
    tolerances: Vec<Tolerance>,

    #[command(flatten)]
    outputs: Outputs,

    /// The truth: a feed, or a log of `sub --json`
    #[arg(long, value_name = "FILE", help_heading = "From files")]
    source: PathBuf,

    /// What a subscriber saw of it, with the times when it did
    #[arg(long, value_name = "FILE", help_heading = "From files")]
    seen: PathBuf,

    /// Judge from the first seen row, for a subscriber that came late
    #[arg(long, help_heading = "From files")]
    from_first_seen: bool,

    #[command(flatten)]
    feed_options: FeedOptions,
}

/// A line of `--json`.
#[derive(Serialize)]
struct Line<'a> {
    tolerance: Tolerance,
    #[serde(flatten)]
    figures: &'a Figures<'a>,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        if self.tolerances.len() > MAX_TOLERANCES {
            return Err(Failure::Invalid(format!(
                "--tolerance can be given {MAX_TOLERANCES} times at most"
            )));
        }
        self.outputs.check()?;
        self.measure_files(&self.source, &self.seen, output)
    }

    fn measure_files(&self, source: &Path, seen: &Path, output: &mut Output) -> Result {
        let files = Files::read(source, seen, &self.feed_options)?;
        files.layouts.iter().for_each(|layout| tell(layout));
        let from = files.seen.iter().map(|row| row.time).min().filter(|_| self.from_first_seen);
        if from >= Some(files.source.span().end) {
            let why =
                "--from-first-seen leaves no time to judge: the source ends by the first seen row";
            return Err(Failure::Invalid(why.to_owned()));
        }

        let name = |path: &Path| path.file_name().unwrap_or_default().display().to_string();
        let mut summary =
            Summary::new(format!("{} against {}", name(seen), name(source)), &files.source);
        for tolerance in &self.tolerances {
            let subscriber = Subscriber { from, traced: true, ..Subscriber::new(*tolerance) };
            let measured = measure(&files.source, subscriber, &files.seen, self.outputs.detail());
            summary.add(format!("tolerance {tolerance}"), measured);
        }
        self.deliver(summary, &files.notes, output)
    }

    fn deliver(&self, mut summary: Summary, notes: &[String], output: &mut Output) -> Result {
        for note in notes {
            tell(&format!("note: {note}"));
            summary.note(note);
        }
        self.outputs.write(&summary)?;
        let printed = if output.is_json() {
            let mut lines = self.tolerances.iter().zip(summary.figures());
            lines.try_for_each(|(&tolerance, figures)| output.json(&Line { tolerance, figures }))
        } else {
            summary.print(output)
        };
        // A closed pipe must not turn too much loss into success.
        self.outputs.enforce(&summary).and(printed)
    }
}

fn tell(line: &str) {
    // The figures matter more than whether anyone reads standard error.
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

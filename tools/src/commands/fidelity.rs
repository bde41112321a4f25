//! `driftless fidelity`: measures how faithful copies are to their source, live or from files.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{ArgGroup, builder::RangedU64ValueParser};
use driftless::{Selector, Tolerance};
use driftless_overlay::model::format_duration;
use serde::Serialize;

use crate::{
    failure::{Failure, Result, bail_invalid},
    fidelity::{
        FeedOptions, Figures, Files, Measurement, Outputs, Plan, Probes, Subscriber, Summary,
        measure, unmatched_fields,
    },
    flags::interval,
    join::Join,
    output::{Output, printable, tell},
    runtime::{Stop, block_on_all_cores},
};

const MAX_TOLERANCES: usize = 24;

/// The most probes in all. Each is a peer with sockets of its own.
const MAX_PROBES: usize = 128;

/// A subscriber that begins this long after its source has more likely come late than been slow.
const NOTABLE_LEAD_NANOS: i64 = 250_000_000;

const LIVE: &str = "Live";
const FILES: &str = "From files";

#[derive(clap::Args)]
#[command(
    group = ArgGroup::new("form").args(["selectors", "source"]).required(true),
    override_usage = "driftless fidelity <SELECTOR>... --tolerance <T> --for <DUR> [OPTIONS]\n       \
                      driftless fidelity --source <FILE> --seen <FILE> --tolerance <T> [OPTIONS]"
)]
pub(crate) struct Args {
    /// How far a copy may drift, such as 0.05, 0.1%, 10v, 2s or bid=0.05,*=any; repeat it to
    /// compare several
    #[arg(long = "tolerance", value_name = "T", default_value = "0", allow_hyphen_values = true)]
    tolerances: Vec<Tolerance>,

    #[command(flatten)]
    outputs: Outputs,

    /// The items to measure, such as 'stocks/*'
    #[arg(value_name = "SELECTOR", requires = "duration", help_heading = LIVE)]
    selectors: Vec<Selector>,

    /// How long to measure once every probe is live; Ctrl-C ends it sooner
    #[arg(long = "for", value_name = "DUR", value_parser = interval)]
    #[arg(conflicts_with = "source", help_heading = LIVE)]
    duration: Option<Duration>,

    /// How many subscribers to run for each tolerance
    #[arg(long, value_name = "N", default_value_t = 4, conflicts_with = "source")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_PROBES as u64))]
    #[arg(help_heading = LIVE)]
    probes: usize,

    /// The most child peers that a probe feeds; 0 makes leaves, which displace nobody
    #[arg(long, value_name = "N", default_value_t = 8, conflicts_with = "source")]
    #[arg(help_heading = LIVE)]
    fanout: usize,

    /// The truth: a feed, or a log of `sub --json`
    #[arg(long, value_name = "FILE", requires = "seen", help_heading = FILES)]
    source: Option<PathBuf>,

    /// What a subscriber saw of it, with the times when it did
    #[arg(long, value_name = "FILE", conflicts_with = "selectors", help_heading = FILES)]
    seen: Option<PathBuf>,

    /// Judge from the first seen row, for a subscriber that came late
    #[arg(long, conflicts_with = "selectors", help_heading = FILES)]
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
    notes: &'a [String],
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        if self.tolerances.len() > MAX_TOLERANCES {
            bail_invalid!("--tolerance can be given at most {MAX_TOLERANCES} times");
        }
        let inputs: Vec<_> = self.source.iter().chain(&self.seen).map(PathBuf::as_path).collect();
        self.outputs.check(&inputs)?;
        match (&self.source, &self.seen, self.duration) {
            (Some(source), Some(seen), _) => self.measure_files(source, seen, output),
            (_, _, Some(duration)) => self.measure_live(duration, join, output),
            _ => unreachable!("clap requires the flags of one form"),
        }
    }

    fn measure_live(&self, duration: Duration, join: &Join, output: &mut Output) -> Result {
        let Self { selectors, tolerances, probes, fanout, .. } = self;
        let in_all = probes * tolerances.len();
        if in_all > MAX_PROBES {
            bail_invalid!(
                "that makes {in_all} probes, and the most is {MAX_PROBES}: lower --probes"
            );
        }
        let plan = Plan { selectors, tolerances, probes: *probes, fanout: *fanout };
        let run = block_on_all_cores(async {
            let probes = Probes::join(plan, || join.client()).await?;
            let stop = Stop::on_signal()?;
            tell(format_args!("every probe is live; measuring for {}", format_duration(duration)));
            probes.run(stop.or(tokio::time::sleep(duration))).await
        })?;

        let selectors: Vec<_> = selectors.iter().map(Selector::as_str).collect();
        let title = format!("Probes of {}", selectors.join(", "));
        let summary = Summary { notes: run.notes.clone(), ..Summary::new(title, &run.source) };
        let delivered = self.deliver(summary, run.measurements(self.outputs.detail()), output);
        if self.outputs.max_loss.is_some() && !run.is_whole {
            let why = "the reference may have missed writes, so the loss may be above --max-loss";
            return Err(Failure::Other(why.to_owned()));
        }
        delivered
    }

    fn measure_files(&self, source: &Path, seen: &Path, output: &mut Output) -> Result {
        let mut files = Files::read(source, seen, &self.feed_options)?;
        files.layouts.iter().for_each(tell);
        let first_seen = files.seen.iter().map(|row| row.time).min();
        let (from, span) = (first_seen.filter(|_| self.from_first_seen), files.source.span());
        let lead = first_seen.map_or(0, |first| first.0.saturating_sub(span.start.0));
        if from.is_none() && lead > NOTABLE_LEAD_NANOS {
            let lead = format_duration(Duration::from_millis(lead as u64 / 1_000_000));
            files.notes.push(format!(
                "the {lead} before the first seen row count as lost; --from-first-seen leaves them out"
            ));
        }
        if from >= Some(span.end) {
            bail_invalid!(
                "--from-first-seen leaves no time to judge: the source has ended by then"
            );
        }

        let name = |path: &Path| path.file_name().unwrap_or_default().display().to_string();
        let title = format!("{} against {}", name(seen), name(source));
        let summary = Summary { notes: files.notes, ..Summary::new(title, &files.source) };
        let measurements = self.tolerances.iter().map(|tolerance| {
            let subscriber = Subscriber { from, traced: true, ..Subscriber::new(*tolerance) };
            measure(&files.source, subscriber, &files.seen, self.outputs.detail())
        });
        self.deliver(summary, measurements, output)
    }

    /// Prints the measurements, one for each tolerance, and writes the files asked for.
    fn deliver(
        &self,
        mut summary: Summary,
        measurements: impl Iterator<Item = Measurement>,
        output: &mut Output,
    ) -> Result {
        for (tolerance, measured) in self.tolerances.iter().zip(measurements) {
            summary.add(format!("tolerance {tolerance}"), measured);
        }
        summary.notes.iter().for_each(|note| tell(format_args!("note: {note}")));
        for warning in unmatched_fields(&self.tolerances, summary.source) {
            tell(format_args!("warning: {}", printable(&warning)));
            summary.notes.push(warning);
        }
        let printed = if output.is_json() {
            self.tolerances.iter().zip(&summary.parts).try_for_each(|(&tolerance, part)| {
                output.json(&Line { tolerance, figures: &part.figures, notes: &summary.notes })
            })
        } else {
            write!(output, "{summary}")
        };
        // A closed pipe must neither cost the files nor turn too much loss into success.
        self.outputs.deliver(&summary).and(printed)
    }
}

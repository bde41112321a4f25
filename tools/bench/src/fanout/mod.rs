//! One publisher, one hub and eight subscribers: Driftless beside NATS and gossipsub.

mod bytes;
mod speed;

use std::{fmt, time::Duration};

use anyhow::Result;
use clap::ValueEnum;
use driftless_overlay::model::parse_duration;
use serde::Serialize;

use self::{
    bytes::{Bytes, Workload},
    speed::Speed,
};
use crate::{
    feed::FeedArg,
    report::table,
    systems::{Driftless, Gossipsub, Nats, System},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    feed: FeedArg,

    /// Send quotes of four fields, as JSON, in place of numbers
    #[arg(long)]
    records: bool,

    /// How many times to measure each system's speed; the medians are reported
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,

    /// How long to publish at each load, in each round
    #[arg(long = "for", value_name = "DUR", default_value = "2s", value_parser = parse_duration)]
    length: Duration,

    /// Run only these parts
    #[arg(long, value_delimiter = ',', default_value = "driftless,nats,gossipsub,bytes")]
    only: Vec<Part>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Driftless,
    Nats,
    Gossipsub,
    Bytes,
}

#[derive(Serialize)]
pub struct Report {
    driftless: Option<Speed>,
    nats: Option<Speed>,
    gossipsub: Option<Speed>,
    bytes: Option<Bytes>,
}

pub async fn run(args: Args) -> Result<Report> {
    let wants = |part| args.only.contains(&part);
    let workload =
        wants(Part::Bytes).then(|| Workload::load(&args.feed, args.records)).transpose()?;
    let (mut driftless, mut nats, mut gossipsub) = (Vec::new(), Vec::new(), Vec::new());
    // The systems take turns, so that a busy spell on the machine falls on all of them.
    for _ in 0..args.rounds {
        if wants(Part::Driftless) {
            driftless.push(speed::measure::<Driftless>(args.records, args.length).await?);
        }
        if wants(Part::Nats) {
            nats.push(speed::measure::<Nats>(args.records, args.length).await?);
        }
        if wants(Part::Gossipsub) {
            gossipsub.push(speed::measure::<Gossipsub>(args.records, args.length).await?);
        }
    }
    let bytes = match workload {
        Some(workload) => Some(workload.measure().await?),
        None => None,
    };
    let [driftless, nats, gossipsub] = [driftless, nats, gossipsub].map(|all| Speed::over(&all));
    Ok(Report { driftless, nats, gossipsub, bytes })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = [Driftless::NAME, Nats::NAME, Gossipsub::NAME];
        let systems = names.into_iter().zip([self.driftless, self.nats, self.gossipsub]);
        let measured = systems.filter_map(|(name, speed)| Some((name, speed?)));
        if measured.clone().next().is_some() {
            table(f, Speed::HEADINGS, measured.clone().map(|(name, speed)| speed.row(name)))?;
        }
        if let Some(ours) = self.driftless {
            for (name, theirs) in measured.skip(1) {
                let rate = ours.deliveries_per_s / theirs.deliveries_per_s;
                let p99 = ours.p99_ms / theirs.p99_ms;
                writeln!(f, "against {name}: {rate:.1}× the deliveries, {p99:.2}× the p99\n")?;
            }
        }
        self.bytes.as_ref().map_or(Ok(()), |bytes| bytes.fmt(f))
    }
}

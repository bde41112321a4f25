//! `driftless sim tree`: one tree's loss of fidelity, beside that of direct links.

use clap::value_parser;
use hdrhistogram::Histogram;
use serde::Serialize;

use super::setting::{MAX_PEERS, Setting};
use crate::{
    failure::Result,
    fidelity::{Outputs, Percentiles, Summary},
    output::Output,
    sim::{LONGEST_REPAIR_MS, Outcome, Policy, Scenario, side_by_side},
};

/// The upper ends of the repair histogram's bars, in milliseconds.
const BARS: [u64; 11] =
    [100, 250, 500, 1_000, 2_000, 3_000, 4_000, 5_000, 10_000, 30_000, LONGEST_REPAIR_MS];

const BAR_CELLS: u64 = 40;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many subscribers there are
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(1..=MAX_PEERS))]
    peers: u32,

    /// How they find their places
    #[arg(long, value_enum, default_value_t = Policy::Locality)]
    policy: Policy,

    /// The speed of every host's uplink, in Mbit/s
    #[arg(long, value_name = "MBIT", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    uplink: u32,

    #[command(flatten)]
    outputs: Outputs,

    #[command(flatten)]
    setting: Setting,
}

#[derive(Serialize)]
struct Figures {
    loss: f64,
    direct_loss: f64,
    updates: u64,
    direct_updates: u64,
    peers: usize,
    homes: usize,
    policy: Policy,
    latency_ms: Percentiles,
    direct_latency_ms: Percentiles,
    mean_depth: f64,
    max_depth: usize,
    probes_per_join: f64,
    moves: u64,
    home_messages_per_s: f64,
    home_bytes_per_s: f64,
    message_cost_us: f64,
    repair_ms: Repairs,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        self.outputs.check(&self.setting.inputs())?;
        let loaded = self.setting.load()?;
        let scenario = Scenario {
            detail: self.outputs.detail(),
            ..loaded.scenario(self.peers, self.policy, self.uplink)
        };
        let [tree, direct] = side_by_side([&scenario, &scenario.direct()], Scenario::run);
        let figures = Figures::new(&scenario, &tree, &direct);
        let printed = if output.is_json() { output.json(&figures) } else { figures.print(output) };

        let mut summary =
            Summary::new(format!("{} simulated peers", self.peers), &loaded.replay.source);
        summary.add("tree", tree.measurement);
        summary.add("direct links", direct.measurement);
        self.outputs.deliver(&summary).and(printed)
    }
}

impl Figures {
    fn new(scenario: &Scenario, tree: &Outcome, direct: &Outcome) -> Self {
        let depths = || tree.peers.iter().flat_map(|peer| peer.depths.iter().copied());
        Self {
            loss: tree.measurement.loss(),
            direct_loss: direct.measurement.loss(),
            updates: tree.updates,
            direct_updates: direct.updates,
            peers: tree.peers.len(),
            homes: scenario.homes,
            policy: scenario.policy,
            latency_ms: tree.measurement.latency().percentiles(),
            direct_latency_ms: direct.measurement.latency().percentiles(),
            mean_depth: depths().sum::<usize>() as f64 / depths().count().max(1) as f64,
            max_depth: depths().max().unwrap_or(0),
            probes_per_join: tree.probes_per_join,
            moves: tree.moves,
            home_messages_per_s: tree.home_messages_per_s,
            home_bytes_per_s: tree.home_bytes_per_s,
            message_cost_us: scenario.costs.per_message.as_secs_f64() * 1e6,
            repair_ms: Repairs::of(&tree.repair_ms),
        }
    }

    fn print(&self, output: &mut Output) -> Result {
        writeln!(output, "{:<20}{:>12}{:>14}{:>8}", "", "tree", "direct links", "ratio")?;
        for (what, digits, tree, direct) in [
            ("loss of fidelity, %", 3, self.loss * 100.0, self.direct_loss * 100.0),
            ("updates sent", 0, self.updates as f64, self.direct_updates as f64),
            ("median latency, ms", 1, self.latency_ms.p50, self.direct_latency_ms.p50),
            ("p99 latency, ms", 1, self.latency_ms.p99, self.direct_latency_ms.p99),
        ] {
            let ratio = if direct > 0.0 { format!("{:.2}", tree / direct) } else { "-".to_owned() };
            writeln!(output, "{what:<20}{tree:>12.digits$}{direct:>14.digits$}{ratio:>8}")?;
        }
        let Self { peers, mean_depth, max_depth, probes_per_join, moves, .. } = self;
        writeln!(
            output,
            "\n{peers} peers at a mean depth of {mean_depth:.1} (at most {max_depth}); \
             {probes_per_join:.0} probes a join; {moves} moves during the feed\n\
             a home handles {:.0} messages a second, at {} µs each",
            self.home_messages_per_s, self.message_cost_us
        )?;
        self.repair_ms.print(output)
    }
}

/// How many repairs there were, and their milliseconds from a crash until live again.
#[derive(Serialize)]
struct Repairs {
    count: u64,
    p50: u64,
    p99: u64,
    max: u64,
    /// The bars, as far as the last that is not empty.
    histogram: Vec<Bar>,
}

#[derive(Serialize)]
struct Bar {
    up_to_ms: u64,
    count: u64,
}

impl Repairs {
    fn of(recorded: &Histogram<u64>) -> Self {
        let mut histogram = Vec::from(BARS.map(|up_to_ms| Bar { up_to_ms, count: 0 }));
        for step in recorded.iter_recorded() {
            let millis = recorded.lowest_equivalent(step.value_iterated_to());
            let bar = BARS.partition_point(|end| *end < millis).min(BARS.len() - 1);
            histogram[bar].count += step.count_at_value();
        }
        while histogram.pop_if(|bar| bar.count == 0).is_some() {}
        let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| recorded.value_at_quantile(share));
        Self { count: recorded.len(), p50, p99, max, histogram }
    }

    fn print(&self, output: &mut Output) -> Result {
        let Self { count, p50, p99, max, histogram } = self;
        let Some(tallest) = histogram.iter().map(|bar| bar.count).max() else { return Ok(()) };
        write!(output, "\n{count} repairs, from a crash to live: ")?;
        writeln!(output, "p50 {p50} ms, p99 {p99} ms, max {max} ms")?;
        histogram.iter().try_for_each(|bar| {
            let cells = "█".repeat((bar.count * BAR_CELLS).div_ceil(tallest) as usize);
            writeln!(output, "≤ {:>6} s {:>9} {cells}", bar.up_to_ms as f64 / 1000.0, bar.count)
        })
    }
}

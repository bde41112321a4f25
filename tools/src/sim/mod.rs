//! Scenarios for the simulator: a feed, a population of peers and a network, run on the product's own
//! state machines.
//!
//! Peers join one by one, in random order, during [`JOINING`]. The feed starts after [`SETTLING`]
//! more. Loss is measured by [`crate::fidelity`] from what each subscriber was shown and when.

pub mod group;
mod latency;
pub(crate) mod leases;
pub mod oo7;
mod population;
mod repairs;
mod replay;
mod run;
pub(crate) mod views;

use std::{panic, thread, time::Duration};

use driftless_overlay::{
    model::Tolerance,
    sim::{Costs, Latency},
};

pub(crate) use self::repairs::Repairs;
pub use self::{
    latency::read_latency,
    population::paper_tolerances,
    replay::Replay,
    run::{Outcome, PeerOutcome},
};
use crate::fidelity::Detail;

/// How long peers take to arrive.
pub const JOINING: Duration = Duration::from_secs(120);

/// How long the tree is left to itself before the feed starts.
pub const SETTLING: Duration = Duration::from_secs(180);

/// What a message costs a real hub, as `driftless-bench fanout` reports it, on a 100 Mbit/s uplink.
pub const COSTS: Costs = Costs {
    per_message: Duration::from_micros(25),
    per_kilobyte: Duration::from_micros(7),
    uplink_bits_per_s: Some(100_000_000),
};

/// How peers find their places.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// By measured delay from the home
    Locality,
    /// At random
    Random,
    /// Every peer hangs off its home
    Central,
}

/// Everything that decides a run.
#[derive(Clone)]
pub struct Scenario<'a> {
    /// The feed. Its items are dealt to the homes in turn.
    pub replay: &'a Replay,
    /// The delays between sites. Each host is at a random one.
    pub latency: &'a Latency,
    /// What a message costs its hosts.
    pub costs: Costs,
    /// The subscribers' tolerances, one each, in the order in which they join.
    pub tolerances: Vec<Tolerance>,
    /// How many homes there are.
    pub homes: usize,
    /// How many items each peer wants, at random, or `None` for all.
    pub items_per_peer: Option<usize>,
    /// The fan-out of every home and peer.
    pub fanout: usize,
    /// How peers find their places.
    pub policy: Policy,
    /// The share of peers that crash each minute of the feed. Each starts again ten seconds later.
    pub churn: f64,
    /// Decides all that is random.
    pub seed: u64,
    /// What to keep for a report.
    pub detail: Detail,
}

impl Scenario<'_> {
    /// Runs the scenario.
    pub fn run(&self) -> Outcome {
        run::run(self)
    }

    /// The best case: the same peers, each on a link of its own to a home that no load slows.
    pub fn direct(&self) -> Self {
        Self { policy: Policy::Central, costs: Costs::default(), ..self.clone() }
    }
}

/// Calls `run` on every input at once, each on a thread of its own, and passes on any panic.
pub(crate) fn side_by_side<I: Send, O: Send, const N: usize>(
    inputs: [I; N],
    run: impl Fn(I) -> O + Sync,
) -> [O; N] {
    thread::scope(|scope| {
        let threads = inputs.map(|input| scope.spawn(|| run(input)));
        threads.map(|thread| thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
    })
}

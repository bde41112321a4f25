//! The simulator's scenarios that the commands and the benchmarks share. A [`Scenario`] is a feed,
//! a population of peers and a network, run on the product's own state machines.
//!
//! Peers join one by one, in random order, during `JOINING`. The feed starts after `SETTLING`
//! more. Loss is measured by [`crate::fidelity`] from what each subscriber was shown and when.

pub mod group;
mod latency;
pub mod oo7;
mod replay;
mod run;

use std::{panic, thread, time::Duration};

use driftless_overlay::{
    model::Tolerance,
    sim::{Costs, Crash, Latency},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::index};

pub use self::{
    latency::read_latency,
    replay::Replay,
    run::{LONGEST_REPAIR_MS, Outcome, PeerOutcome},
};
use crate::fidelity::Detail;

/// How long peers take to arrive.
const JOINING: Duration = Duration::from_secs(120);

/// How long the tree is left to itself before the feed starts.
const SETTLING: Duration = Duration::from_secs(180);

const FEED_STARTS: Duration = JOINING.saturating_add(SETTLING);

const DOWN_FOR: Duration = Duration::from_secs(10);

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
    pub costs: Costs,
    /// The subscribers' tolerances, one each, in the order in which they join.
    pub tolerances: Vec<Tolerance>,
    pub homes: usize,
    /// How many items each peer wants, at random, or `None` for all.
    pub items_per_peer: Option<usize>,
    /// The fan-out of every home and peer.
    pub fanout: usize,
    pub policy: Policy,
    /// The share of peers that crash each minute of the feed. Each starts again ten seconds later.
    pub churn: f64,
    pub seed: u64,
    pub detail: Detail,
}

impl Scenario<'_> {
    /// The best case: the same peers, each on a link of its own to a home that no load slows.
    pub fn direct(&self) -> Self {
        Self { policy: Policy::Central, costs: Costs::default(), ..self.clone() }
    }
}

struct Member {
    site: usize,
    /// The items that it wants, or `None` for all.
    items: Option<Vec<usize>>,
}

#[derive(Clone, Copy)]
enum Action {
    Start,
    Crash(Crash),
}

/// The peers of a run, and when each starts and crashes. That depends on the seed and not on the
/// policy, so that policies are compared on the same peers.
struct Population {
    home_sites: Vec<usize>,
    members: Vec<Member>,
    /// When which member does what, in order of time.
    schedule: Vec<(Duration, usize, Action)>,
}

impl Population {
    fn of(scenario: &Scenario) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!scenario.seed);
        let (sites, items) = (scenario.latency.sites(), scenario.replay.items());
        let home_sites = (0..scenario.homes).map(|_| rng.random_range(0..sites)).collect();
        let peers = scenario.tolerances.len();
        let (mut members, mut schedule) = (Vec::new(), Vec::new());
        for member in 0..peers {
            let site = rng.random_range(0..sites);
            let some = |count: usize| index::sample(&mut rng, items, count.min(items)).into_vec();
            members.push(Member { site, items: scenario.items_per_peer.map(some) });
            schedule.push((JOINING.mul_f64(member as f64 / peers as f64), member, Action::Start));
        }

        let length = scenario.replay.length();
        let crashes = (scenario.churn * peers as f64 * length.as_secs_f64() / 60.0).round();
        let crash_time = |_| FEED_STARTS + length.mul_f64(rng.random());
        let mut times: Vec<_> = (0..crashes as usize).map(crash_time).collect();
        times.sort();
        let mut up_at = vec![Duration::ZERO; peers];
        for at in times {
            let first = rng.random_range(0..peers);
            let victim = (first..peers).chain(0..first).find(|peer| up_at[*peer] < at);
            let Some(victim) = victim else { continue };
            let how = if rng.random() { Crash::Process } else { Crash::Machine };
            up_at[victim] = at + DOWN_FOR;
            schedule.push((at, victim, Action::Crash(how)));
            schedule.push((up_at[victim], victim, Action::Start));
        }
        schedule.sort_by_key(|(at, ..)| *at);
        Self { home_sites, members, schedule }
    }
}

/// Tolerances as the CC-Buddy paper draws them, in whole cents:
/// 60% from $0.01 to $0.10, and 40% from $0.10 to $1.00.
pub fn paper_tolerances(peers: usize, seed: u64) -> Vec<Tolerance> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let draw = |_| {
        let range = if rng.random_bool(0.6) { 1..=10 } else { 10..=100 };
        let cents: u32 = rng.random_range(range);
        format!("{cents}e-2").parse().expect("a number is a tolerance")
    };
    (0..peers).map(draw).collect()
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

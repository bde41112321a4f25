//! The peers of a run, and when each starts and crashes. That depends on the seed and not on the
//! policy, so that policies are compared on the same peers.

use std::time::Duration;

use driftless_overlay::{model::Tolerance, sim::Crash};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::index};

use super::{JOINING, SETTLING, Scenario};

/// How long a crashed peer stays down.
const DOWN_FOR: Duration = Duration::from_secs(10);

/// Tolerances as the CC-Buddy paper draws them, in whole cents:
/// 60% from $0.01 to $0.10, and 40% from $0.10 to $1.00.
pub fn paper_tolerances(peers: usize, seed: u64) -> Vec<Tolerance> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut draw = |_| {
        let range = if rng.random_bool(0.6) { 1..=10 } else { 10..=100 };
        let cents: u32 = rng.random_range(range);
        format!("{cents}e-2").parse().expect("a number is a tolerance")
    };
    (0..peers).map(&mut draw).collect()
}

pub(super) struct Member {
    pub site: usize,
    pub tolerance: Tolerance,
    pub items: Option<Vec<usize>>,
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Start,
    Crash(Crash),
}

pub(super) struct Population {
    pub home_sites: Vec<usize>,
    pub members: Vec<Member>,
    /// When which member does what, in order of time.
    pub schedule: Vec<(Duration, usize, Action)>,
}

impl Population {
    pub fn of(scenario: &Scenario) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!scenario.seed);
        let (sites, items) = (scenario.latency.sites(), scenario.replay.items());
        let home_sites = (0..scenario.homes).map(|_| rng.random_range(0..sites)).collect();
        let members = scenario.tolerances.iter().map(|&tolerance| Member {
            site: rng.random_range(0..sites),
            tolerance,
            items: scenario
                .items_per_peer
                .map(|count| index::sample(&mut rng, items, count.min(items)).into_vec()),
        });
        let members: Vec<_> = members.collect();

        let peers = members.len();
        let arrival = |member: usize| JOINING.mul_f64(member as f64 / peers as f64);
        let mut schedule: Vec<_> =
            (0..peers).map(|member| (arrival(member), member, Action::Start)).collect();
        let length = scenario.replay.length();
        let crashes =
            (scenario.churn * peers as f64 * length.as_secs_f64() / 60.0).round() as usize;
        let mut times: Vec<_> =
            (0..crashes).map(|_| JOINING + SETTLING + length.mul_f64(rng.random())).collect();
        times.sort();
        let mut up_at = vec![Duration::ZERO; peers];
        for at in times {
            let first = rng.random_range(0..peers);
            let Some(victim) = (first..peers).chain(0..first).find(|peer| up_at[*peer] < at) else {
                continue;
            };
            let how = if rng.random() { Crash::Process } else { Crash::Machine };
            up_at[victim] = at + DOWN_FOR;
            schedule
                .extend([(at, victim, Action::Crash(how)), (up_at[victim], victim, Action::Start)]);
        }
        schedule.sort_by_key(|(at, ..)| *at);
        Self { home_sites, members, schedule }
    }
}

//! What a place in a tree costs a joiner: its delay from the home, and small additions that
//! decide between places of about equal delay.

use std::time::Duration;

use crate::wire::{Offer, Vacancy};

/// For each relay on the path: its work on a message, and its chance of failing.
pub(super) const HOP: Duration = Duration::from_millis(1);

/// For making another peer move. Less than a hop, so that a tighter peer rises.
const DISPLACING: Duration = Duration::from_micros(500);

/// For a parent with every seat taken, as a share of the delay.
const LOAD: f64 = 0.02;

/// For a parent that carries none of the joiner's demand, as a share of the delay.
const UNCARRIED: f64 = 0.02;

/// For taking a seat, when in several trees. Seats run out unless trees share parents.
const SEAT: Duration = Duration::from_millis(40);

/// For making another peer move there, since it loses its place in every tree that the seat served.
const DISPLACING_FROM_MANY: Duration = Duration::from_millis(10);

/// The delay from the home to the joiner by way of a candidate, with its hops.
pub(super) fn path(offer: &Offer, round_trip: Duration) -> Duration {
    offer.place.delay.get() + round_trip / 2 + HOP * offer.place.path.len() as u32
}

/// The cost of the candidate's vacancy, if it has one.
pub(super) fn place(offer: &Offer, round_trip: Duration, in_many_trees: bool) -> Option<Duration> {
    let taking = match (offer.vacancy?, in_many_trees) {
        (Vacancy::Shared, _) | (Vacancy::Free, false) => Duration::ZERO,
        (Vacancy::Displacing, false) => DISPLACING,
        (Vacancy::Free, true) => SEAT,
        (Vacancy::Displacing, true) => SEAT + DISPLACING_FROM_MANY,
    };
    let share = |percent: u8| f64::from(percent.min(100)) / 100.0;
    let burden = LOAD * share(offer.load) + UNCARRIED * (1.0 - share(offer.carried));
    Some(path(offer, round_trip).mul_f64(1.0 + burden) + taking)
}

/// How promising a candidate's subtree is, lower being better. Among paths of equal delay, the one
/// that has come nearer the joiner has fewer ways left to go wrong.
pub(super) fn prospect(offer: &Offer, round_trip: Duration) -> Duration {
    path(offer, round_trip) + round_trip / 8
}

/// What another place must cost at most for a move to pay clearly.
pub(super) fn worth_moving(current: Duration) -> Duration {
    current.saturating_sub((current / 20).max(Duration::from_millis(3)))
}

/// What a place nearby may cost, for a move that frees a seat higher up.
pub(super) fn worth_relieving(current: Duration) -> Duration {
    current + (current / 40).max(HOP * 2)
}

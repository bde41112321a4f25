//! Which of an item's lanes a write breaks. No other part of the system evaluates a tolerance.

use smallvec::SmallVec;

use crate::{
    model::{Bounds, ItemName, RecordBand, RuleSet, Sample, Value, take_in},
    tree::flow::{Demand, LaneValues},
    wire::{LaneId, LaneSet},
};

/// Values that break none of an item's lanes: the intersection of their bands. It settles the common
/// case in two comparisons for each number that is watched, and may safely be too narrow.
#[derive(Clone)]
pub(super) enum Band {
    Numbers(f64, f64),
    Records(Box<RecordBand>),
}

impl Band {
    pub const EMPTY: Self = Self::Numbers(f64::INFINITY, f64::NEG_INFINITY);
    const ALL: Self = Self::Numbers(f64::MIN, f64::MAX);

    #[inline]
    pub fn contains(&self, value: &Value) -> bool {
        match self {
            Self::Numbers(low, high) => {
                value.exact_f64().is_some_and(|it| *low <= it && it <= *high)
            }
            Self::Records(band) => value.record().is_some_and(|record| band.contains(record)),
        }
    }

    /// Narrows a band of numbers to suit a lane whose last value is `last`.
    #[inline]
    fn narrow(&mut self, bounds: &Bounds, last: &Value) {
        let Self::Numbers(low, high) = self else { return };
        (*low, *high) = match (bounds, last.exact_f64()) {
            (
                Bounds { distance: Some(distance), versions: None, age: None, share: None, .. },
                Some(last),
            ) => {
                let sure = distance.sure_band(last);
                (low.max(*sure.start()), high.min(*sure.end()))
            }
            _ => (f64::INFINITY, f64::NEG_INFINITY),
        }
    }
}

pub(super) struct Decision {
    /// The lanes to send the write on.
    pub broken: LaneSet,
    /// Each lane that has a time limit, and the rules under which its last value now differs. It must
    /// be sent the write within their times.
    pub owed: SmallVec<[(LaneId, RuleSet); 2]>,
    pub band: Band,
}

/// Judges a write against each lane's last value. It breaks the `forced` lanes in any case.
#[inline]
pub(super) fn decide(
    (item, values): (&ItemName, &LaneValues),
    write: &Sample,
    forced: LaneSet,
    demand: &Demand,
) -> Decision {
    let mut decision =
        Decision { broken: LaneSet::default(), owed: SmallVec::new(), band: Band::ALL };
    for (lane, last) in values.iter() {
        let bounds = demand.lane(lane).bounds();
        let owed = if forced.contains(lane) { None } else { judge(bounds, item, last, write) };
        if owed.is_none() {
            decision.broken.insert(lane);
        }
        if bounds.shortest_age().is_some() {
            decision.owed.push((lane, owed.unwrap_or_default()));
        }
        let last = if owed.is_none() { write } else { last };
        decision.band.narrow(bounds, &last.value);
    }
    // A band of records takes a while to make, which is wasted on a feed that always breaks a lane.
    if write.value.record().is_some() && decision.broken.is_empty() {
        let copies = values.iter().map(|(lane, last)| (demand.lane(lane).bounds(), &last.value));
        decision.band = RecordBand::new(&write.value, copies)
            .map_or(Band::EMPTY, |it| Band::Records(it.into()));
    }
    decision
}

/// `None` if the write breaks the lane.
#[inline]
fn judge(bounds: &Bounds, item: &ItemName, last: &Sample, write: &Sample) -> Option<RuleSet> {
    let missed = write.version.get() - last.version.get();
    if bounds.versions.is_some_and(|allowed| missed > allowed) {
        return None;
    }
    if !bounds.is_bare() && item.split_view().is_some_and(|(_, view)| view.depth() > 0) {
        // Fields are those that the subscriber sees, once the links are followed.
        return match (take_in(&last.value), take_in(&write.value)) {
            (Ok(copy), Ok(truth)) => bounds.judge(&copy, &truth),
            _ => (last.value == write.value).then(RuleSet::default),
        };
    }
    bounds.judge(&last.value, &write.value)
}

//! Which of an item's lanes a write breaks. No other part of the system evaluates a tolerance.

use smallvec::SmallVec;

use crate::{
    model::{Bounds, ItemName, RuleSet, Sample, Value, take_in},
    tree::flow::{Demand, LaneValues},
    wire::{LaneId, LaneSet},
};

/// Numbers that break none of an item's lanes: the intersection of their bands. It settles the
/// common case in two comparisons, and may safely be too narrow.
#[derive(Clone, Copy)]
pub(super) struct Band(f64, f64);

impl Band {
    pub const EMPTY: Self = Self(f64::INFINITY, f64::NEG_INFINITY);
    const ALL: Self = Self(f64::MIN, f64::MAX);

    pub fn contains(self, value: &Value) -> bool {
        value.exact_f64().is_some_and(|number| self.0 <= number && number <= self.1)
    }

    /// Narrows the band to suit a lane whose last value is `last`.
    fn narrow(self, bounds: &Bounds, last: &Value) -> Self {
        match (bounds, last.exact_f64()) {
            (
                Bounds { distance: Some(distance), versions: None, age: None, share: None, .. },
                Some(last),
            ) => {
                let sure = distance.sure_band(last);
                Self(self.0.max(*sure.start()), self.1.min(*sure.end()))
            }
            _ => Self::EMPTY,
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
        decision.band = decision.band.narrow(bounds, &last.value);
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

//! Which of an item's lanes a write breaks. No other part of the system evaluates a tolerance.

use crate::{
    model::{Bounds, Sample, Value},
    tree::flow::{Demand, LaneValues},
    wire::LaneSet,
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
                Bounds { distance: Some(distance), versions: None, age: None, share: None },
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
    /// The lanes with an age limit whose last value now differs, and which must be sent the write in time.
    pub owed: LaneSet,
    /// The lanes with an age limit whose last value is the current one again.
    pub settled: LaneSet,
    pub band: Band,
}

/// Judges a write against each lane's last value. It breaks the `forced` lanes in any case.
#[inline]
pub(super) fn decide(
    values: &LaneValues,
    write: &Sample,
    forced: LaneSet,
    demand: &Demand,
) -> Decision {
    let none = LaneSet::default();
    let mut decision = Decision { broken: none, owed: none, settled: none, band: Band::ALL };
    for (lane, last) in values.iter() {
        let bounds = demand.lane(lane).bounds();
        let is_broken = forced.contains(lane) || breaks(bounds, last, write);
        let last = if is_broken { write } else { last };
        if is_broken {
            decision.broken.insert(lane);
        }
        match bounds.age {
            Some(_) if last.value == write.value => decision.settled.insert(lane),
            Some(_) => decision.owed.insert(lane),
            None => {}
        }
        decision.band = decision.band.narrow(bounds, &last.value);
    }
    decision
}

fn breaks(bounds: &Bounds, last: &Sample, write: &Sample) -> bool {
    let missed = write.version.get() - last.version.get();
    bounds.versions.is_some_and(|allowed| missed > allowed)
        || !bounds.covers(&last.value, &write.value)
}

//! Lanes: tolerances rounded down to a ladder, so that few streams serve many subscribers.

use std::{cmp::Ordering, fmt, str::FromStr, time::Duration};

use super::{Amount, Bounds, Distance, ParseError, Tolerance, serde_as_text};

/// A tolerance on the ladder. It is never looser than the one that it was made from.
///
/// Lanes are ordered tightest first. Within a kind of tolerance that is the plain meaning;
/// between kinds it is a convention, which gives trees one total order to keep.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lane(Bounds);

impl Lane {
    /// The limits that the lane keeps.
    pub fn bounds(&self) -> &Bounds {
        &self.0
    }

    fn tightness(&self) -> impl Ord {
        let Bounds { distance, versions, age, share } = self.0;
        let every_write = versions == Some(0);
        (
            !every_write,
            (distance.is_none(), distance),
            (share.is_none(), share),
            (versions.is_none(), versions),
            age.is_none(),
            age,
        )
    }
}

impl From<Tolerance> for Lane {
    fn from(tolerance: Tolerance) -> Self {
        let Bounds { distance, versions, age, share } = tolerance.into();
        let share = share.map(Amount::rung);
        let distance = distance.map(Distance::rung);
        let versions = versions.map(whole_rung);
        let age = age.map(|age| Duration::from_micros(whole_rung(age.as_micros() as u64)));
        // A limit of zero leaves the others nothing to do, so such spellings share a lane.
        Self(if versions == Some(0) {
            Bounds { versions, ..Bounds::default() }
        } else if distance == Some(Distance::ZERO)
            || age == Some(Duration::ZERO)
            || share == Some(Amount::ZERO)
        {
            Bounds { distance: Some(Distance::ZERO), versions, ..Bounds::default() }
        } else {
            Bounds { distance, versions, age, share }
        })
    }
}

/// The highest rung that is a whole number and not above `count`.
fn whole_rung(count: u64) -> u64 {
    match Amount::new(count, 0).rung().times(1) {
        Some(lower) if lower < count => whole_rung(lower),
        _ => count,
    }
}

impl Ord for Lane {
    fn cmp(&self, other: &Self) -> Ordering {
        self.tightness().cmp(&other.tightness())
    }
}

impl PartialOrd for Lane {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for Lane {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.parse::<Tolerance>().map(Self::from)
    }
}

impl fmt::Display for Lane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(Lane);

#[cfg(test)]
mod tests {
    use super::*;

    fn lane(text: &str) -> Lane {
        text.parse().unwrap()
    }

    #[test]
    fn a_tolerance_rounds_down_to_its_rung() {
        for (typed, rung) in [
            ("0.05", "0.05"),
            ("0.059", "0.05"),
            ("0.124", "0.11"),
            ("99.9", "90"),
            ("0.13%", "0.125%"),
            ("13v", "11v"),
            ("2m", "110s"),
            ("0%", "0"),
            ("0s", "0"),
            ("diff:0%", "0"),
            ("diff:5.5%", "diff:5%"),
            ("5,0v", "0v"),
        ] {
            assert_eq!(lane(typed).to_string(), rung);
        }
    }

    #[test]
    fn a_lane_is_its_own_rung() {
        for count in (0..3000).chain([u64::MAX]) {
            let once = lane(&format!("{count}v"));
            assert_eq!(lane(&once.to_string()), once);
        }
    }

    #[test]
    fn lanes_are_ordered_tightest_first() {
        let order = ["0v", "0", "0.01", "0.05,1s", "0.05", "2", "0.1%", "1%", "5v", "1s", "1m"];
        assert!(order.map(lane).is_sorted_by(|a, b| a < b));
    }
}

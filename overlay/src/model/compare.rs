//! Whether a copy is near enough to the truth. Leaves are paired by their pointers, and numbers are
//! judged as they were typed in decimal.
//!
//! Floats settle every case but a move within rounding error of the limit. Those go to exact
//! decimal arithmetic, so that 100.00 to 100.01 is within 0.01.

use std::ops::RangeInclusive;

use bigdecimal::BigDecimal;

use super::{
    Amount, Record, Value, fixed,
    part::{Part, Shape, pair},
};

/// Whether the two are the same but for finite numbers, and those within `distance` if it is given.
pub(super) fn only_numbers_differ(copy: &Value, truth: &Value, distance: Option<Distance>) -> bool {
    if copy.number().is_some() && truth.number().is_some() {
        distance.is_none_or(|distance| distance.covers(copy, truth))
    } else if let Some((_, mut cells)) = Record::differences(copy, truth) {
        cells.all(|(_, [copy, truth])| parts_agree(&copy, &truth, distance))
    } else if copy.is_structured() && truth.is_structured() {
        parts_agree(&copy.part(), &truth.part(), distance)
    } else {
        copy == truth
    }
}

pub(super) fn parts_agree(copy: &Part, truth: &Part, distance: Option<Distance>) -> bool {
    if let (&Part::Decimal(a, a_scale), &Part::Decimal(b, b_scale)) = (copy, truth)
        && let Some(verdict) =
            distance.map_or(Some(true), |it| fixed::covers(it, (a, a_scale), (b, b_scale)))
    {
        return verdict;
    }
    copy == truth
        || match (copy.shape(), truth.shape()) {
            (Shape::Array(a), Shape::Array(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|(a, b)| parts_agree(a, b, distance))
            }
            (Shape::Record(a), Shape::Record(b)) => pair(a, b)
                .all(|(_, a, b)| a.zip(b).is_some_and(|(a, b)| parts_agree(a, b, distance))),
            (Shape::Decimal | Shape::Atom(_), Shape::Decimal | Shape::Atom(_)) => {
                let [copy, truth] = [copy, truth].map(|it| Value::from_part(it.clone()));
                only_numbers_differ(&copy, &truth, distance)
            }
            _ => false,
        }
}

/// How many leaves a change has touched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leaves {
    /// Those that differ, or that only one of the values has.
    pub changed: u64,
    /// Those of the new value. An empty array or record counts as one.
    pub all: u64,
}

impl Leaves {
    /// Compares two values, or two views.
    pub fn between(old: &Value, new: &Value) -> Self {
        if !old.is_structured() && !new.is_structured() {
            return Self { changed: u64::from(old != new), all: 1 };
        }
        let (old, new) = (old.part(), new.part());
        Self { changed: changed(Some(&old), Some(&new)), all: new.summary().leaves.into() }
    }
}

pub(super) fn changed(old: Option<&Part>, new: Option<&Part>) -> u64 {
    if old == new {
        return 0;
    }
    match (old.map(Part::shape), new.map(Part::shape)) {
        (Some(Shape::Array(a)), Some(Shape::Array(b))) => {
            (0..a.len().max(b.len())).map(|at| changed(a.get(at), b.get(at))).sum()
        }
        (Some(Shape::Record(a)), Some(Shape::Record(b))) => {
            pair(a, b).map(|(_, a, b)| changed(a, b)).sum()
        }
        _ => old.into_iter().chain(new).map(|it| it.summary().leaves.into()).max().unwrap_or(0),
    }
}

/// Far more than the error of the float arithmetic here, as a share of the operands.
const ROUNDING_MARGIN: f64 = 1e-13;

/// The part of a tolerance that limits how far a number may move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Distance {
    /// In the value's own unit.
    Absolute(Amount),
    /// In percent of the copy's magnitude.
    Percent(Amount),
}

impl Distance {
    /// No distance: the copy is equal.
    pub const ZERO: Self = Self::Absolute(Amount::ZERO);

    /// About how far the truth may be from `copy`.
    pub fn around(self, copy: f64) -> f64 {
        match self {
            Self::Absolute(amount) => amount.approximate(),
            Self::Percent(amount) => amount.approximate() / 100.0 * copy.abs(),
        }
    }

    /// Whether `copy` is close enough to `truth`. It holds for each number in an array or a record,
    /// and anything but finite numbers must be equal.
    pub fn covers(self, copy: &Value, truth: &Value) -> bool {
        if copy == truth {
            return true;
        }
        let (Some(held), Some(actual)) = (copy.number(), truth.number()) else {
            return only_numbers_differ(copy, truth, Some(self));
        };
        let limit = self.around(held);
        let excess = (actual - held).abs() - limit;
        if excess.abs() > ROUNDING_MARGIN * (held.abs() + actual.abs() + limit) + f64::MIN_POSITIVE
        {
            return excess < 0.0;
        }
        let (Some(held), Some(actual)) = (copy.decimal(), truth.decimal()) else { return false };
        let limit = match self {
            Self::Absolute(amount) => amount.exact(),
            Self::Percent(amount) => amount.exact() * held.abs() * BigDecimal::new(1.into(), 2),
        };
        (actual - held).abs() <= limit
    }

    /// Floats that are close enough to `copy` beyond doubt, `copy` itself included.
    pub(crate) fn sure_band(self, copy: f64) -> RangeInclusive<f64> {
        let limit = self.around(copy);
        let sure =
            (limit - 2.0 * ROUNDING_MARGIN * (copy.abs() + limit) - f64::MIN_POSITIVE).max(0.0);
        (copy - sure).max(f64::MIN)..=(copy + sure).min(f64::MAX)
    }

    pub(super) fn rung(self) -> Self {
        match self {
            Self::Percent(Amount::ZERO) => Self::ZERO,
            Self::Absolute(amount) => Self::Absolute(amount.rung()),
            Self::Percent(amount) => Self::Percent(amount.rung()),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::model::{Bounds, Tolerance};

    fn covers(tolerance: &str, copy: &str, truth: &str) -> bool {
        let bounds = Bounds::from(tolerance.parse::<Tolerance>().unwrap());
        bounds.covers(&copy.parse().unwrap(), &truth.parse().unwrap())
    }

    #[test]
    fn a_distance_holds_for_each_number_and_any_other_change_passes() {
        let copy = r#"{"ask":[100.00,5],"status":"open"}"#;
        assert!(covers("0.01", copy, r#"{"ask":[100.01,4.99],"status":"open"}"#));
        assert!(!covers("0.01", copy, r#"{"ask":[100.00,5.02],"status":"open"}"#));
        for truth in [
            r#"{"ask":[100.00,5],"status":"halted"}"#,
            r#"{"ask":[100.00,5,0],"status":"open"}"#,
            r#"{"ask":[100.00,null],"status":"open"}"#,
            r#"{"ask":[100.00,5]}"#,
        ] {
            assert!(
                ["1000", "50%", "9v", "1h"].iter().all(|it| !covers(it, copy, truth)),
                "{truth}"
            );
        }
        assert!(covers("1h", copy, r#"{"ask":[1e9,0],"status":"open"}"#));
    }

    #[test]
    fn a_share_counts_leaves_of_every_kind() {
        let grid = |changed| format!("[{}{}0]", "true,".repeat(changed), "0,".repeat(99 - changed));
        assert!(covers("diff:5%", &grid(0), &grid(5)) && !covers("diff:5%", &grid(0), &grid(6)));
        assert!(!covers("diff:4.99%", &grid(0), &grid(5)));
        assert!(!covers("1,diff:5%", &grid(0), &grid(1)));
        assert!(!covers("diff:50%", "1", "2") && !covers("diff:50%", "[1,2,3]", "[1]"));
    }

    fn is_within(tolerance: &str, copy: &str, truth: &str) -> bool {
        let distance = Bounds::from(tolerance.parse::<Tolerance>().unwrap()).distance.unwrap();
        distance.covers(&copy.parse().unwrap(), &truth.parse().unwrap())
    }

    #[test]
    fn a_move_of_exactly_the_tolerance_is_within_it() {
        for cents in 1..20_000 {
            let price = |cents: u32| format!("{}.{:02}", cents / 100, cents % 100);
            assert!(is_within("0.01", &price(cents), &price(cents + 1)), "{cents}");
            assert!(!is_within("0.01", &price(cents), &price(cents + 2)), "{cents}");
        }
        assert!(!is_within("0.01", "100", "100.01000000000002"));
    }

    #[test]
    fn a_percentage_is_of_the_copy() {
        assert!(is_within("10%", "100", "90") && !is_within("10%", "90", "100"));
        assert!(is_within("0.1%", "-170", "-170.17") && !is_within("0.1%", "-170", "-170.171"));
        assert!(!is_within("50%", "0", "1e-300"));
    }

    #[test]
    fn large_integers_are_compared_to_the_last_digit() {
        assert!(!is_within("0", "9007199254740992", "9007199254740993"));
        let big = |last: u32| format!("{}{last}", "9".repeat(400));
        assert!(is_within("5", &big(0), &big(5)) && !is_within("5", &big(0), &big(6)));
    }

    #[test]
    fn no_distance_spans_a_change_of_type() {
        assert!(!is_within("1000", "1", "\"1\"") && !is_within("1000", "true", "false"));
    }
}

//! How far apart two numbers may be, judged as they were typed in decimal.
//!
//! Floats settle every case but a move within rounding error of the limit. Those go to exact
//! decimal arithmetic, so that 100.00 to 100.01 is within 0.01.

use std::ops::RangeInclusive;

use bigdecimal::BigDecimal;

use super::{Amount, Value, compare::only_numbers_differ};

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
        let distance = Bounds::from(tolerance.parse::<Tolerance>().unwrap()).distance.unwrap();
        distance.covers(&copy.parse().unwrap(), &truth.parse().unwrap())
    }

    #[test]
    fn a_move_of_exactly_the_tolerance_is_within_it() {
        for cents in 1..20_000 {
            let price = |cents: u32| format!("{}.{:02}", cents / 100, cents % 100);
            assert!(covers("0.01", &price(cents), &price(cents + 1)), "{cents}");
            assert!(!covers("0.01", &price(cents), &price(cents + 2)), "{cents}");
        }
        assert!(!covers("0.01", "100", "100.01000000000002"));
    }

    #[test]
    fn a_percentage_is_of_the_copy() {
        assert!(covers("10%", "100", "90") && !covers("10%", "90", "100"));
        assert!(covers("0.1%", "-170", "-170.17") && !covers("0.1%", "-170", "-170.171"));
        assert!(!covers("50%", "0", "1e-300"));
    }

    #[test]
    fn large_integers_are_compared_to_the_last_digit() {
        assert!(!covers("0", "9007199254740992", "9007199254740993"));
        let big = |last: u32| format!("{}{last}", "9".repeat(400));
        assert!(covers("5", &big(0), &big(5)) && !covers("5", &big(0), &big(6)));
    }

    #[test]
    fn no_distance_spans_a_change_of_type() {
        assert!(!covers("1000", "1", "\"1\"") && !covers("1000", "true", "false"));
    }
}

//! Distances between decimals, in integers: exact, and far cheaper than [`Distance::covers`].
//!
//! A number is a count of units of 10⁻¹⁸. One with a point and over 15 digits is judged as the float
//! that it rounds to, so it stands for a narrow range of counts.

use super::Distance;

const SCALE: usize = 18;

/// How many units the last digit of a decimal is worth, by its scale.
const UNITS: [i64; SCALE + 1] = {
    let (mut units, mut scale) = ([1; SCALE + 1], SCALE);
    while scale > 0 {
        units[scale - 1] = units[scale] * 10;
        scale -= 1;
    }
    units
};

/// Every decimal with digits below this comes back from a float as it was typed.
const SHORT: u64 = 10_u64.pow(f64::DIGITS);

/// No two decimals are further apart, and adding it to one cannot overflow.
const FARTHEST: u128 = 1 << 125;

/// A range of counts, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    low: i128,
    high: i128,
}

impl Span {
    pub const ALL: Self = Self { low: i128::MIN, high: i128::MAX };
    pub const EMPTY: Self = Self { low: i128::MAX, high: i128::MIN };

    /// What a decimal stands for, unless it has over 18 digits after its point.
    #[inline(always)]
    pub fn of(digits: i64, scale: u8) -> Option<Self> {
        let count = i128::from(digits) * i128::from(*UNITS.get(usize::from(scale))?);
        if digits.unsigned_abs() < SHORT || scale == 0 {
            return Some(Self { low: count, high: count });
        }
        Some(Self { low: count - rounding(count), high: count + rounding(count) })
    }

    /// What is within `distance` of a decimal beyond doubt. Of a short one, that is all that is.
    pub fn around(digits: i64, scale: u8, distance: Distance) -> Option<Self> {
        let (copy, shift) = (Self::of(digits, scale)?, SCALE as i32);
        let limit = match distance {
            Distance::Absolute(amount) => amount.scaled(1, shift),
            Distance::Percent(amount) => {
                amount.scaled(digits.unsigned_abs(), shift - 2 - i32::from(scale))
            }
        };
        let limit = limit.unwrap_or(FARTHEST).min(FARTHEST) as i128;
        let limit = if copy.is_exact() { limit } else { limit - rounding(limit) };
        Some(Self { low: copy.high - limit, high: copy.low + limit })
    }

    fn is_exact(self) -> bool {
        self.low == self.high
    }

    #[inline(always)]
    pub fn contains(&self, other: Self) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    pub fn intersect(self, other: Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.min(other.high) }
    }
}

/// More than a count can change on its way to a float and back.
#[inline(always)]
fn rounding(count: i128) -> i128 {
    (count.abs() >> (f64::MANTISSA_DIGITS - 3)) + 1
}

/// Whether one decimal is within `distance` of another, if integers can tell.
pub(super) fn covers(distance: Distance, copy: (i64, u8), truth: (i64, u8)) -> Option<bool> {
    let (held, actual) = (Span::of(copy.0, copy.1)?, Span::of(truth.0, truth.1)?);
    let is_sure = Span::around(copy.0, copy.1, distance)?.contains(actual);
    (is_sure || (held.is_exact() && actual.is_exact())).then_some(is_sure)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng, seq::IndexedRandom};

    use super::*;
    use crate::model::{Amount, Value, part::Part};

    #[test]
    fn integers_agree_with_arbitrary_precision_at_and_beside_the_limit() {
        let (rng, mut verdicts) = (&mut Rng::seed_from_u64(1), [0; 2]);
        let value = |(digits, scale)| Value::from_part(Part::Decimal(digits, scale));
        for _ in 0..50_000 {
            let copy = (rng.random::<i64>() >> rng.random_range(5..64), rng.random_range(0..21));
            let (step, percent) = (rng.random_range(0..30), *[1, 10, 50].choose(rng).unwrap());
            let (distance, step) = match rng.random_range(0..9) {
                0 => (Distance::Percent(Amount::new(1, 60)), step),
                1 => (Distance::Absolute(Amount::new(1, -60)), 0),
                2..5 => {
                    (Distance::Percent(Amount::new(percent, 0)), copy.0 / (100 / percent as i64))
                }
                _ => (Distance::Absolute(Amount::new(step as u64, -i16::from(copy.1))), step),
            };
            let (moved, finer) =
                (copy.0 + step * [1, -1].choose(rng).unwrap(), rng.random_range(0..2));
            let truth =
                (moved * 10_i64.pow(finer) + rng.random_range(-1..=1), copy.1 + finer as u8);
            if let Some(verdict) = covers(distance, copy, truth) {
                let expected = distance.covers(&value(copy), &value(truth));
                assert_eq!(verdict, expected, "{distance:?} from {copy:?} to {truth:?}");
                verdicts[usize::from(verdict)] += 1;
            }
        }
        assert!(verdicts.iter().all(|count| *count > 5000), "{verdicts:?}");
    }
}

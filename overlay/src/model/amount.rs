//! Exact, non-negative decimal numbers, and the ladder that rounds them down to lanes.

use std::fmt;

use bigdecimal::BigDecimal;

const DIGITS: u32 = 18;
const MAX_EXPONENT: i32 = 60;

/// The ladder: the first three digits of each rung within a power of ten.
const LADDER: [u64; 18] =
    [100, 110, 125, 150, 175, 200, 225, 250, 300, 350, 400, 450, 500, 600, 700, 750, 800, 900];

/// A non-negative decimal number, exactly as typed: `digits × 10^exponent`.
///
/// Every amount but zero has exactly 18 digits, so the derived order is the numeric one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Amount {
    exponent: i16,
    digits: u64,
}

impl Amount {
    pub(super) const ZERO: Self = Self { exponent: i16::MIN, digits: 0 };

    /// How many rungs the ladder has, with zero.
    pub(super) const RUNGS: i32 = (2 * MAX_EXPONENT + 1) * LADDER.len() as i32 + 1;

    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "expected a number such as 0.05";
        if text.starts_with('-') {
            return Err("it is negative");
        }
        let (plain, power) = match text.split_once(['e', 'E']) {
            Some((plain, power)) => (plain, power.parse::<i16>().map_err(|_| EXPECTED)?),
            None => (text, 0),
        };
        let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
        let all = format!("{whole}{fraction}");
        if all.is_empty() || all.len() > 1000 || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(EXPECTED);
        }
        let unpadded = all.trim_end_matches('0');
        let significant = unpadded.trim_start_matches('0');
        if significant.len() > DIGITS as usize {
            return Err("it has more than 18 significant digits");
        }
        let Ok(digits) = significant.parse() else { return Ok(Self::ZERO) };
        let exponent = i32::from(power) + whole.len() as i32 - unpadded.len() as i32;
        if (exponent + significant.len() as i32 - 1).abs() > MAX_EXPONENT {
            return Err("it is not between 1e-60 and 1e60");
        }
        Ok(Self::new(digits, exponent as i16))
    }

    /// Keeps the first 18 digits.
    pub(super) fn new(digits: u64, exponent: i16) -> Self {
        let Some(log) = digits.checked_ilog10() else { return Self::ZERO };
        let length = log + 1;
        let digits = match length.checked_sub(DIGITS) {
            Some(excess) => digits / 10_u64.pow(excess),
            None => digits * 10_u64.pow(DIGITS - length),
        };
        Self { exponent: exponent + length as i16 - DIGITS as i16, digits }
    }

    /// The highest rung of the ladder that is not above this amount.
    pub(super) fn rung(self) -> Self {
        let scale = 10_u64.pow(DIGITS - 3);
        let rung = LADDER.iter().rev().map(|rung| rung * scale).find(|rung| *rung <= self.digits);
        Self { digits: rung.unwrap_or(0), ..self }
    }

    /// How many rungs are below its own.
    pub(super) fn rung_number(self) -> i32 {
        if self == Self::ZERO {
            return 0;
        }
        let power = i32::from(self.exponent) + DIGITS as i32 - 1 + MAX_EXPONENT;
        let leading = self.digits / 10_u64.pow(DIGITS - 3);
        power * LADDER.len() as i32 + LADDER.partition_point(|rung| *rung <= leading) as i32
    }

    /// This amount of `unit`s, rounded down, if it fits.
    pub(super) fn times(self, unit: u64) -> Option<u64> {
        self.scaled(unit, 0)?.try_into().ok()
    }

    /// This amount times `factor × 10^shift`, rounded down, if it fits.
    pub(super) fn scaled(self, factor: u64, shift: i32) -> Option<u128> {
        let product = u128::from(self.digits) * u128::from(factor);
        let exponent = i32::from(self.exponent) + shift;
        let scale = 10_u128.checked_pow(exponent.unsigned_abs());
        match exponent {
            _ if product == 0 => Some(0),
            0.. => product.checked_mul(scale?),
            _ => Some(scale.map_or(0, |scale| product / scale)),
        }
    }

    /// The amount to within a few units in the last place.
    pub(super) fn approximate(self) -> f64 {
        self.digits as f64 * 10_f64.powi(self.exponent.into())
    }

    pub(super) fn exact(self) -> BigDecimal {
        match self {
            Self::ZERO => BigDecimal::default(),
            _ => BigDecimal::new(self.digits.into(), -i64::from(self.exponent)),
        }
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.exact().normalized().write_plain_string(f)
    }
}

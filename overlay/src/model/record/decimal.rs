//! A number as it was typed, in one word.

use crate::model::part::{Part, decimal_len};

const SCALE_BITS: u32 = 5;

/// A word with all the bits of its scale set is no decimal.
pub(super) const NO_SCALE: u8 = (1 << SCALE_BITS) - 1;

/// Up to 17 digits, and how many of them follow the point. It has no exponent, and is never `-0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Decimal(i64);

impl Decimal {
    /// Any bits will do, but for those that have no scale.
    #[inline(always)]
    pub fn from_bits(bits: i64) -> Option<Self> {
        Some(Self(bits)).filter(|decimal| decimal.scale() != NO_SCALE)
    }

    #[inline(always)]
    pub fn bits(self) -> i64 {
        self.0
    }

    #[inline(always)]
    pub fn digits(self) -> i64 {
        self.0 >> SCALE_BITS
    }

    #[inline(always)]
    pub fn scale(self) -> u8 {
        self.0 as u8 & NO_SCALE
    }

    /// The decimal whose JSON is exactly `json`.
    #[inline]
    pub(super) fn parse(json: &str) -> Option<Self> {
        let (sign, unsigned) = match json.as_bytes() {
            [b'-', unsigned @ ..] => (-1, unsigned),
            unsigned => (1, unsigned),
        };
        if let [] | [b'.', ..] | [.., b'.'] | [b'0', b'0'..=b'9', ..] = unsigned {
            return None;
        }
        let (mut digits, mut scale) = (0_i64, 0);
        for (index, byte) in unsigned.iter().enumerate() {
            match byte {
                b'0'..=b'9' if digits < 1 << 58 => {
                    digits = digits * 10 + i64::from(byte - b'0');
                }
                b'.' if scale == 0 => scale = unsigned.len() - index - 1,
                _ => return None,
            }
        }
        let bits = (sign * digits).checked_mul(1 << SCALE_BITS)?;
        (scale < NO_SCALE.into() && (sign, digits) != (-1, 0)).then_some(Self(bits | scale as i64))
    }

    /// The length of its JSON.
    #[inline]
    pub(super) fn len(self) -> usize {
        decimal_len(self.digits(), self.scale())
    }

    pub(super) fn part(self) -> Part {
        Part::Decimal(self.digits(), self.scale())
    }

    /// The nearest float, where one division of two exact floats gives it.
    #[inline]
    pub(super) fn float(self) -> Option<f64> {
        const POWERS: [f64; 23] = [
            1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
            1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
        ];
        let is_exact = self.digits().unsigned_abs() <= 1 << f64::MANTISSA_DIGITS;
        let power = POWERS.get(usize::from(self.scale())).filter(|_| is_exact)?;
        Some(self.digits() as f64 / power)
    }
}

//! The primitives of packed byte strings: varints, names and values.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Malformed, templates::ReceivedTemplates};
use crate::model::{Diff, Form, ItemName, Value};

/// Bytes that travel as a CBOR byte string.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Packed(pub Vec<u8>);

impl fmt::Debug for Packed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

impl Serialize for Packed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Packed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl de::Visitor<'_> for Visitor {
            type Value = Packed;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a byte string")
            }

            fn visit_byte_buf<E>(self, bytes: Vec<u8>) -> Result<Packed, E> {
                Ok(Packed(bytes))
            }
        }

        // The borrowing path of ciborium fails on strings longer than its scratch buffer.
        deserializer.deserialize_byte_buf(Visitor)
    }
}

#[inline(always)]
pub(super) fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
pub(super) fn put_signed(out: &mut Vec<u8>, number: i64) {
    put_varint(out, ((number << 1) ^ (number >> 63)) as u64);
}

/// Writes `number` as its difference from `last`, and makes it the last.
#[inline(always)]
pub(super) fn put_delta(out: &mut Vec<u8>, last: &mut i64, number: i64) {
    put_signed(out, number.wrapping_sub(*last));
    *last = number;
}

pub(super) fn put_text(out: &mut Vec<u8>, text: &str) {
    put_bytes(out, text.as_bytes());
}

pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// The low two bits of an operation that carries a value say which form follows.
pub(super) const FORM_BITS: u8 = 0b11;
const INT: u8 = 1;
const FLOAT: u8 = 2;
const JSON: u8 = 3;

/// Its high four bits, unless they are zero, pick a scale by which a float was multiplied to make an
/// integer. Most prices and measurements are short decimals, which then take three bytes, not eight.
const SCALES: [f64; 2] = [1e2, 1e5];

/// With JSON they are zero, unless it comes as the cells of a known template or of a new one.
pub(super) const RECORD: u8 = JSON | 0x10;
pub(super) const NEW_RECORD: u8 = JSON | 0x20;
const HIGH_BITS: u8 = 0xf0;

/// Whether an operation carries a value as a template and cells.
#[inline(always)]
pub(super) fn is_record(op: u8) -> bool {
    matches!(op & (HIGH_BITS | FORM_BITS), RECORD | NEW_RECORD)
}

/// A value as it will be written, unless it goes as a template and cells.
pub(super) struct Encoded<'a> {
    /// The bits of the operation that say which form follows.
    pub bits: u8,
    form: Form<'a>,
}

impl<'a> Encoded<'a> {
    #[inline(always)]
    pub fn of(value: &'a Value) -> Self {
        let form = Form::of(value);
        let float = match form {
            Form::Int(_) => return Self { bits: INT, form },
            Form::Json(_) => return Self { bits: JSON, form },
            Form::Float(float) => float,
        };
        for (scale, parts) in (1..).zip(SCALES) {
            let count = (float * parts + 0.5_f64.copysign(float)) as i32;
            if (f64::from(count) / parts).to_bits() == float.to_bits() {
                return Self { bits: FLOAT | scale << 4, form: Form::Int(count.into()) };
            }
        }
        Self { bits: FLOAT, form }
    }

    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>) {
        match self.form {
            Form::Int(int) => put_signed(out, int),
            Form::Float(float) => out.extend_from_slice(&float.to_le_bytes()),
            Form::Json(json) => put_text(out, json),
        }
    }
}

const CUT_SHORT: Malformed = Malformed("a frame that is cut short");

/// The unread part of a packed byte string.
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(super) fn remaining(&self) -> usize {
        self.0.len()
    }

    pub(super) fn byte(&mut self) -> Result<u8, Malformed> {
        self.0.split_off_first().copied().ok_or(CUT_SHORT)
    }

    pub(super) fn bytes(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..length).ok_or(CUT_SHORT)
    }

    #[inline(always)]
    pub(super) fn varint(&mut self) -> Result<u64, Malformed> {
        let mut number = 0;
        for (index, byte) in self.0.iter().take(10).enumerate() {
            number |= u64::from(byte & 0x7f) << (7 * index);
            if *byte < 0x80 {
                self.0 = &self.0[index + 1..];
                return Ok(number);
            }
        }
        Err(Malformed("a number that is cut short, or over 64 bits"))
    }

    #[inline(always)]
    pub(super) fn signed(&mut self) -> Result<i64, Malformed> {
        self.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    #[inline(always)]
    pub(super) fn delta(&mut self, last: &mut i64) -> Result<i64, Malformed> {
        *last = last.wrapping_add(self.signed()?);
        Ok(*last)
    }

    fn counted_bytes(&mut self) -> Result<&'a [u8], Malformed> {
        let length = usize::try_from(self.varint()?).map_err(|_| CUT_SHORT)?;
        self.bytes(length)
    }

    pub(super) fn text(&mut self) -> Result<&'a str, Malformed> {
        str::from_utf8(self.counted_bytes()?).map_err(|_| Malformed("text that is not UTF-8"))
    }

    pub(super) fn diff(&mut self) -> Result<Diff, Malformed> {
        self.counted_bytes().map(Diff::from_bytes)
    }

    /// The name of an item, or of a view of one.
    pub(super) fn viewed_name(&mut self) -> Result<ItemName, Malformed> {
        ItemName::parse_viewed(self.text()?).map_err(|_| Malformed("a bad item name"))
    }

    pub(super) fn name(&mut self) -> Result<ItemName, Malformed> {
        self.text()?.parse().map_err(|_| Malformed("a bad item name"))
    }

    /// Reads the value that the operation `op` announced.
    #[inline(always)]
    pub(super) fn value(
        &mut self,
        op: u8,
        templates: &mut ReceivedTemplates,
    ) -> Result<Value, Malformed> {
        match op & FORM_BITS {
            INT => self.signed().map(Value::from),
            FLOAT if op >> 4 > 0 => {
                let parts = SCALES.get(usize::from(op >> 4) - 1).ok_or(Malformed("a bad value"))?;
                Ok((self.signed()? as f64 / parts).into())
            }
            FLOAT => {
                let (bytes, rest) = self.0.split_first_chunk().ok_or(CUT_SHORT)?;
                self.0 = rest;
                Ok(f64::from_le_bytes(*bytes).into())
            }
            _ => match op & (HIGH_BITS | FORM_BITS) {
                RECORD => templates.record(self),
                NEW_RECORD => templates.new_record(self),
                _ => Value::from_compact(self.text()?).ok_or(Malformed("a bad value")),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_float_comes_back_bit_for_bit_and_a_price_takes_three_bytes() {
        let round_trip = |float: f64| {
            let (value, mut bytes) = (float.into(), Vec::new());
            let encoded = Encoded::of(&value);
            let op = encoded.bits;
            encoded.put(&mut bytes);
            let read =
                Reader::new(&bytes).value(op, &mut <_>::default()).unwrap().as_f64().unwrap();
            assert_eq!(read.to_bits(), float.to_bits(), "{float}");
            bytes.len()
        };
        assert!((-100_000..100_000).all(|cents| round_trip(f64::from(cents) / 100.0) <= 3));
        assert_eq!(round_trip(1.08578), 3);
        for odd in [-0.0, 0.1 + 0.2, 1e300, 5e-324, 21_474_836.48, f64::NAN, f64::NEG_INFINITY] {
            assert_eq!(round_trip(odd), 8);
        }
    }
}

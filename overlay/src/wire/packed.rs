//! The primitives of packed byte strings: varints, names and values.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Malformed;
use crate::model::{Form, ItemName, Value};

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

pub(super) fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn put_signed(out: &mut Vec<u8>, number: i64) {
    put_varint(out, ((number << 1) ^ (number >> 63)) as u64);
}

/// Writes `number` as its difference from `last`, and makes it the last.
pub(super) fn put_delta(out: &mut Vec<u8>, last: &mut i64, number: i64) {
    put_signed(out, number.wrapping_sub(*last));
    *last = number;
}

pub(super) fn put_text(out: &mut Vec<u8>, text: &str) {
    put_varint(out, text.len() as u64);
    out.extend_from_slice(text.as_bytes());
}

/// The low two bits of an operation that carries a value say which form follows.
pub(super) const FORM_BITS: u8 = 0b11;
const INT: u8 = 1;
const FLOAT: u8 = 2;
const JSON: u8 = 3;

pub(super) fn form_bits(value: &Value) -> u8 {
    match Form::of(value) {
        Form::Int(_) => INT,
        Form::Float(_) => FLOAT,
        Form::Json(_) => JSON,
    }
}

pub(super) fn put_value(out: &mut Vec<u8>, value: &Value) {
    match Form::of(value) {
        Form::Int(int) => put_signed(out, int),
        Form::Float(float) => out.extend_from_slice(&float.to_le_bytes()),
        Form::Json(json) => put_text(out, json),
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

    pub(super) fn varint(&mut self) -> Result<u64, Malformed> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Malformed("a number over 64 bits"))
    }

    fn signed(&mut self) -> Result<i64, Malformed> {
        self.varint().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    pub(super) fn delta(&mut self, last: &mut i64) -> Result<i64, Malformed> {
        *last = last.wrapping_add(self.signed()?);
        Ok(*last)
    }

    fn text(&mut self) -> Result<&'a str, Malformed> {
        let length = usize::try_from(self.varint()?).map_err(|_| CUT_SHORT)?;
        str::from_utf8(self.bytes(length)?).map_err(|_| Malformed("text that is not UTF-8"))
    }

    pub(super) fn name(&mut self) -> Result<ItemName, Malformed> {
        self.text()?.parse().map_err(|_| Malformed("a bad item name"))
    }

    /// Reads the value that the operation `op` announced.
    pub(super) fn value(&mut self, op: u8) -> Result<Value, Malformed> {
        match op & FORM_BITS {
            INT => self.signed().map(Value::from),
            FLOAT => {
                let (bytes, rest) = self.0.split_first_chunk().ok_or(CUT_SHORT)?;
                self.0 = rest;
                Ok(f64::from_le_bytes(*bytes).into())
            }
            _ => Value::from_compact(self.text()?).ok_or(Malformed("a bad value")),
        }
    }
}

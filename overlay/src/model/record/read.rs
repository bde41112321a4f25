//! Reads a record as a program's own type, straight from its cells.
//!
//! Only structs, sequences, options and numbers are read here, each as `serde_json` would. Whatever
//! else a type asks for is written as JSON and left to `serde_json`.

use std::io::Cursor;

use serde::de::{
    DeserializeOwned, Deserializer, IntoDeserializer, Visitor,
    value::{BorrowedStrDeserializer, MapDeserializer, SeqDeserializer},
};
use serde_json::{Error, Result, de::IoRead};

use super::{Cell, Decimal, Record, template::hole_number};
use crate::model::part::{Part, Shape};

impl Record {
    #[inline]
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(Member { record: self, place: self.template.tree() })
    }
}

/// A record, or any member of one.
#[derive(Clone, Copy)]
struct Member<'a> {
    record: &'a Record,
    /// Where it is in the template's tree.
    place: &'a Part,
}

impl<'a> Member<'a> {
    #[inline]
    fn cell(self) -> Option<Cell<'a>> {
        matches!(self.place, Part::Decimal(..)).then(|| self.record.cell(hole_number(self.place)))
    }

    #[inline]
    fn decimal(self) -> Option<Decimal> {
        self.record.decimal(hole_number(self.place))
    }

    /// Has `read` read all of its JSON.
    fn as_json<T>(self, read: impl FnOnce(&mut Json) -> Result<T>) -> Result<T> {
        let text = match self.cell() {
            Some(Cell::Text(json)) => json.to_owned(),
            _ => self.record.part(self.place).json(),
        };
        let mut json = Json::from_reader(Cursor::new(text));
        read(&mut json).and_then(|value| json.end().map(|()| value))
    }
}

type Json = serde_json::Deserializer<IoRead<Cursor<String>>>;

macro_rules! numbers {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
            match self.decimal().map(|it| (it, it.digits(), it.scale())) {
                Some((_, int @ 0.., 0)) => visitor.visit_u64(int as u64),
                Some((_, int, 0)) => visitor.visit_i64(int),
                other => match other.and_then(|(decimal, ..)| decimal.float()) {
                    Some(float) => visitor.visit_f64(float),
                    None => self.as_json(|json| json.$method(visitor)),
                },
            }
        }
    )*};
}

macro_rules! as_json {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'a>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value> {
            self.as_json(|json| json.$method($($argument,)* visitor))
        }
    )*};
}

type Names = &'static [&'static str];

impl<'a> Deserializer<'a> for Member<'a> {
    type Error = Error;

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: Names,
        visitor: V,
    ) -> Result<V::Value> {
        let Shape::Record(fields) = self.place.shape() else {
            return self.deserialize_seq(visitor);
        };
        let fields = fields
            .iter()
            .map(|(key, place)| (BorrowedStrDeserializer::new(key), Self { place, ..self }));
        MapDeserializer::new(fields).deserialize_any(visitor)
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let Shape::Array(elements) = self.place.shape() else {
            return self.as_json(|json| json.deserialize_seq(visitor));
        };
        let elements = elements.iter().map(|place| Self { place, ..self });
        SeqDeserializer::new(elements).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.cell() {
            Some(Cell::Text("null")) => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    numbers! {
        deserialize_any deserialize_f64
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
    }

    as_json! {
        deserialize_bool() deserialize_f32() deserialize_i128() deserialize_u128()
        deserialize_char() deserialize_str() deserialize_string() deserialize_identifier()
        deserialize_bytes() deserialize_byte_buf() deserialize_unit() deserialize_map()
        deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_enum(name: &'static str, variants: Names)
    }
}

impl<'a> IntoDeserializer<'a, Error> for Member<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

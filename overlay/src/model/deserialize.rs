//! A [`Value`] from any self-describing serde format, and to and from [`serde_json::Value`].

use std::{collections::BTreeMap, fmt, sync::Arc};

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::Value as Json;

use super::{ParseError, Value, check_size, invalid, part::Part};
use crate::limits::MAX_VALUE_DEPTH;

/// Asked for a newtype of this name, `serde_json` gives the JSON as it was typed, in a map with this
/// key. That is how its `RawValue` works, which other formats cannot give. They ignore the name.
const RAW_VALUE: &str = "$serde_json::private::RawValue";

/// From JSON, numbers keep every digit. A value past the limits on size or depth is an error.
impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = from.deserialize_newtype_struct(RAW_VALUE, ValueVisitor { depth: 0 })?;
        check_size(&value).map(|()| value.prefer_record()).map_err(D::Error::custom)
    }
}

/// Fails past the limits on a value's size or depth.
impl TryFrom<&Json> for Value {
    type Error = ParseError;

    fn try_from(json: &Json) -> Result<Self, ParseError> {
        let value = json.deserialize_any(ValueVisitor { depth: 0 });
        let value = value.map_err(|why| invalid("value", "serde_json::Value", why.to_string()))?;
        check_size(&value).map(|()| value.prefer_record())
    }
}

impl TryFrom<Json> for Value {
    type Error = ParseError;

    fn try_from(json: Json) -> Result<Self, ParseError> {
        Self::try_from(&json)
    }
}

/// A number that fits no 64-bit integer becomes the nearest float, and a NaN or an infinity a string.
/// Fails on a number beyond any float, or a followed view that nests 128 deep.
impl TryFrom<&Value> for Json {
    type Error = ParseError;

    fn try_from(value: &Value) -> Result<Self, ParseError> {
        value.deserialize()
    }
}

impl TryFrom<Value> for Json {
    type Error = ParseError;

    fn try_from(value: Value) -> Result<Self, ParseError> {
        value.deserialize()
    }
}

#[derive(Clone, Copy)]
struct ValueVisitor {
    /// How many arrays and records are around the value.
    depth: usize,
}

impl ValueVisitor {
    fn for_members<E: Error>(self) -> Result<Self, E> {
        match self.depth {
            MAX_VALUE_DEPTH => Err(E::custom(format!("it nests over {MAX_VALUE_DEPTH} deep"))),
            depth => Ok(Self { depth: depth + 1 }),
        }
    }
}

impl<'de> DeserializeSeed<'de> for ValueVisitor {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        from.deserialize_any(self)
    }
}

macro_rules! visit_by_from {
    ($($method:ident($type:ty)),*) => {$(
        fn $method<E>(self, leaf: $type) -> Result<Value, E> {
            Ok(leaf.into())
        }
    )*};
}

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    visit_by_from!(visit_bool(bool), visit_str(&str), visit_f64(f64));
    visit_by_from!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::from_part(Part::leaf("null")))
    }

    fn visit_none<E: Error>(self) -> Result<Value, E> {
        self.visit_unit()
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        from.deserialize_any(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        let (member, mut elements) = (self.for_members()?, Vec::new());
        while let Some(element) = seq.next_element_seed(member)? {
            elements.push(element.part());
        }
        Ok(Value::from_part(Part::array(elements)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut fields = BTreeMap::new();
        while let Some(key) = map.next_key::<Arc<str>>()? {
            // Besides `RAW_VALUE`, a number comes so under the feature `arbitrary_precision`.
            if fields.is_empty() && key.starts_with("$serde_json::private::") {
                return map.next_value::<String>()?.parse().map_err(A::Error::custom);
            }
            fields.insert(key, map.next_value_seed(self.for_members()?)?.part());
        }
        Ok(Value::from_part(Part::record(fields.into_iter().collect())))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::limits::MAX_VALUE_BYTES;

    const EXACT: &str =
        r#"{"a":[1.50,-123456789012345678901234567890123456789012,1e999],"b":null}"#;

    fn through_cbor(data: &impl serde::Serialize) -> Result<Value, String> {
        let mut bytes = Vec::new();
        ciborium::into_writer(data, &mut bytes).unwrap();
        ciborium::from_reader(&bytes[..]).map_err(|error| error.to_string())
    }

    #[test]
    fn every_digit_survives_json_and_a_round_trip_through_another_format() {
        let value: Value = serde_json::from_str(EXACT).unwrap();
        assert_eq!(value.to_string(), EXACT);
        assert_eq!(serde_json::from_reader::<_, Value>(EXACT.as_bytes()).unwrap(), value);
        assert_eq!(value.deserialize::<Value>().unwrap(), value);
        assert_eq!(through_cbor(&value).unwrap(), value);
        assert_eq!(
            through_cbor(&[&value, &value]).unwrap().to_string(),
            format!("[{EXACT},{EXACT}]")
        );
    }

    #[test]
    fn another_format_gives_its_own_kinds_of_value() {
        assert_eq!(through_cbor(&u128::MAX), Ok(u128::MAX.into()));
        assert_eq!(through_cbor(&f64::NAN), Ok(f64::NAN.into()));
        let json = json!({ "b": [null, true, -1, 0.5, "é\n"], "a": {} });
        assert_eq!(through_cbor(&json), Ok(Value::from_serialize(&json).unwrap()));
    }

    #[test]
    fn a_value_can_be_a_field_of_a_tagged_enum() {
        #[derive(serde::Deserialize)]
        #[serde(tag = "op")]
        enum Command {
            Put { value: Value },
        }
        let Command::Put { value } =
            serde_json::from_str(r#"{"op":"Put","value":[1,{"a":null}]}"#).unwrap();
        assert_eq!(value.to_string(), r#"[1,{"a":null}]"#);
    }

    #[test]
    fn conversions_keep_all_that_serde_json_can_hold() {
        let json = json!({ "max": u64::MAX, "min": i64::MIN, "sum": 0.1 + 0.2, "rows": [[], "x"] });
        let value = Value::try_from(json.clone()).unwrap();
        assert_eq!(value, Value::from_serialize(&json).unwrap());
        assert_eq!(Json::try_from(value), Ok(json));
        assert_eq!(Json::try_from(Value::from(1_u128 << 70)), Ok(json!(2_f64.powi(70))));
        assert_eq!(Json::try_from(Value::from(f64::NAN)), Ok(json!("NaN")));
        assert!(Json::try_from("1e999".parse::<Value>().unwrap()).is_err());
    }

    #[test]
    fn a_value_past_a_limit_is_an_error_by_every_way_in() {
        let nested = |depth, core| (0..depth).fold(core, |inner, _| Json::Array(vec![inner]));
        let is_taken = |json: Json| {
            let from_text = serde_json::from_str::<Value>(&json.to_string());
            [Value::try_from(&json).is_ok(), from_text.is_ok(), through_cbor(&json).is_ok()]
        };
        assert_eq!(is_taken(nested(MAX_VALUE_DEPTH, json!(1))), [true; 3]);
        assert_eq!(is_taken(nested(MAX_VALUE_DEPTH, json!({}))), [false; 3]);
        assert_eq!(is_taken(nested(300, json!(1))), [false; 3]);
        assert_eq!(is_taken(json!("x".repeat(MAX_VALUE_BYTES))), [false; 3]);
        assert!(serde_json::from_str::<Value>(&"[".repeat(100_000)).is_err());
    }
}

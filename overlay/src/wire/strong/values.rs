//! Values in these messages: whole, or as the change from a copy.

use serde::{Deserialize, Serialize};

use super::WriteId;
use crate::model::{Diff, Differ, Form, Sample, Timestamp, Value, Version};

/// A write, for a reader that has an earlier one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Edited {
    pub diff: Diff,
    version: Version,
    times: (i64, i64),
}

impl Edited {
    /// There is none unless it is much smaller than `sample`.
    pub fn between(base: &Value, sample: &Sample) -> Option<Self> {
        let diff = Differ::worthwhile(base, &sample.value)?;
        Some(Self { diff, version: sample.version, times: (sample.time.0, sample.published.0) })
    }

    pub(super) fn write(&self) -> WriteId {
        WriteId { version: self.version, published: Some(Timestamp(self.times.1)) }
    }

    /// The write, unless `base` is not what it was made from.
    pub fn apply(&self, base: &Value) -> Option<Sample> {
        let (time, published) = (Timestamp(self.times.0), Timestamp(self.times.1));
        Some(Sample { value: self.diff.apply(base)?, version: self.version, time, published })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "Shape", try_from = "Shape")]
pub struct WireValue(pub Value);

#[derive(Serialize, Deserialize)]
enum Shape {
    #[serde(rename = "I")]
    Int(i64),
    #[serde(rename = "F")]
    Float(f64),
    #[serde(rename = "J")]
    Json(String),
}

impl From<WireValue> for Shape {
    fn from(WireValue(value): WireValue) -> Self {
        match Form::of(&value) {
            Form::Int(int) => Self::Int(int),
            Form::Float(float) => Self::Float(float),
            Form::Json(json) => Self::Json(json.to_owned()),
        }
    }
}

impl TryFrom<Shape> for WireValue {
    type Error = &'static str;

    fn try_from(shape: Shape) -> Result<Self, Self::Error> {
        let value = match shape {
            Shape::Int(int) => Some(int.into()),
            Shape::Float(float) => Some(float.into()),
            Shape::Json(json) => Value::from_compact(&json).and_then(Value::checked),
        };
        value.map(Self).ok_or("a bad value")
    }
}

pub(super) mod sample {
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(sample: &Sample, to: S) -> Result<S::Ok, S::Error> {
        let Sample { value, version, time, published } = sample;
        (WireValue(value.clone()), version, time.0, published.0).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Sample, D::Error> {
        let (WireValue(value), version, time, published) = Deserialize::deserialize(from)?;
        Ok(Sample { value, version, time: Timestamp(time), published: Timestamp(published) })
    }
}

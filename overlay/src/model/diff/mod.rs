//! Diffs: what turns one value into another.
//!
//! A diff is the digest of its base, in eight bytes, and then one *edit* in CBOR:
//!
//! | CBOR | the edit |
//! |---|---|
//! | an integer | becomes that integer |
//! | a string | becomes that JSON |
//! | a map | of a record: an edit for each key, or null to remove it |
//! | an array | of an array or a text: changes, in order, each after keeping `n` members |
//!
//! A change is either `n, edit`, of the next element, or `-1 - n, count, string`, which removes so
//! many members and puts in those of the string: a JSON array, or characters.

mod align;
mod apply;
mod make;

use std::{fmt, sync::Arc};

use ciborium::Value as Cbor;

use super::{Value, check_size, weight};

/// What turns one value into another. It applies to no other value. Cloning one is cheap.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Diff(Arc<[u8]>);

impl Diff {
    /// The diff from `old` to `new`, if both are records, both arrays, both long texts, or equal
    /// and not numbers. It may be as large as `new`: a [`Differ`] knows when to use one.
    pub fn between(old: &Value, new: &Value) -> Option<Self> {
        let (old, new) = (old.tree()?, new.tree()?);
        let mut bytes = old.summary().digest.to_le_bytes().to_vec();
        let edit = make::edit(old, new)?.cbor;
        ciborium::into_writer(&edit, &mut bytes).expect("an edit encodes into memory");
        Some(Self(bytes.into()))
    }

    /// What `base` becomes. The result shares all that is unchanged with it. There is none if the
    /// diff is from another value, makes no sense, or leads past the limits on a value.
    pub fn apply(&self, base: &Value) -> Option<Value> {
        self.apply_and_weigh(base).map(|(value, _)| value)
    }

    /// What `base` becomes, and about how many bytes of the result are not shared with it.
    pub(crate) fn apply_and_weigh(&self, base: &Value) -> Option<(Value, usize)> {
        let (digest, edit) = self.0.split_first_chunk()?;
        let base = base.tree().filter(|base| base.summary().digest.to_le_bytes() == *digest)?;
        let edit: Cbor = ciborium::from_reader(edit).ok()?;
        let mut copied = self.size();
        let value = Value::from_part(apply::edit(Some(base), &edit, &mut copied)?);
        check_size(&value).is_ok().then_some((value, copied))
    }

    /// How many bytes it takes in a frame.
    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Takes a peer's bytes, which are checked when they are applied.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl fmt::Debug for Diff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a diff of {} bytes", self.size())
    }
}

/// As a byte string.
impl serde::Serialize for Diff {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> serde::Deserialize<'de> for Diff {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let bytes = Cbor::deserialize(from)?.into_bytes();
        bytes.map(|it| Self(it.into())).map_err(|_| serde::de::Error::custom("expected a diff"))
    }
}

/// After this many diffs in a row that were too large, the next writes go whole without being compared.
const MISSES_BEFORE_BACKOFF: u8 = 3;

/// That backoff doubles with each further miss, up to this many writes.
const MAX_BACKOFF: u8 = 64;

/// Makes the diffs of one item, for as long as they pay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Differ {
    misses: u8,
    backoff: u8,
}

impl Differ {
    /// Whether a value is large enough for a diff to save anything.
    #[inline]
    pub fn suits(value: &Value) -> bool {
        weight(value) >= 64
    }

    /// The diff from `old` to `new`, if it takes at most half of what `new` does.
    pub fn worthwhile(old: &Value, new: &Value) -> Option<Diff> {
        let diff = Self::suits(new).then(|| Diff::between(old, new))??;
        (diff.size() <= weight(new) / 2).then_some(diff)
    }

    /// Like [`worthwhile`](Self::worthwhile), but backs off while the item is rewritten every time.
    pub fn diff(&mut self, old: &Value, new: &Value) -> Option<Diff> {
        if self.backoff > 0 {
            self.backoff -= 1;
            return None;
        }
        let diff = Self::worthwhile(old, new);
        self.misses = if diff.is_some() { 0 } else { self.misses.saturating_add(1) };
        if let Some(excess) = self.misses.checked_sub(MISSES_BEFORE_BACKOFF) {
            self.backoff = 4 << excess.min((MAX_BACKOFF / 4).ilog2() as u8);
        }
        diff
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_item_that_is_always_rewritten_is_seldom_compared_until_that_ends() {
        let value = |first: u32, rest: u32| {
            Value::from_serialize(&[vec![first], vec![rest; 99]].concat()).unwrap()
        };
        let (mut differ, mut compared) = (Differ::default(), 0);
        for round in 0..1000 {
            compared += u32::from(differ.backoff == 0);
            assert_eq!(differ.diff(&value(round, round), &value(round + 1, round + 1)), None);
        }
        assert!((10..25).contains(&compared), "{compared}");

        let mut calm = (0..100).map(|round| differ.diff(&value(round, 0), &value(round + 1, 0)));
        assert!(calm.position(|diff| diff.is_some()).unwrap() <= MAX_BACKOFF.into());
        assert!(calm.all(|diff| diff.is_some()));
    }
}

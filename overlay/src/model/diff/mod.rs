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
mod differ;
mod make;

use std::{fmt, sync::Arc};

use ciborium::Value as Cbor;

pub use self::differ::Differ;
use super::{Value, check_size};

/// What turns one value into another. It applies to no other value. Cloning one is cheap.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Diff(Arc<[u8]>);

/// Why a diff does not apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DiffError {
    /// Ask for the whole value.
    #[error("a diff from another value")]
    WrongBase,
    /// It makes no sense, or its result is past the limits on a value.
    #[error("a bad diff")]
    Malformed,
}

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

    /// What `base` becomes. The result shares all that is unchanged with it.
    pub fn apply(&self, base: &Value) -> Result<Value, DiffError> {
        self.apply_and_weigh(base).map(|(value, _)| value)
    }

    /// What `base` becomes, and about how many bytes of the result are not shared with it.
    pub(crate) fn apply_and_weigh(&self, base: &Value) -> Result<(Value, usize), DiffError> {
        let (digest, edit) = self.0.split_first_chunk().ok_or(DiffError::Malformed)?;
        let base = base.tree().filter(|base| base.summary().digest.to_le_bytes() == *digest);
        let base = base.ok_or(DiffError::WrongBase)?;
        let edit: Cbor = ciborium::from_reader(edit).map_err(|_| DiffError::Malformed)?;
        let mut copied = self.size();
        let value = apply::edit(Some(base), &edit, &mut copied).map(Value::from_part);
        let value = value.filter(|value| check_size(value).is_ok()).ok_or(DiffError::Malformed)?;
        Ok((value, copied))
    }

    /// One diff that does to `base` what this one and then `next` do. What they undo is left out.
    pub fn then(&self, next: &Self, base: &Value) -> Result<Self, DiffError> {
        Self::between(base, &next.apply(&self.apply(base)?)?).ok_or(DiffError::Malformed)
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

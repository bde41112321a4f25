//! One write of an item: its value, its version and its times.

use std::{
    fmt,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use serde::{Deserialize, Serialize};

use super::Value;

/// The number of a write to an item. It only rises, by one a write except after a deletion or a
/// crash of the home, when it may jump.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Version(u64);

impl Version {
    /// The version as a number.
    pub const fn get(self) -> u64 {
        self.0
    }

    pub(crate) const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl From<u64> for Version {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Wall-clock time in nanoseconds from the Unix epoch, which spans the years 1678 to 2261.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// The timestamp of `time`, if it is in range.
    #[inline]
    pub fn of(time: SystemTime) -> Option<Self> {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => i64::try_from(after.as_nanos()).ok()?,
            Err(before) => -i64::try_from(before.duration().as_nanos()).ok()?,
        };
        Some(Self(nanos))
    }
}

impl From<Timestamp> for SystemTime {
    #[inline]
    fn from(Timestamp(nanos): Timestamp) -> Self {
        let distance = Duration::from_nanos(nanos.unsigned_abs());
        if nanos < 0 { UNIX_EPOCH - distance } else { UNIX_EPOCH + distance }
    }
}

/// What one write left in an item.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sample {
    /// The value written.
    pub value: Value,
    /// The version that the home gave it.
    pub version: Version,
    /// The feed's own time, or `published` if it gave none.
    pub time: Timestamp,
    /// When the home took the write.
    pub published: Timestamp,
}

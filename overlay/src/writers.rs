//! Who may write each volume of a home.

use std::collections::{BTreeMap, BTreeSet};

use crate::wire::PeerId;

/// Stands for every volume that has no keys of its own.
pub const ANY_VOLUME: &str = "*";

/// The keys that may write each volume. A volume with none may be written by anybody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Writers(BTreeMap<String, BTreeSet<PeerId>>);

impl Writers {
    /// Adds a key to a volume's.
    pub fn allow(&mut self, volume: String, key: PeerId) {
        self.0.entry(volume).or_default().insert(key);
    }

    /// Whether every volume may be written by anybody.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the bearer of a key, or of none, may write a volume.
    pub fn permits(&self, volume: &str, key: Option<&PeerId>) -> bool {
        let keys = self.0.get(volume).or_else(|| self.0.get(ANY_VOLUME));
        keys.is_none_or(|keys| key.is_some_and(|key| keys.contains(key)))
    }
}

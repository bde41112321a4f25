//! Which volumes a home owns, and who may write each.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    model::ItemName,
    wire::{HomeId, PeerId, Routes},
};

/// Stands for every volume that has no keys of its own.
pub const ANY_VOLUME: &str = "*";

/// The keys that may write each volume. A volume with none may be written by anybody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Writers(BTreeMap<String, BTreeSet<PeerId>>);

impl Writers {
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

/// Which volumes are a home's own. By default it is a founder that has them all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ownership {
    pub home: HomeId,
    /// The home of each volume. A claim that is being stored counts already, so that the founder
    /// takes no write to its volumes meanwhile.
    pub routes: Routes,
}

impl Ownership {
    /// Whether an item is this home's. Every home owns its copy of the directory.
    #[inline]
    pub fn owns(&self, item: &ItemName) -> bool {
        self.routes.route(item) == self.home || item.is_directory()
    }
}

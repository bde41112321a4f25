//! From a volume to its home.

use std::{collections::BTreeMap, sync::Arc};

use super::HomeEntry;
use crate::{model::ItemName, wire::HomeId};

/// The home of each volume that has been claimed. Cloning it is cheap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Routes(Arc<BTreeMap<String, HomeId>>);

impl Routes {
    pub(super) fn of<'a>(entries: impl Iterator<Item = &'a HomeEntry>) -> Self {
        // Two entries name one volume only if a founder has lost its data. The newer counts.
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|it| it.revision);
        let claims = |it: &'a HomeEntry| it.volumes.iter().map(|volume| (volume.clone(), it.id));
        Self(Arc::new(entries.into_iter().flat_map(claims).collect()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn claimant(&self, volume: &str) -> Option<HomeId> {
        self.0.get(volume).copied()
    }

    /// The home that has claimed a volume, or else the founder.
    pub fn home_of(&self, volume: &str) -> HomeId {
        self.claimant(volume).unwrap_or(HomeId::FOUNDER)
    }

    /// The home of an item's volume.
    #[inline]
    pub fn route(&self, item: &ItemName) -> HomeId {
        if self.is_empty() { HomeId::FOUNDER } else { self.home_of(item.volume()) }
    }
}

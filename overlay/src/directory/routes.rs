//! From a volume to its home.

use std::{collections::BTreeMap, sync::Arc};

use super::Listing;
use crate::{model::ItemName, wire::HomeId};

/// The home of each volume that has been claimed. Cloning it is cheap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Routes(Arc<BTreeMap<String, HomeId>>);

impl Routes {
    pub(super) fn of<'a>(listings: impl Iterator<Item = &'a Listing>) -> Self {
        // Two entries name one volume only if a founder has lost its data. The newer counts.
        let mut listings: Vec<_> = listings.collect();
        listings.sort_by_key(|it| it.revision);
        let claims = |it: &'a Listing| it.volumes.iter().map(|volume| (volume.clone(), it.id));
        Self(Arc::new(listings.into_iter().flat_map(claims).collect()))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn claimant(&self, volume: &str) -> Option<HomeId> {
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

/// A home's own view of the routes. By default it is a founder that has everything.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Estate {
    /// Which home it is.
    pub home: HomeId,
    /// They include a claim that is being stored, so nothing is written to its volumes meanwhile.
    pub routes: Routes,
}

impl Estate {
    /// Whether an item is this home's. Each has a copy of the directory of its own.
    #[inline]
    pub fn owns(&self, item: &ItemName) -> bool {
        self.routes.route(item) == self.home || item.is_directory()
    }
}

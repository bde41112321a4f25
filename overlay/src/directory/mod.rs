//! The directory: which home each volume has, and where that listens.
//!
//! The founder decides it, and keeps it as a strong item. A volume never changes its [`HomeId`], so
//! any copy, however old, is right about every volume that it lists. One that it does not list is
//! sought at the founder, which says so if it has been claimed since.

mod routes;
mod stored;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde::{Deserialize, Serialize};

pub use self::routes::{Estate, Routes};
use crate::{
    model::Selector,
    wire::{Contact, HomeId, PeerId},
};

/// The most homes in a network, and the most volumes that they claim in all.
const MAX_HOMES: usize = 256;
const MAX_VOLUMES: usize = 4096;

/// A home's entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    /// Which home.
    pub id: HomeId,
    /// Who serves it, and where.
    pub contact: Contact,
    /// What it has claimed. The founder has every other volume too.
    pub volumes: BTreeSet<String>,
    /// Of two entries for one home, the higher is the newer.
    pub revision: u64,
}

/// Why a claim is refused.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    /// This volume has that home already.
    Taken(String, Contact),
    /// The claimant's key may not write this volume.
    Forbidden(String),
    /// There would be too many homes or volumes.
    Full,
}

/// The homes of a network. Cloning it is cheap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Listing>", into = "Vec<Listing>")]
pub struct Directory {
    listings: Arc<BTreeMap<HomeId, Listing>>,
    routes: Routes,
}

impl Directory {
    /// Every home, the founder first.
    pub fn iter(&self) -> impl Iterator<Item = &Listing> {
        self.listings.values()
    }

    /// Their numbers. The founder is among them even if it is not listed.
    pub fn homes(&self) -> BTreeSet<HomeId> {
        self.listings.keys().copied().chain([HomeId::FOUNDER]).collect()
    }

    /// The homes that may have items of a selector.
    pub fn homes_of(&self, selector: &Selector) -> BTreeSet<HomeId> {
        selector.volume().map_or_else(|| self.homes(), |it| [self.routes.home_of(it)].into())
    }

    /// One home's entry.
    pub fn get(&self, home: HomeId) -> Option<&Listing> {
        self.listings.get(&home)
    }

    /// The entry of the home that `peer` serves.
    pub fn find(&self, peer: &PeerId) -> Option<&Listing> {
        self.iter().find(|it| it.contact.peer == *peer)
    }

    /// The home of each volume.
    pub fn routes(&self) -> &Routes {
        &self.routes
    }

    /// Whether it says no more than that the founder has everything.
    pub fn is_trivial(&self) -> bool {
        self.routes.is_empty()
    }

    /// With `listing` in place of any entry for its home, unless that would pass the limits.
    pub fn with(&self, listing: Listing) -> Option<Self> {
        let listings: Vec<_> = self.iter().cloned().chain([listing]).collect();
        Self::try_from(listings).ok()
    }

    /// Takes the entries of `other` that are newer than its own, and says whether there were any.
    pub fn merge(&mut self, other: &Self) -> bool {
        let is_news = |it: &&Listing| self.get(it.id).is_none_or(|old| old.revision < it.revision);
        let news: Vec<_> = other.iter().filter(is_news).collect();
        if news.is_empty() {
            return false;
        }
        let merged: Vec<_> = self.iter().chain(news).cloned().collect();
        Self::try_from(merged).map(|merged| *self = merged).is_ok()
    }

    /// Enters a claim, as the founder does. A home is known by its peer, and keeps what it has.
    ///
    /// With `replaces`, a peer that is not listed takes the place of the home of its first volume.
    pub fn claim(&self, mut claim: Listing, replaces: bool) -> Result<Self, Refusal> {
        let owner = |volume: &String| self.get(self.routes.claimant(volume)?);
        let replaced = || claim.volumes.iter().find_map(owner).filter(|_| replaces);
        let earlier = self.find(&claim.contact.peer).or_else(replaced);
        let earlier =
            earlier.filter(|it| (it.id == HomeId::FOUNDER) == (claim.id == HomeId::FOUNDER));
        if let Some(earlier) = earlier {
            claim.id = earlier.id;
            claim.volumes.extend(earlier.volumes.iter().cloned());
            if (&claim.contact, &claim.volumes) == (&earlier.contact, &earlier.volumes) {
                claim.revision = claim.revision.max(earlier.revision);
            } else {
                claim.revision = claim.revision.max(earlier.revision.saturating_add(1));
            }
        }
        for volume in &claim.volumes {
            if let Some(home) =
                owner(volume).filter(|_| self.routes.claimant(volume) != earlier.map(|it| it.id))
            {
                return Err(Refusal::Taken(volume.clone(), home.contact.clone()));
            }
        }
        while earlier.is_none() && claim.id != HomeId::FOUNDER && self.get(claim.id).is_some() {
            claim.id = HomeId(claim.id.0.checked_add(1).unwrap_or(1));
        }
        self.with(claim).filter(|it| it.to_value().is_some()).ok_or(Refusal::Full)
    }
}

impl TryFrom<Vec<Listing>> for Directory {
    type Error = &'static str;

    /// Of two entries for one home, the later counts.
    fn try_from(listings: Vec<Listing>) -> Result<Self, Self::Error> {
        let listings: BTreeMap<_, _> = listings.into_iter().map(|it| (it.id, it)).collect();
        let volumes: usize = listings.values().map(|it| it.volumes.len()).sum();
        if listings.len() > MAX_HOMES || volumes > MAX_VOLUMES {
            return Err("too many homes or volumes");
        }
        Ok(Self { routes: Routes::of(listings.values()), listings: Arc::new(listings) })
    }
}

impl From<Directory> for Vec<Listing> {
    fn from(directory: Directory) -> Self {
        directory.iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listing(id: u64, peer: u8, address: &str, volumes: &[&str]) -> Listing {
        Listing {
            id: HomeId(id),
            contact: Contact::new(PeerId([peer].into()), [address.to_owned()]),
            volumes: volumes.iter().map(|it| it.to_string()).collect(),
            revision: 1,
        }
    }

    fn two_homes() -> Directory {
        vec![listing(0, 0, "here", &["kept"]), listing(7, 1, "old", &["a"])].try_into().unwrap()
    }

    #[test]
    fn a_second_claim_is_refused_with_the_first_ones_home() {
        for (volume, home) in [("a", 7), ("kept", 0)] {
            let refusal = two_homes().claim(listing(home, 2, "new", &[volume]), false);
            let contact = two_homes().get(HomeId(home)).unwrap().contact.clone();
            assert_eq!(refusal, Err(Refusal::Taken(volume.into(), contact)));
        }
        assert!(two_homes().claim(listing(9, 2, "new", &["kept"]), true).is_err());
    }

    #[test]
    fn a_home_that_returns_keeps_its_number_and_its_volumes_and_is_news_to_old_copies() {
        for (peer, replaces, volume) in [(1, false, "b"), (2, true, "a")] {
            let later = two_homes().claim(listing(9, peer, "new", &[volume]), replaces).unwrap();
            assert_eq!(["a", volume].map(|it| later.routes().home_of(it)), [HomeId(7); 2]);
            let (mut old, mut new) = (two_homes(), later.clone());
            assert!(old.merge(&later) && !new.merge(&two_homes()));
            assert_eq!(old, later);
        }
    }

    #[test]
    fn a_newcomer_never_gets_another_homes_number() {
        let later = two_homes().claim(listing(7, 2, "new", &["b"]), false).unwrap();
        assert_eq!(["a", "b", "c"].map(|it| later.routes().home_of(it).0), [7, 8, 0]);
    }

    #[test]
    fn it_is_read_back_from_its_item() {
        assert_eq!(Directory::from_value(&two_homes().to_value().unwrap()), Some(two_homes()));
    }
}

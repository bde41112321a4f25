//! The founder's rules for claims: a volume has one home for good.

use super::to_value;
use crate::{
    model::ItemName,
    wire::{ClaimRefusal, Directory, HomeEntry, HomeId},
};

/// Enters a claim, as the founder does. A home is known by its peer, and keeps what it has.
///
/// With `replaces`, a peer that is not listed takes the place of the home of its first volume.
pub fn claim(
    known: &Directory,
    mut claim: HomeEntry,
    replaces: bool,
) -> Result<Directory, ClaimRefusal> {
    let owner = |volume: &String| known.get(known.routes().claimant(volume)?);
    let replaced = || claim.volumes.iter().find_map(owner).filter(|_| replaces);
    let earlier = known.find(&claim.contact.peer).or_else(replaced);
    let earlier = earlier.filter(|it| (it.id == HomeId::FOUNDER) == (claim.id == HomeId::FOUNDER));
    claim.generation = earlier.map_or(0, |earlier| {
        earlier.generation.saturating_add((earlier.contact.peer != claim.contact.peer).into())
    });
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
            owner(volume).filter(|_| known.routes().claimant(volume) != earlier.map(|it| it.id))
        {
            return Err(ClaimRefusal::Taken(volume.clone(), home.contact.clone()));
        }
    }
    while earlier.is_none() && claim.id != HomeId::FOUNDER && known.get(claim.id).is_some() {
        claim.id = HomeId(claim.id.0.checked_add(1).unwrap_or(1));
    }
    known.with(claim).filter(|it| to_value(it).is_some()).ok_or(ClaimRefusal::Full)
}

/// Enters the claims that a home's copy shows to have been `granted`, and that `known` has lost.
///
/// The founder's own items do not stand in their way. It passes over a claim if one of its volumes has
/// been claimed by another since, or is one that the bearer of the copy may not write.
pub fn reinstate(
    known: &Directory,
    granted: &Directory,
    may_write: impl Fn(&str) -> bool,
) -> Directory {
    let entries = granted.iter().filter(|it| it.id != HomeId::FOUNDER);
    entries.fold(known.clone(), |known, it| reinstate_one(&known, it, &may_write).unwrap_or(known))
}

fn reinstate_one(
    known: &Directory,
    granted: &HomeEntry,
    may_write: impl Fn(&str) -> bool,
) -> Option<Directory> {
    let (listed, own) = (known.get(granted.id), known.find(&granted.contact.peer));
    let is_lost = match own {
        Some(own) => own.id == granted.id && !granted.volumes.is_subset(&own.volumes),
        None => listed.is_none_or(|listed| listed.generation < granted.generation),
    };
    let mut entry = (is_lost && !granted.volumes.is_empty()).then(|| granted.clone())?;
    if let Some(listed) = listed {
        entry.volumes.extend(listed.volumes.iter().cloned());
        entry.revision = entry.revision.max(listed.revision.saturating_add(1));
        entry.generation = entry.generation.max(listed.generation);
    }
    let mut gained =
        entry.volumes.iter().filter(|it| own.is_none_or(|own| !own.volumes.contains(*it)));
    let may_have = |volume: &String| {
        ItemName::check_volume(volume).is_ok()
            && known.routes().claimant(volume).is_none_or(|home| home == entry.id)
            && may_write(volume)
    };
    gained.all(may_have).then(|| known.with(entry))?
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        directory::from_value,
        wire::{ClaimRefusal, Contact, Directory, HomeEntry, HomeId, PeerId},
    };

    fn listing(id: u64, peer: u8, address: &str, volumes: &[&str]) -> HomeEntry {
        HomeEntry {
            id: HomeId(id),
            contact: Contact::new(PeerId([peer].into()), [address.to_owned()]),
            volumes: volumes.iter().map(|it| it.to_string()).collect(),
            revision: 1,
            generation: 0,
        }
    }

    fn two_homes() -> Directory {
        vec![listing(0, 0, "here", &["kept"]), listing(7, 1, "old", &["a"])].try_into().unwrap()
    }

    #[test]
    fn a_second_claim_is_refused_with_the_first_ones_home() {
        for (volume, home) in [("a", 7), ("kept", 0)] {
            let refusal = claim(&two_homes(), listing(home, 2, "new", &[volume]), false);
            let contact = two_homes().get(HomeId(home)).unwrap().contact.clone();
            assert_eq!(refusal, Err(ClaimRefusal::Taken(volume.into(), contact)));
        }
        assert!(claim(&two_homes(), listing(9, 2, "new", &["kept"]), true).is_err());
    }

    #[test]
    fn a_home_that_returns_keeps_its_number_and_its_volumes_and_is_news_to_old_copies() {
        for (peer, replaces, volume) in [(1, false, "b"), (2, true, "a")] {
            let later = claim(&two_homes(), listing(9, peer, "new", &[volume]), replaces).unwrap();
            assert_eq!(["a", volume].map(|it| later.routes().home_of(it)), [HomeId(7); 2]);
            let (mut old, mut new) = (two_homes(), later.clone());
            assert!(old.merge(&later) && !new.merge(&two_homes()));
            assert_eq!(old, later);
        }
    }

    #[test]
    fn a_newcomer_never_gets_another_homes_number() {
        let later = claim(&two_homes(), listing(7, 2, "new", &["b"]), false).unwrap();
        assert_eq!(["a", "b", "c"].map(|it| later.routes().home_of(it).0), [7, 8, 0]);
    }

    #[test]
    fn lost_claims_come_back_unless_they_are_forbidden_or_taken() {
        let later = claim(&two_homes(), listing(7, 1, "old", &["b"]), false).unwrap();
        let later = claim(&later, listing(8, 2, "new", &["c"]), false).unwrap();
        assert_eq!(reinstate(&two_homes(), &later, |_| true), later);
        assert_eq!(reinstate(&later, &two_homes(), |_| true), later);

        let homes =
            |directory: Directory| ["a", "b", "c"].map(|it| directory.routes().home_of(it).0);
        assert_eq!(homes(reinstate(&Directory::default(), &later, |_| true)), [7, 7, 8]);
        assert_eq!(homes(reinstate(&two_homes(), &later, |it| it == "b")), [7, 7, 0]);
        let taken = claim(&two_homes(), listing(9, 3, "other", &["c"]), false).unwrap();
        assert_eq!(homes(reinstate(&taken, &later, |_| true)), [7, 7, 9]);
    }

    fn replaced() -> Directory {
        claim(&two_homes(), listing(9, 2, "new", &["a"]), true).unwrap()
    }

    #[test]
    fn a_lost_replacement_comes_back_and_a_replaced_home_never_does() {
        assert_eq!(reinstate(&two_homes(), &replaced(), |_| true), replaced());
        assert_eq!(reinstate(&two_homes(), &replaced(), |_| false), two_homes());
        let restarted = HomeEntry { revision: 99, ..listing(7, 1, "old", &["a"]) };
        let mut its_copy = two_homes().with(restarted).unwrap();
        assert_eq!(reinstate(&replaced(), &its_copy, |_| true), replaced());
        assert!(!replaced().merge(&its_copy) && its_copy.merge(&replaced()));
    }

    #[test]
    fn it_is_read_back_from_its_item() {
        assert_eq!(from_value(&to_value(&replaced()).unwrap()), Some(replaced()));
    }
}

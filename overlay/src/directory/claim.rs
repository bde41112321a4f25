//! The founder's rules for claims: a volume has one home for good.

use super::to_value;
use crate::{
    model::ItemName,
    wire::{ClaimRefusal, Contact, Directory, HomeEntry, HomeId},
};

/// Enters a claim, as the founder does. A home is known by its peer, and keeps what it has.
///
/// With `replaces`, a peer that is not listed takes the place of the home of its first volume.
/// The claim's stamp is taken if it adds a volume, or is the founder's.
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
        if claim.id != HomeId::FOUNDER && claim.volumes.is_subset(&earlier.volumes) {
            claim.stamp = earlier.stamp;
        }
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

/// Stamps the claims in a directory that a founder of release b7a1b3d has stored, each with the last
/// revision that it accepted. They then outrank those of the homes that they have replaced.
pub fn stamp_released(stored: Directory) -> Directory {
    if stored.get(HomeId::FOUNDER).is_none_or(|founder| founder.stamp != 0) {
        return stored;
    }
    let stamp = |it: &HomeEntry| match it.id {
        HomeId::FOUNDER => it.clone(),
        _ => HomeEntry { stamp: it.revision, ..it.clone() },
    };
    Vec::from_iter(stored.iter().map(stamp)).try_into().expect("it is no larger than it was")
}

/// Whether a home's `copy` is of the network whose founder has the directory `official`.
///
/// It is if they have a home or their founder in common. A founder that has lost its key too is known
/// by its place: it listens where the last one did, on a store made since that one last started.
pub fn is_same_network(official: &Directory, copy: &Directory) -> bool {
    let is_within = |a: &Contact, b: &Contact| {
        !a.addresses.is_empty() && a.addresses.iter().all(|it| b.addresses.contains(it))
    };
    let succeeds = |(new, old): (&HomeEntry, &HomeEntry)| {
        // One address in common is not enough, since every machine has the same loopback address.
        let is_in_place =
            is_within(&new.contact, &old.contact) || is_within(&old.contact, &new.contact);
        new.contact.peer == old.contact.peer || is_in_place && new.stamp >= old.revision
    };
    copy.iter().any(|it| it.id != HomeId::FOUNDER && official.get(it.id).is_some())
        || official.get(HomeId::FOUNDER).zip(copy.get(HomeId::FOUNDER)).is_some_and(succeeds)
}

/// Enters the claims that a home's copy shows to have been `granted`, and that `known` has lost.
///
/// The founder's own items do not stand in their way. It leaves out each volume that has been claimed
/// by another since, and passes over a claim to one that the bearer of the copy may not write.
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
    let is_free = |volume: &String| {
        let owner = known.routes().claimant(volume).and_then(|home| known.get(home));
        owner.is_none_or(|it| {
            it.id == granted.id || it.id != HomeId::FOUNDER && it.stamp < granted.stamp
        })
    };
    let mut entry = granted.clone();
    entry.volumes.retain(is_free);
    let is_lost = match own {
        Some(own) => own.id == entry.id && !entry.volumes.is_subset(&own.volumes),
        None => listed.is_none_or(|listed| listed.rank() < entry.rank()),
    };
    if !is_lost || entry.volumes.is_empty() {
        return None;
    }
    if let Some(listed) = listed {
        entry.volumes.extend(listed.volumes.iter().cloned());
        entry.revision = entry.revision.max(listed.revision.saturating_add(1));
        entry.generation = entry.generation.max(listed.generation);
        entry.stamp = entry.stamp.max(listed.stamp);
    }
    let mut gained =
        entry.volumes.iter().filter(|it| own.is_none_or(|own| !own.volumes.contains(*it)));
    gained
        .all(|it| ItemName::check_volume(it).is_ok() && may_write(it))
        .then(|| known.with(entry))?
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
            stamp: 0,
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

    fn only(entry: HomeEntry) -> Directory {
        vec![entry].try_into().unwrap()
    }

    #[test]
    fn a_founder_with_a_new_key_is_known_by_its_addresses_and_the_age_of_its_store() {
        let founder = |peer, addresses: [&str; 2], stamp| {
            let contact = Contact::new(PeerId([peer].into()), addresses.map(String::from));
            only(HomeEntry { contact, stamp, revision: 20, ..listing(0, 0, "", &[]) })
        };
        let (here, there) = (["loopback", "here"], ["loopback", "there"]);
        let copy = founder(0, here, 10).with(listing(7, 1, "old", &["a"])).unwrap();
        assert!(is_same_network(&founder(0, there, 10), &copy));
        assert!(is_same_network(&founder(9, here, 30), &copy));
        assert!(!is_same_network(&founder(9, here, 15), &copy));
        assert!(!is_same_network(&founder(9, there, 30), &copy));
        let with_its_home = founder(9, there, 5).with(listing(7, 1, "old", &["a"])).unwrap();
        assert!(is_same_network(&with_its_home, &copy));
    }

    #[test]
    fn a_contested_volume_goes_to_the_later_grant_and_the_others_stay() {
        let old = only(HomeEntry { stamp: 1, revision: 99, ..listing(7, 1, "old", &["a", "b"]) });
        let new = only(HomeEntry { stamp: 2, ..listing(8, 2, "new", &["b"]) });
        for (known, copy) in [(&old, &new), (&new, &old)] {
            let mut merged = known.clone();
            merged.merge(copy);
            for directory in [merged, reinstate(known, copy, |_| true)] {
                assert_eq!(["a", "b"].map(|it| directory.routes().home_of(it).0), [7, 8]);
                assert_eq!(reinstate(&directory, copy, |_| true), directory);
            }
        }
    }

    #[test]
    fn a_claim_is_stamped_only_when_it_adds_a_volume() {
        let stamp = |volume| {
            let entry = HomeEntry { stamp: 5, ..listing(7, 1, "moved", &[volume]) };
            claim(&two_homes(), entry, false).unwrap().get(HomeId(7)).unwrap().stamp
        };
        assert_eq!(["a", "b"].map(stamp), [0, 5]);
    }

    #[test]
    fn a_replacement_under_the_release_outranks_the_old_home_once_the_founder_is_upgraded() {
        let upgraded = stamp_released(two_homes().with(listing(7, 2, "new", &["a"])).unwrap());
        let restarted = HomeEntry { revision: 99, ..listing(7, 1, "old", &["a"]) };
        let its_copy = two_homes().with(restarted).unwrap();
        assert!(!upgraded.clone().merge(&its_copy));
        assert_eq!(reinstate(&upgraded, &its_copy, |_| true), upgraded);
        let reinstated = reinstate(&its_copy, &upgraded, |_| true);
        assert_eq!(reinstated.get(HomeId(7)).unwrap().contact.peer, PeerId([2].into()));

        let stamped = its_copy.with(HomeEntry { stamp: 1, ..listing(0, 0, "here", &[]) }).unwrap();
        assert_eq!(stamp_released(stamped.clone()), stamped);
    }

    #[test]
    fn an_entry_that_a_released_peer_passes_on_keeps_its_generation_and_its_stamp() {
        let full = HomeEntry { generation: 1, stamp: 5, ..listing(7, 1, "old", &["a"]) };
        let bare = HomeEntry { revision: 2, ..listing(7, 1, "moved", &["a"]) };
        let both = only(HomeEntry { generation: 1, stamp: 5, ..bare.clone() });
        for (known, other) in [(&full, &bare), (&bare, &full)] {
            let mut known = only(known.clone());
            assert!(known.merge(&only(other.clone())));
            assert_eq!(known, both);
        }
    }

    #[test]
    fn it_is_read_back_from_its_item() {
        let directory = stamp_released(replaced());
        assert_eq!(from_value(&to_value(&directory).unwrap()), Some(directory));
    }
}

//! The founder's rule for claims: a volume has one home for good.

use super::to_value;
use crate::wire::{ClaimRefusal, Directory, HomeEntry, HomeId};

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
    fn it_is_read_back_from_its_item() {
        assert_eq!(from_value(&to_value(&two_homes()).unwrap()), Some(two_homes()));
    }
}

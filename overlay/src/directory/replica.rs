//! One process's copy of the directory.
//!
//! A process takes news from the peers that it has dialled, and passes it on to its children. A home
//! also compares its copy with other homes', and stores it.

use std::collections::VecDeque;

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus, seq::IteratorRandom};

use super::{claim, is_same_network, reinstate, to_value};
use crate::{
    items::Ownership,
    limits::{COMPARE_DIRECTORIES_EVERY, HOMES_TO_ASK},
    link::{LinkId, Links},
    model::{ItemName, Timestamp, Value},
    time::{Instant, Timer},
    wire::{
        Address, ClaimRefusal, Contact, Directory, HomeEntry, HomeId, Homes, Malformed, Message,
        PeerId,
    },
};

pub(crate) enum Effect {
    /// The directory has changed from this one.
    Changed(Directory),
    /// These are the volumes that the hosted home may take writes for.
    Own(Ownership),
    /// Send the directory to this home, which answers with its own.
    Compare(HomeEntry),
    /// Write this to the directory's item, and then call [`Replica::end_storing`].
    Store(Value),
}

/// A peer's request to be listed as a home.
pub(crate) struct Claim<'a> {
    pub link: LinkId,
    pub peer: &'a PeerId,
    pub entry: HomeEntry,
    /// Whether it takes the place of the home that has its volumes now.
    pub replaces: bool,
    /// Its copy of the directory.
    pub granted: Directory,
}

/// What stands in the way of giving one of the founder's volumes to another home.
pub(crate) enum VolumeUse {
    Unused,
    /// It has no items, but a commit or a lock is under way in it.
    Busy,
    /// It has items, or once had.
    Used,
}

pub(crate) struct Replica {
    me: PeerId,
    /// The home that this process hosts.
    home: Option<HomeId>,
    known: Directory,
    /// The addresses that this process was told to join.
    join_addresses: Vec<Address>,
    /// What the home has on disk.
    stored: Directory,
    /// What it is storing, and the link of the claim that waits for that.
    storing: Option<(Directory, Option<LinkId>)>,
    compare_at: Instant,
    rng: Xoshiro256PlusPlus,
    effects: VecDeque<Effect>,
}

impl Replica {
    pub fn new(me: PeerId, seed: u64) -> Self {
        let (known, stored, join_addresses, effects) = Default::default();
        let (compare_at, rng) = (Instant(0), Xoshiro256PlusPlus::seed_from_u64(seed));
        Self {
            me,
            home: None,
            known,
            join_addresses,
            stored,
            storing: None,
            compare_at,
            rng,
            effects,
        }
    }

    pub fn known(&self) -> &Directory {
        &self.known
    }

    pub fn poll(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }

    pub fn set_join_addresses(&mut self, join_addresses: Vec<Address>) {
        self.join_addresses = join_addresses;
    }

    /// Whom to ask when a home is not where it was.
    pub fn addresses_to_ask(&self, home: HomeId) -> Vec<Address> {
        let others = self.known.iter().filter(|it| it.id != home).take(HOMES_TO_ASK);
        let others = others.filter_map(|it| it.contact.addresses.first());
        let others = others.filter(|address| !self.join_addresses.contains(address));
        self.join_addresses.iter().chain(others).cloned().collect()
    }

    /// Makes this the copy of a home, which has that directory on disk.
    pub fn host(&mut self, home: HomeId, stored: Directory) {
        (self.home, self.stored) = (Some(home), stored);
    }

    pub fn is_founder(&self) -> bool {
        self.home == Some(HomeId::FOUNDER)
    }

    fn update_ownership(&mut self) {
        let claimed = self.storing.as_ref().filter(|(_, claimant)| claimant.is_some());
        let routes = claimed.map_or(&self.known, |(directory, _)| directory).routes().clone();
        self.effects.extend(self.home.map(|home| Effect::Own(Ownership { home, routes })));
    }

    /// Sends the directory on a link, unless there is only the founder.
    pub fn tell(&self, link: LinkId, links: &mut Links) {
        if !self.known.is_trivial() {
            links.send(link, Homes::Directory(self.known.clone()));
        }
    }

    /// Begins a home's run with the directory that its claim brought.
    pub fn reset(&mut self, directory: Directory) {
        self.known = Directory::default();
        self.replace(directory);
    }

    /// Takes whatever is new in another copy.
    pub fn learn(&mut self, other: &Directory) {
        // Gossip shows no key, so the founder takes from it only where a home that it lists has moved to.
        let is_taken = |it: &&HomeEntry| {
            let known = self.known.get(it.id).map(|known| (&known.contact.peer, &known.volumes));
            !self.is_founder() || known == Some((&it.contact.peer, &it.volumes))
        };
        let taken: Vec<_> = other.iter().filter(is_taken).cloned().collect();
        self.merge(&taken.try_into().unwrap_or_default());
    }

    fn merge(&mut self, other: &Directory) {
        let mut merged = self.known.clone();
        if merged.merge(other) {
            self.replace(merged);
        }
    }

    /// Brings the hosted home's own entry up to date with where it listens.
    pub fn relocate(&mut self, contact: Contact) {
        let Some(mine) = self.known.find(&self.me).filter(|it| it.contact != contact) else {
            return;
        };
        let revision = mine.revision.saturating_add(1);
        if let Some(known) = self.known.with(HomeEntry { contact, revision, ..mine.clone() }) {
            self.replace(known);
        }
    }

    /// Changes the directory. The founder tells all other homes, and so does a home of its own entry.
    fn replace(&mut self, known: Directory) {
        let before = std::mem::replace(&mut self.known, known);
        let mine = self.known.find(&self.me).filter(|_| self.home.is_some());
        let is_news = mine.is_some_and(|it| self.is_founder() || before.get(it.id) != Some(it));
        self.update_ownership();
        self.effects.push_back(Effect::Changed(before));
        let others = self.known.iter().filter(|it| is_news && it.contact.peer != self.me);
        self.effects.extend(others.cloned().map(Effect::Compare));
        self.store();
    }

    pub fn tick(&mut self, timer: &mut Timer) {
        if self.home.is_none() || self.known.iter().nth(1).is_none() {
            return;
        }
        if timer.now() >= self.compare_at {
            self.compare_at = timer.now() + COMPARE_DIRECTORIES_EVERY;
            let others = self.known.iter().filter(|it| it.contact.peer != self.me);
            self.effects.extend(others.choose(&mut self.rng).cloned().map(Effect::Compare));
        }
        timer.wake_around(self.compare_at);
    }

    /// Has a home store what it knows, if that has changed.
    pub fn store(&mut self) {
        let is_new = self.known != self.stored && !self.known.is_trivial();
        if self.home.is_some() && self.storing.is_none() && is_new {
            self.begin_storing(self.known.clone(), None);
        }
    }

    fn begin_storing(&mut self, directory: Directory, claimant: Option<LinkId>) {
        if let Some(value) = to_value(&directory) {
            self.storing = Some((directory, claimant));
            self.update_ownership();
            self.effects.push_back(Effect::Store(value));
        }
    }

    /// Ends the storing, and answers the claim in it. After a failure, [`Self::store`] tries again.
    pub fn end_storing(&mut self, is_stored: bool, links: &mut Links) {
        let Some((directory, claimant)) = self.storing.take() else { return };
        let mut answer = Message::Unable("the founder cannot write to its store".into());
        if is_stored {
            self.stored = directory.clone();
            self.merge(&directory);
            self.store();
            answer = Homes::Claimed(Ok(self.known.clone())).into();
        }
        self.update_ownership();
        if let Some(link) = claimant.filter(|link| links.role(*link).is_some()) {
            links.send(link, answer);
        }
    }

    /// Enters a claim at the founder, and returns the answer unless that must wait for the store.
    pub fn claim(
        &mut self,
        Claim { link, peer: claimant, entry, replaces, granted }: Claim,
        me: &Contact,
        now: Timestamp,
        use_of: impl Fn(&str) -> VolumeUse,
        may_write: impl Fn(&str) -> bool,
    ) -> Result<Option<Message>, Malformed> {
        let is_sound = entry.contact.peer == *claimant
            && (entry.id != HomeId::FOUNDER && *claimant != self.me)
            && !entry.volumes.is_empty()
            && entry.volumes.iter().all(|it| ItemName::check_volume(it).is_ok());
        if !is_sound {
            return Err(Malformed("a claim that makes no sense"));
        }
        let put_off = |why: &str| Ok(Some(Message::Unable(why.into())));
        if self.storing.is_some() {
            return put_off("the founder is busy with another claim");
        }
        let known = match is_same_network(&self.known, &granted) {
            true => reinstate(&self.known, &granted, &may_write),
            false => self.known.clone(),
        };
        let mut refuse = |refusal| {
            // What has been reinstated stands, whatever becomes of its bearer's claim.
            self.merge(&known);
            Ok(Some(Homes::Claimed(Err(refusal)).into()))
        };
        let routes = known.routes();
        for volume in entry.volumes.iter().filter(|it| routes.home_of(it) == HomeId::FOUNDER) {
            match use_of(volume) {
                VolumeUse::Unused => {}
                VolumeUse::Busy => return put_off("the volume is being written, or is locked"),
                VolumeUse::Used => return refuse(ClaimRefusal::Taken(volume.clone(), me.clone())),
            }
        }
        // The key must allow each volume that the home gains, those of one that it replaces included.
        let held = |directory: &Directory| Some(directory.find(claimant)?.volumes.clone());
        let stamp = u64::try_from(now.0 / 1000).unwrap_or_default();
        let claimed = claim(&known, HomeEntry { stamp, ..entry }, replaces);
        let wanted = claimed.as_ref().ok().and_then(held).unwrap_or_default();
        let gained = &wanted - &held(&known).unwrap_or_default();
        if let Some(volume) = gained.into_iter().find(|it| !may_write(it)) {
            return refuse(ClaimRefusal::Forbidden(volume));
        }
        match claimed {
            Err(refusal) => refuse(refusal),
            Ok(claimed) if claimed == self.stored => Ok(Some(Homes::Claimed(Ok(claimed)).into())),
            Ok(claimed) => {
                self.begin_storing(claimed, Some(link));
                Ok(None)
            }
        }
    }
}

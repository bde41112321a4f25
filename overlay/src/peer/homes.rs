//! What a process knows of the directory, and how that spreads.
//!
//! It is taken from peers that this one has dialled and from other homes, and passed on to children.
//! A home also stores it. The founder alone enters claims, and tells nobody of one until it is stored.

use std::{collections::BTreeSet, time::Duration};

use rand::seq::IteratorRandom;

use super::{Output, Peer, Role};
use crate::{
    directory,
    items::{Ownership, Save, StrongChanges},
    link::LinkId,
    model::ItemName,
    time::{Instant, Now},
    tree::Tree,
    wire::{
        Address, ClaimRefusal, Directory, HomeEntry, HomeId, Homes, Malformed, Message, PeerId,
    },
};

/// How many other homes a member asks where its own has gone.
const ASKED: usize = 3;

/// How often a home compares directories with one other, in case either has missed a change.
const COMPARE_EVERY: Duration = Duration::from_secs(5);

/// The most volumes that are remembered only because they once had items.
const MAX_VACATED: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Registry {
    pub known: Directory,
    /// The addresses that this process was told to join.
    pub entries: Vec<Address>,
    /// What a home has on disk.
    stored: Directory,
    /// What it is storing, and the link of the claim in that.
    storing: Option<(Directory, Option<LinkId>)>,
    compare_at: Instant,
    /// Volumes that have had an item deleted. They stay the founder's when they are empty.
    pub vacated: BTreeSet<String>,
}

impl Registry {
    /// Has a save remember the volumes of what it deletes.
    pub fn note_deletions(&mut self, save: &Save, batch: &mut StrongChanges) {
        let strong = batch.items.iter().filter(|(_, it)| it.is_none()).map(|(item, _)| item);
        for volume in save.removed.iter().chain(strong).map(ItemName::volume) {
            if !batch.vacated.contains(volume) && self.vacated.len() < MAX_VACATED {
                self.vacated.insert(volume.to_owned());
                batch.vacated.insert(volume.to_owned());
            }
        }
    }

    /// Whom to ask when a home is not where it was.
    pub fn entries_for(&self, home: HomeId) -> Vec<Address> {
        let others = self.known.iter().filter(|it| it.id != home).take(ASKED);
        let others = others.filter_map(|it| it.contact.addresses.first());
        let others = others.filter(|address| !self.entries.contains(address));
        self.entries.iter().chain(others).cloned().collect()
    }
}

impl Peer {
    /// The homes that it knows of.
    pub fn directory(&self) -> &Directory {
        &self.registry.known
    }

    /// Makes a hosted home keep to `directory`, which must list it. `epoch` is that of its run.
    pub fn federate(&mut self, now: Now, epoch: u64, directory: Directory) {
        self.set_time(now);
        let Some((home, server)) = &mut self.backbone else { return };
        let stored = server.items().get(&ItemName::directory());
        let stored = stored.and_then(|it| directory::from_value(&it.value));
        self.io.ownership.home = *home;
        server.set_epoch(epoch);
        (self.registry.stored, self.registry.known) = (stored.unwrap_or_default(), directory);
        self.spread(&Directory::default());
    }

    /// Takes whatever is new in another copy of the directory.
    pub fn learn(&mut self, now: Now, directory: &Directory) {
        self.set_time(now);
        let before = self.registry.known.clone();
        // The founder takes no claim on another's word: only where a home that it lists has moved to.
        let is_taken = |it: &&HomeEntry| {
            let known = before.get(it.id).map(|known| (&known.contact.peer, &known.volumes));
            !self.is_founder() || known == Some((&it.contact.peer, &it.volumes))
        };
        let taken: Vec<_> = directory.iter().filter(is_taken).cloned().collect();
        if self.registry.known.merge(&taken.try_into().unwrap_or_default()) {
            self.spread(&before);
        }
    }

    fn is_founder(&self) -> bool {
        self.hosted() == Some(HomeId::FOUNDER)
    }

    /// Brings a hosted home's own entry up to date with where it listens.
    pub(super) fn relist(&mut self) {
        let before = self.registry.known.clone();
        let Some(mine) = before.find(&self.io.me.peer).filter(|it| it.contact != self.io.me) else {
            return;
        };
        let (contact, revision) = (self.io.me.clone(), mine.revision.saturating_add(1));
        if let Some(known) = before.with(HomeEntry { contact, revision, ..mine.clone() }) {
            self.registry.known = known;
            self.spread(&before);
        }
    }

    /// Acts on a change of the directory.
    fn spread(&mut self, before: &Directory) {
        let known = self.registry.known.clone();
        self.io.directory = known.clone();
        for tree in &mut self.trees {
            let moved = known.get(tree.id).filter(|it| before.get(tree.id) != Some(it));
            tree.redirect(moved.map(|it| it.contact.clone()), self.registry.entries_for(tree.id));
        }
        let children = self.trees.iter().flat_map(|tree| tree.children.iter());
        for link in children.map(|(link, _)| link).collect::<Vec<_>>() {
            self.tell_directory(link);
        }
        let mine = known.find(&self.io.me.peer).filter(|_| self.backbone.is_some());
        if mine.is_some_and(|mine| self.is_founder() || before.get(mine.id) != Some(mine)) {
            known.iter().for_each(|other| self.compare_with(other));
        }
        self.io.emit(Output::Directory(known));
        self.tick_directory();
        self.store_directory();
        self.update_ownership();
    }

    /// Sends its directory to another home, which answers with its own.
    fn compare_with(&mut self, other: &HomeEntry) {
        if other.contact.peer != self.io.me.peer {
            let directory = Homes::Directory(self.registry.known.clone());
            self.couriers.send(other, directory.into(), &mut self.io);
        }
    }

    pub(super) fn tick_directory(&mut self) {
        let known = self.registry.known.clone();
        if self.backbone.is_none() || known.iter().nth(1).is_none() {
            return;
        }
        if self.io.now() >= self.registry.compare_at {
            self.registry.compare_at = self.io.now() + COMPARE_EVERY;
            let others = known.iter().filter(|it| it.contact.peer != self.io.me.peer);
            others.choose(&mut self.io.rng).into_iter().for_each(|other| self.compare_with(other));
        }
        self.io.wake_around(self.registry.compare_at);
    }

    pub(super) fn tell_directory(&mut self, link: LinkId) {
        if !self.registry.known.is_trivial() {
            self.io.send(link, Homes::Directory(self.registry.known.clone()).into());
        }
    }

    /// Makes a tree for a home that is listed, unless there is one.
    pub(super) fn enter(&mut self, home: HomeId) {
        if let Some(listing) = self.registry.known.get(home)
            && self.trees.iter().all(|tree| tree.id != home)
        {
            let (entries, contact) = (self.registry.entries_for(home), listing.contact.clone());
            self.trees.push(Tree::elsewhere(home, entries, Some(contact)));
        }
    }

    fn update_ownership(&mut self) {
        let Some((home, server)) = &mut self.backbone else { return };
        let Registry { known, storing, .. } = &self.registry;
        let claimed = storing.as_ref().filter(|(_, claimant)| claimant.is_some());
        let routes = claimed.map_or(known, |(directory, _)| directory).routes().clone();
        self.io.ownership = Ownership { home: *home, routes };
        server.set_ownership(self.io.ownership.clone());
    }

    /// Has a home store what it knows, if that has changed.
    pub(super) fn store_directory(&mut self) {
        let Registry { known, stored, storing, .. } = &self.registry;
        if self.backbone.is_some() && storing.is_none() && known != stored && !known.is_trivial() {
            self.begin_storing(known.clone(), None);
        }
    }

    fn begin_storing(&mut self, directory: Directory, claimant: Option<LinkId>) {
        let Some(value) = directory::to_value(&directory) else { return };
        self.registry.storing = Some((directory, claimant));
        self.update_ownership();
        self.with_backbone(|server, shelf, now| server.write_directory(now, value, shelf));
    }

    /// Ends the storing of the directory. After a failure, the next save that succeeds tries again.
    pub(super) fn end_storing(&mut self, is_stored: bool) {
        let Some((directory, claimant)) = self.registry.storing.take() else { return };
        if is_stored {
            let before = self.registry.known.clone();
            self.registry.known.merge(&directory);
            self.registry.stored = directory;
            if self.registry.known != before {
                self.spread(&before);
            }
            self.store_directory();
        }
        self.update_ownership();
        if let Some(link) = claimant.filter(|link| self.io.role(*link).is_some()) {
            let answer = match is_stored {
                true => Homes::Claimed(Ok(self.registry.known.clone())).into(),
                false => Message::Unable("the founder cannot write to its store".into()),
            };
            self.io.send(link, answer);
        }
    }

    /// Enters a claim, and returns the answer unless that must wait for the store.
    fn claim(&mut self, link: LinkId, listing: HomeEntry, replaces: bool) -> Option<Message> {
        let (known, me) = (self.registry.known.clone(), self.io.me.clone());
        let refuse = |refusal| Some(Homes::Claimed(Err(refusal)).into());
        for volume in
            listing.volumes.iter().filter(|it| known.routes().home_of(it) == HomeId::FOUNDER)
        {
            let uses = self.with_backbone(|server, shelf, _| {
                (shelf.holds(volume), server.is_busy_with(volume))
            });
            match uses? {
                (false, false) if !self.registry.vacated.contains(volume) => {}
                (false, true) => {
                    return Some(Message::Unable(
                        "the volume is being written, or is locked".into(),
                    ));
                }
                _ => return refuse(ClaimRefusal::Taken(volume.clone(), me)),
            }
        }
        // A home needs leave for each volume that it gains, those of one that it replaces included.
        let held =
            |directory: &Directory| Some(directory.find(&listing.contact.peer)?.volumes.clone());
        let wanted =
            directory::claim(&known, listing.clone(), replaces).ok().and_then(|it| held(&it));
        let gained = &wanted.unwrap_or_default() - &held(&known).unwrap_or_default();
        if let Some(volume) = gained.into_iter().find(|it| !self.io.may_write(link, it)) {
            return refuse(ClaimRefusal::Forbidden(volume));
        }
        if self.registry.storing.is_some() {
            return Some(Message::Unable("the founder is busy with another claim".into()));
        }
        match directory::claim(&known, listing, replaces) {
            Ok(claimed) if claimed == self.registry.stored => {
                Some(Homes::Claimed(Ok(claimed)).into())
            }
            Ok(claimed) => {
                self.begin_storing(claimed, Some(link));
                None
            }
            Err(refusal) => refuse(refusal),
        }
    }

    /// Returns nothing if the home that is asked for is not here.
    pub(super) fn answer_about_homes(
        &mut self,
        link: LinkId,
        guest: &PeerId,
        message: Homes,
    ) -> Result<Option<()>, Malformed> {
        let sender = self.registry.known.find(guest).map(|it| it.id);
        let answer = match message {
            Homes::Directory(directory) if sender.is_some() => {
                self.learn(self.io.now, &directory);
                Some(Homes::Directory(self.registry.known.clone()).into())
            }
            Homes::Claim { listing, replaces } if self.is_founder() => {
                let is_sound = listing.contact.peer == *guest
                    && (listing.id != HomeId::FOUNDER && *guest != self.io.me.peer)
                    && !listing.volumes.is_empty()
                    && listing.volumes.iter().all(|it| ItemName::check_volume(it).is_ok());
                if !is_sound {
                    return Err(Malformed("a claim that makes no sense"));
                }
                self.claim(link, listing, replaces)
            }
            Homes::Step { from, to, txn, step }
                if sender == Some(from) && self.server_of(to).is_some() =>
            {
                let received =
                    self.with_backbone(|it, shelf, now| it.step(now, from, txn, step, shelf));
                return received.transpose();
            }
            Homes::AskDoubts(home) => {
                let now = self.io.now();
                let Some(server) = self.server_of(home) else { return Ok(None) };
                Some(Homes::Doubts(server.doubts(now)).into())
            }
            Homes::Directory(_) | Homes::Claim { .. } | Homes::Step { .. } => return Ok(None),
            _ => return Err(Malformed("a message about homes that no guest sends")),
        };
        answer.into_iter().for_each(|answer| self.io.send(link, answer));
        Ok(Some(()))
    }

    /// Takes a directory from a peer that this one has dialled, and gives any other message back.
    pub(super) fn overhear(&mut self, link: LinkId, message: Message) -> Option<Message> {
        if let Message::Homes(about) = &message
            && let Homes::Directory(directory) = &**about
            && matches!(self.io.role(link), Some(Role::Upward(_) | Role::Courier(_)))
        {
            self.learn(self.io.now, directory);
            return None;
        }
        Some(message)
    }
}

//! Joins a home's backbone to its links, its tree and its saves.

use std::mem;

use super::{Output, Peer, Role};
use crate::{
    backbone::{Effect, LeaseTerms, Post, Server},
    items::{Save, SaveError, StrongState},
    link::LinkId,
    time::Now,
    tree::Shelf,
    wire::{Ask, Attempt, HomeId, Homes, LockOutcome, LockTarget, Malformed, Message, Reply},
};

impl Peer {
    /// Makes a home that this process hosts serve strong items too.
    pub fn host_strong(
        &mut self,
        now: Now,
        home: HomeId,
        terms: LeaseTerms,
        mut stored: StrongState,
    ) {
        self.set_time(now);
        self.with_tree(home, |tree, io| {
            let mut shelf = tree.shelf().expect("the home is hosted");
            shelf.raise_floor(stored.floor, io);
            let items = stored.items.iter().filter(|(item, _)| !item.is_directory());
            items.for_each(|(item, it)| shelf.set(item.clone(), it.clone(), io));
        });
        self.io.writers = terms.writers.clone();
        self.registry.vacated = mem::take(&mut stored.vacated);
        self.backbone = Some((home, Server::new(now.steady, terms, stored)));
        self.tick_backbone();
    }

    /// Acts on the backbone, and carries out what comes of it.
    pub(super) fn with_backbone<T>(
        &mut self,
        act: impl FnOnce(&mut Server, &Shelf, Now) -> T,
    ) -> Option<T> {
        let (home, server) = self.backbone.as_mut()?;
        let tree = self.trees.iter_mut().find(|tree| tree.id == *home)?;
        let (mut steps, mut is_listed) = (Vec::new(), None);
        let outcome = self.io.visit(tree, |tree, io| {
            let mut shelf = tree.shelf()?;
            let outcome = act(server, &shelf, io.now);
            while let Some(effect) = server.poll() {
                match effect {
                    Effect::Post(Post::Send(link, reply)) => io.send(link, reply.into()),
                    Effect::Post(Post::Close(link)) => io.close(link),
                    Effect::Claim(item) => shelf.claim(item),
                    Effect::Disclaim(item) => shelf.disclaim(&item),
                    Effect::Tell(to, txn, step) => steps.push((to, txn, step)),
                    Effect::Listed(is_stored) => is_listed = Some(is_stored),
                    Effect::Set(item, _) if item.is_directory() => shelf.disclaim(&item),
                    Effect::Set(item, sample) => shelf.set(item, sample, io),
                    Effect::Delete(item, version) => shelf.delete(item, version, io),
                }
            }
            if server.wants_save() {
                shelf.save_now(io);
            }
            Some(outcome)
        });
        self.io.wake_at(server.deadline(self.io.now()));
        let from = *home;
        for (to, txn, step) in steps {
            if let Some(listing) = self.registry.known.get(to) {
                self.couriers.send(
                    listing,
                    Homes::Step { from, to, txn, step }.into(),
                    &mut self.io,
                );
            }
        }
        is_listed.into_iter().for_each(|is_stored| self.end_storing(is_stored));
        self.resume_listings();
        outcome
    }

    /// Notes that the link to another home has ended.
    pub(super) fn lose(&mut self, home: HomeId) {
        self.with_backbone(|server, shelf, now| {
            server.lose(now.steady, home);
            server.tick(now, shelf);
        });
    }

    pub(super) fn greet(&mut self, link: LinkId, home: HomeId, author: Attempt) -> Option<()> {
        self.backbone.as_ref().filter(|(hosted, _)| *hosted == home)?;
        self.guests.remove(link);
        self.io.assign(link, Role::Cache);
        self.with_backbone(|server, shelf, now| {
            server.greet(now.steady, link, author);
            server.tick(now, shelf);
        })
    }

    pub(super) fn receive_from_cache(
        &mut self,
        link: LinkId,
        message: Message,
    ) -> Result<(), Malformed> {
        match message {
            Message::Ask(mut ask) => {
                match &mut *ask {
                    Ask::Commit(commit) => commit.key = self.io.keys.get(&link).cloned(),
                    // A redirector's key is not its members'.
                    Ask::Relay { commit, .. } => commit.key = None,
                    Ask::Lock(id, wish) if wish.is_for_writing => {
                        let mut volumes = wish.extents.iter().map(LockTarget::volume);
                        if let Some(volume) = volumes.find(|it| !self.io.may_write(link, it)) {
                            self.io.send(
                                link,
                                Reply::Locked(*id, LockOutcome::Forbidden(volume.into())).into(),
                            );
                            return Ok(());
                        }
                    }
                    _ => {}
                }
                let received =
                    self.with_backbone(|server, shelf, now| server.receive(now, link, *ask, shelf));
                return received.unwrap_or(Ok(()));
            }
            Message::Beat => {
                self.with_backbone(|server, _, now| server.hear(now.steady, link));
                self.io.send(link, Message::Beat);
            }
            _ => return Err(Malformed("a message that no cache sends")),
        }
        Ok(())
    }

    pub(super) fn tick_backbone(&mut self) {
        self.with_backbone(|server, shelf, now| server.tick(now, shelf));
    }

    pub(super) fn server_of(&mut self, home: HomeId) -> Option<&mut Server> {
        self.backbone.as_mut().filter(|(hosted, _)| *hosted == home).map(|(_, server)| server)
    }

    /// Both kinds of item go in one save, so that a name which changes kind is never stored as both.
    pub(super) fn begin_save(&mut self, home: HomeId, mut save: Save) {
        let now = self.io.now();
        let mut batch = self.server_of(home).map(|server| server.take_batch(now));
        batch.iter_mut().for_each(|batch| self.registry.note_deletions(&save, batch));
        save.strong = batch;
        self.io.emit(Output::Save(home, Box::new(save)));
    }

    pub(super) fn end_save(&mut self, home: HomeId, outcome: Result<(), &SaveError>) {
        self.with_tree(home, |tree, io| tree.saved(outcome.is_ok(), io));
        if self.server_of(home).is_some() {
            self.with_backbone(|server, shelf, now| server.saved(now, outcome, shelf));
            if outcome.is_ok() {
                self.store_directory();
            }
        }
    }

    /// What a home has yet to store, for a last save before it stops. No other may be under way.
    pub fn last_save(&mut self, home: HomeId) -> Option<Save> {
        let (save, now) = (self.with_tree(home, |tree, _| tree.take_save())??, self.io.now());
        let mut batch = self.server_of(home).map(|server| server.last_batch(now));
        batch.iter_mut().for_each(|batch| self.registry.note_deletions(&save, batch));
        Some(Save { strong: batch, ..save })
    }
}

//! Joins a home's backbone to its links, its tree and its saves.

use super::{LinkId, Output, Peer, Role};
use crate::{
    backbone::{Effect, Failure, Post, Server, Stored, Terms},
    time::Now,
    tree::{Save, Shelf},
    wire::{Author, HomeId, Malformed, Message},
};

impl Peer {
    /// Makes a home that this process hosts serve strong items too.
    pub fn host_strong(&mut self, now: Now, home: HomeId, terms: Terms, stored: Stored) {
        self.set_time(now);
        self.with_tree(home, |tree, io| {
            let mut shelf = tree.shelf().expect("the home is hosted");
            shelf.raise_floor(stored.floor, io);
            stored.items.iter().for_each(|(item, it)| shelf.set(item.clone(), it.clone(), io));
        });
        self.backbone = Some((home, Server::new(now.steady, terms, stored)));
    }

    /// Acts on the backbone, and carries out what comes of it.
    fn with_backbone<T>(&mut self, act: impl FnOnce(&mut Server, &Shelf, Now) -> T) -> Option<T> {
        let (home, server) = self.backbone.as_mut()?;
        let tree = self.trees.iter_mut().find(|tree| tree.id == *home)?;
        let outcome = self.io.visit(tree, |tree, io| {
            let mut shelf = tree.shelf()?;
            let outcome = act(server, &shelf, io.now);
            while let Some(effect) = server.poll() {
                match effect {
                    Effect::Post(Post::Send(link, reply)) => io.send(link, reply.into()),
                    Effect::Post(Post::Close(link)) => io.close(link),
                    Effect::Claim(item) => shelf.claim(item),
                    Effect::Disclaim(item) => shelf.disclaim(&item),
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
        outcome
    }

    pub(super) fn greet(&mut self, link: LinkId, home: HomeId, author: Author) -> Option<()> {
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
            Message::Ask(ask) => {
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
        save.strong = self.server_of(home).map(|server| server.take_batch(now));
        self.io.emit(Output::Save(home, Box::new(save)));
    }

    pub(super) fn end_save(&mut self, home: HomeId, outcome: Result<(), &Failure>) {
        self.with_tree(home, |tree, io| tree.saved(outcome.is_ok(), io));
        if self.server_of(home).is_some() {
            self.with_backbone(|server, shelf, now| server.saved(now, outcome, shelf));
        }
    }

    /// What a home has yet to store, for a last save before it stops. No other may be under way.
    pub fn last_save(&mut self, home: HomeId) -> Option<Save> {
        let (save, now) = (self.with_tree(home, |tree, _| tree.take_save())??, self.io.now());
        Some(Save { strong: self.server_of(home).map(|server| server.last_batch(now)), ..save })
    }
}

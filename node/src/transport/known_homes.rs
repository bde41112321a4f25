//! What a process knows of its network's homes, shared by all its parts.
//!
//! Any link that the process has opened may bring news. That is noted here before the next message
//! of the link is read, so whoever acts on that message can know it too.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use driftless_overlay::wire::{Directory, HomeId, PeerId};
use tokio::sync::watch;

#[derive(Clone, Default)]
pub(crate) struct KnownHomes {
    known: watch::Sender<Directory>,
    is_a_homes: Arc<AtomicBool>,
}

impl KnownHomes {
    pub fn learn(&self, directory: &Directory) {
        self.known.send_if_modified(|known| known.merge(directory));
    }

    /// Takes a peer's word. A home takes only that of another, since those whom it lists may commit.
    pub fn hear(&self, from: &PeerId, directory: &Directory) {
        if !self.is_a_homes.load(Ordering::Relaxed) || self.known.borrow().find(from).is_some() {
            self.learn(directory);
        }
    }

    /// Makes it a home's, and forgets whatever others have said so far.
    pub fn settle(&self, directory: Directory) {
        self.is_a_homes.store(true, Ordering::Relaxed);
        self.known.send_replace(directory);
    }

    pub fn directory(&self) -> Directory {
        self.known.borrow().clone()
    }

    /// Every home, the founder first.
    pub fn homes(&self) -> Vec<HomeId> {
        self.known.borrow().homes().into_iter().collect()
    }

    /// Sees each change, and takes what is known now for the first.
    pub fn follow(&self) -> watch::Receiver<Directory> {
        let mut changes = self.known.subscribe();
        changes.mark_changed();
        changes
    }
}

#[cfg(test)]
mod tests {
    use driftless_overlay::wire::{Contact, HomeEntry};

    use super::*;

    #[test]
    fn a_home_takes_news_of_homes_only_from_one_that_it_lists() {
        let peer = |id: u8| PeerId([id].into());
        let listing = |id: u8| HomeEntry {
            id: HomeId(id.into()),
            contact: Contact::new(peer(id), []),
            volumes: <_>::default(),
            revision: 1,
        };
        let (known_homes, of) =
            (KnownHomes::default(), |id| Directory::try_from(vec![listing(id)]).unwrap());
        known_homes.hear(&peer(9), &of(1));
        known_homes.settle(of(0));
        known_homes.hear(&peer(9), &of(2));
        known_homes.hear(&peer(0), &of(3));
        assert_eq!(known_homes.homes(), [HomeId(0), HomeId(3)]);
    }
}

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
    belongs_to_a_home: Arc<AtomicBool>,
}

impl KnownHomes {
    pub fn learn(&self, directory: &Directory) {
        self.known.send_if_modified(|known| known.merge(directory));
    }

    /// Merges a directory that a peer has sent. A home believes only homes that it lists already,
    /// because any peer in its directory may send it steps of a transaction.
    pub fn hear(&self, from: &PeerId, directory: &Directory) {
        if !self.belongs_to_a_home.load(Ordering::Relaxed)
            || self.known.borrow().find(from).is_some()
        {
            self.learn(directory);
        }
    }

    /// Marks this process as a home, and replaces all that peers have said with its own directory.
    pub fn settle(&self, directory: Directory) {
        self.belongs_to_a_home.store(true, Ordering::Relaxed);
        self.known.send_replace(directory);
    }

    pub fn directory(&self) -> Directory {
        self.known.borrow().clone()
    }

    /// Every home, the founder first.
    pub fn homes(&self) -> Vec<HomeId> {
        self.known.borrow().homes().into_iter().collect()
    }

    /// Watches the directory. The current one counts as the first change.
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

//! What a process knows of its network's homes, shared by all its parts.
//!
//! Any link that the process has opened may bring news. That is noted here before the next message
//! of the link is read, so whoever acts on that message can know it too.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use driftless_overlay::wire::{Address, Contact, Directory, PeerId};
use tokio::sync::watch;

use crate::limits::MAX_ADDRESS_BOOK_PEERS;

#[derive(Clone, Default)]
pub(crate) struct KnownHomes {
    known: watch::Sender<Directory>,
    belongs_to_a_home: Arc<AtomicBool>,
    /// Where homes have said that they and their standbys listen.
    address_book: Arc<Mutex<BTreeMap<PeerId, Arc<[Address]>>>>,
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

    /// Watches the directory. The current one counts as the first change.
    pub fn follow(&self) -> watch::Receiver<Directory> {
        let mut changes = self.known.subscribe();
        changes.mark_changed();
        changes
    }

    /// Records the addresses that a peer has announced for itself, in place of its last.
    pub(super) fn note_addresses(&self, contact: &Contact) {
        let mut book = self.address_book.lock().expect("nothing panics under this lock");
        if book.remove(&contact.peer).is_none() && book.len() == MAX_ADDRESS_BOOK_PEERS {
            book.pop_first();
        }
        book.insert(contact.peer.clone(), contact.addresses.clone());
    }

    /// Where to dial a peer: at the addresses in `contact`, and at those that it has announced. So
    /// everything that reconnects finds a home that has failed over, without knowing of standbys.
    pub(super) fn addresses(&self, contact: &Contact) -> Vec<Address> {
        let book = self.address_book.lock().expect("nothing panics under this lock");
        let noted = book.get(&contact.peer).cloned().unwrap_or_default();
        let others = noted.iter().filter(|address| !contact.addresses.contains(address));
        contact.addresses.iter().chain(others).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use driftless_overlay::wire::{HomeEntry, HomeId};

    use super::*;

    #[test]
    fn a_home_takes_news_of_homes_only_from_one_that_it_lists() {
        let peer = |id: u8| PeerId([id].into());
        let listing = |id: u8| HomeEntry {
            id: HomeId(id.into()),
            contact: Contact::new(peer(id), []),
            volumes: <_>::default(),
            revision: 1,
            generation: 0,
            stamp: 0,
        };
        let (known_homes, of) =
            (KnownHomes::default(), |id| Directory::try_from(vec![listing(id)]).unwrap());
        known_homes.hear(&peer(9), &of(1));
        known_homes.settle(of(0));
        known_homes.hear(&peer(9), &of(2));
        known_homes.hear(&peer(0), &of(3));
        assert_eq!(known_homes.directory().homes(), [HomeId(0), HomeId(3)].into());
    }
}

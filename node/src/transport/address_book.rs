//! Where homes have said that they and their standbys listen.
//!
//! A peer is dialled at all those addresses, as well as at the ones in whatever contact is at hand.
//! So everything that reconnects finds a home that has failed over, without knowing of standbys.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
};

use crate::limits::MAX_ADDRESS_BOOK_PEERS;
use driftless_overlay::wire::{Address, Contact, PeerId};

#[derive(Clone, Default)]
pub(super) struct AddressBook(Arc<Mutex<BTreeMap<PeerId, Arc<[Address]>>>>);

impl AddressBook {
    fn known(&self) -> MutexGuard<'_, BTreeMap<PeerId, Arc<[Address]>>> {
        self.0.lock().expect("nothing panics under this lock")
    }

    /// Records the addresses that a peer has announced for itself, in place of its last.
    pub fn note(&self, contact: &Contact) {
        let mut known = self.known();
        if known.remove(&contact.peer).is_none() && known.len() == MAX_ADDRESS_BOOK_PEERS {
            known.pop_first();
        }
        known.insert(contact.peer.clone(), contact.addresses.clone());
    }

    pub fn addresses(&self, contact: &Contact) -> Vec<Address> {
        let noted = self.known().get(&contact.peer).cloned().unwrap_or_default();
        let others = noted.iter().filter(|address| !contact.addresses.contains(address));
        contact.addresses.iter().chain(others).cloned().collect()
    }
}

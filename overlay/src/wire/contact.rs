//! Who a peer is and where to find it. The machines compare these and never look inside.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use super::Packed;
use crate::limits::{MAX_ADDRESS_BYTES, MAX_PEER_ID_BYTES};

/// A peer's identity, as the transport authenticated it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub Arc<[u8]>);

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tail = &self.0[self.0.len().saturating_sub(4)..];
        tail.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl Serialize for PeerId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for PeerId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Packed(bytes) = Packed::deserialize(deserializer)?;
        let fits = bytes.len() <= MAX_PEER_ID_BYTES;
        fits.then(|| Self(bytes.into())).ok_or_else(|| D::Error::custom("too long a peer id"))
    }
}

/// Something that the transport can dial.
pub type Address = String;

/// A peer and its addresses. One that does not listen has none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(PeerId, Vec<Address>)", into = "(PeerId, Vec<Address>)")]
pub struct Contact {
    pub peer: PeerId,
    pub addresses: Arc<[Address]>,
}

impl Contact {
    pub const MAX_ADDRESSES: usize = 8;

    /// Keeps the first distinct addresses, up to the limit.
    pub fn new(peer: PeerId, addresses: impl IntoIterator<Item = Address>) -> Self {
        let mut kept = Vec::new();
        for address in addresses.into_iter().filter(|address| address.len() <= MAX_ADDRESS_BYTES) {
            if kept.len() < Self::MAX_ADDRESSES && !kept.contains(&address) {
                kept.push(address);
            }
        }
        Self { peer, addresses: kept.into() }
    }

    /// Puts first an address that is known to work, which the peer may not know that it has.
    pub fn reached_at(self, address: Address) -> Self {
        Self::new(self.peer, [address].into_iter().chain(self.addresses.iter().cloned()))
    }
}

impl TryFrom<(PeerId, Vec<Address>)> for Contact {
    type Error = &'static str;

    fn try_from((peer, addresses): (PeerId, Vec<Address>)) -> Result<Self, Self::Error> {
        let fits = addresses.len() <= Self::MAX_ADDRESSES;
        fits.then(|| Self::new(peer, addresses)).ok_or("too many addresses")
    }
}

impl From<Contact> for (PeerId, Vec<Address>) {
    fn from(contact: Contact) -> Self {
        (contact.peer, contact.addresses.to_vec())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Peer(Contact),
    Address(Address),
}

/// Names a home, and so its tree, whichever process serves it.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct HomeId(pub u64);

impl HomeId {
    /// The node that founded the network.
    pub const FOUNDER: Self = Self(0);
}

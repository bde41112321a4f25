//! The directory of homes: how a volume is claimed, and how every process comes to know of that.
//!
//! The founder alone enters claims, and tells nobody of one until it is stored. A volume never changes
//! its home's number, so any copy of the [`Directory`], however old, is right
//! about every volume that it lists. No paper is behind this: it is one writer, and gossip. A founder
//! that has lost claims takes them back from the copy of any home.

mod claim;
mod replica;
mod strays;

use serde::{Deserialize, Serialize};

pub use self::claim::{claim, is_same_network, reinstate, stamp_released};
pub(crate) use self::{
    replica::{Claim, Effect, Replica, VolumeUse},
    strays::{Round, Strays},
};
use crate::{
    model::Value,
    wire::{Contact, Directory, HomeEntry, HomeId, PeerId, is_default},
};

/// A home, in the item that holds the directory. Stores keep it, so its shape must stay readable.
#[derive(Serialize, Deserialize)]
struct Row {
    home: u64,
    peer: Vec<u8>,
    addresses: Vec<String>,
    volumes: Vec<String>,
    revision: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    generation: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    stamp: u64,
}

/// The directory as the value of its item, unless it is too large for one.
pub fn to_value(directory: &Directory) -> Option<Value> {
    let row = |HomeEntry { id, contact, volumes, revision, generation, stamp }: &HomeEntry| Row {
        home: id.0,
        peer: contact.peer.0.to_vec(),
        addresses: contact.addresses.to_vec(),
        volumes: volumes.iter().cloned().collect(),
        revision: *revision,
        generation: *generation,
        stamp: *stamp,
    };
    Value::from_serialize(&directory.iter().map(row).collect::<Vec<_>>()).ok()
}

pub fn from_value(value: &Value) -> Option<Directory> {
    let listing = |Row { home, peer, addresses, volumes, revision, generation, stamp }| HomeEntry {
        id: HomeId(home),
        contact: Contact::new(PeerId(peer.into()), addresses),
        volumes: volumes.into_iter().collect(),
        revision,
        generation,
        stamp,
    };
    let rows: Vec<Row> = value.deserialize().ok()?;
    rows.into_iter().map(listing).collect::<Vec<_>>().try_into().ok()
}

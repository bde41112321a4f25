//! The directory as the value of an item. Stores keep it, so its shape must stay readable.

use serde::{Deserialize, Serialize};

use crate::{
    model::Value,
    wire::{Contact, Directory, HomeEntry, HomeId, PeerId},
};

#[derive(Serialize, Deserialize)]
struct Row {
    home: u64,
    peer: Vec<u8>,
    addresses: Vec<String>,
    volumes: Vec<String>,
    revision: u64,
}

/// As a value, unless it is too large for one.
pub fn to_value(directory: &Directory) -> Option<Value> {
    let row = |HomeEntry { id, contact, volumes, revision }: &HomeEntry| Row {
        home: id.0,
        peer: contact.peer.0.to_vec(),
        addresses: contact.addresses.to_vec(),
        volumes: volumes.iter().cloned().collect(),
        revision: *revision,
    };
    Value::from_serialize(&directory.iter().map(row).collect::<Vec<_>>()).ok()
}

/// Reads such a value.
pub fn from_value(value: &Value) -> Option<Directory> {
    let listing = |Row { home, peer, addresses, volumes, revision }| HomeEntry {
        id: HomeId(home),
        contact: Contact::new(PeerId(peer.into()), addresses),
        volumes: volumes.into_iter().collect(),
        revision,
    };
    let rows: Vec<Row> = value.deserialize().ok()?;
    rows.into_iter().map(listing).collect::<Vec<_>>().try_into().ok()
}

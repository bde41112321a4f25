//! What a home hands to its store.

use std::time::Duration;

use crate::{
    items::{StrongChanges, Watermarks},
    model::{ItemName, Sample},
};

/// An item as it is stored.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredItem {
    /// Its name.
    pub name: ItemName,
    /// Its latest write.
    pub sample: Sample,
    /// How often its publisher said that it would be written.
    pub expect_every: Option<Duration>,
}

/// Changes to store in one transaction: the removals first, then the records.
#[derive(Debug, Default)]
pub struct Save {
    /// The items deleted.
    pub removed: Vec<ItemName>,
    /// The items written, each once.
    pub records: Vec<StoredItem>,
    /// The watermarks from now on.
    pub watermarks: Watermarks,
    /// How far the publishers have come, in place of what was stored of that before.
    pub applied: Vec<PublisherProgress>,
    /// The changes to strong items.
    pub strong: Option<StrongChanges>,
}

/// How far a home has come in one publisher's session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublisherProgress {
    /// The session's number.
    pub session: u64,
    /// How many of its writes have been applied.
    pub writes: u64,
}

/// Why a save failed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SaveError {
    /// The cause, in words for an operator.
    pub cause: String,
    /// Whether the changes may have reached the disk even so.
    pub is_in_doubt: bool,
}

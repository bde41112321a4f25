//! A home's items.

mod access;
mod catalog;
mod lookup;
mod saves;
mod strong;

pub use self::{
    access::{ANY_VOLUME, Ownership, Writers},
    lookup::Streamed,
    saves::{PublisherProgress, RunState, Save, SaveError, StoredItem, Watermarks},
    strong::{Prepared, Receipt, StrongChanges, StrongState},
};
pub(crate) use self::{
    catalog::{Catalog, Slot},
    saves::{Journal, UNWRITABLE},
};

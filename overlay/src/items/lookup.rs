//! What a commit needs to know of the streamed items.

use crate::{
    items::{Catalog, Items},
    limits::MAX_ITEMS,
    model::{ItemName, Sample, Version},
};

/// The streamed items of the same home, with which strong ones share a namespace.
pub trait Streamed {
    /// The latest write of `item`, if it is streamed.
    fn get(&self, item: &ItemName) -> Option<&Sample>;

    /// No streamed item that is gone had a higher version.
    fn floor(&self) -> Version;

    /// How many more items the home may hold.
    fn room(&self) -> usize;
}

/// A home with no streamed items.
impl Streamed for () {
    fn get(&self, _: &ItemName) -> Option<&Sample> {
        None
    }

    fn floor(&self) -> Version {
        Version::default()
    }

    fn room(&self) -> usize {
        usize::MAX
    }
}
/// A home's items, found by name.
pub(crate) struct Lookup<'a, T>(pub &'a Catalog<T>, pub &'a Items);

impl<T> Streamed for Lookup<'_, T> {
    fn get(&self, item: &ItemName) -> Option<&Sample> {
        let (slot, table) = (self.0.find(item.as_str())?, &self.1.table);
        (!table.is_strong(item, Some(slot))).then(|| table.sample(slot))
    }

    fn floor(&self) -> Version {
        self.1.floor()
    }

    fn room(&self) -> usize {
        MAX_ITEMS - self.0.len()
    }
}

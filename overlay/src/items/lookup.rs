//! What a commit needs to know of the streamed items.

use crate::model::{ItemName, Sample, Version};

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

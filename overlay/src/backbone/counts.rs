//! A multiset of items, for those that several requests may concern at once.

use std::collections::BTreeMap;

use crate::model::ItemName;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Counts(BTreeMap<ItemName, usize>);

impl Counts {
    pub fn add(&mut self, item: &ItemName) {
        *self.0.entry(item.clone()).or_default() += 1;
    }

    /// Undoes one `add`, and says whether it was the item's last.
    pub fn remove(&mut self, item: &ItemName) -> bool {
        let count = self.0.get_mut(item).expect("the item was added");
        *count -= 1;
        *count == 0 && self.0.remove(item).is_some()
    }

    pub fn get(&self, item: &ItemName) -> usize {
        self.0.get(item).copied().unwrap_or(0)
    }

    pub fn items(&self) -> impl ExactSizeIterator<Item = &ItemName> {
        self.0.keys()
    }
}

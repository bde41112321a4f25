//! A page: an item's neighbours by name, which travel with it.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Unbounded},
};

use crate::{
    model::{Form, ItemName, Sample},
    wire::PageItem,
};

/// About how many bytes a page takes, unless the home is told otherwise.
pub(super) const PAGE_BYTES: usize = 8 << 10;

/// What an item takes in a page apart from its name and value.
const NEIGHBOUR_BYTES: usize = 24;

/// The items nearest to `item` on both sides, within its volume and up to `bytes`.
pub(super) fn around<T>(
    items: &BTreeMap<ItemName, T>,
    item: &ItemName,
    mut bytes: usize,
    sample: impl Fn(&T) -> &Sample,
) -> Vec<PageItem> {
    let mut fits = |&(name, it): &(&ItemName, &T)| {
        let weight = NEIGHBOUR_BYTES + name.as_str().len() + Form::of(&sample(it).value).weight();
        let fits = name.volume() == item.volume() && weight <= bytes;
        bytes -= if fits { weight } else { 0 };
        fits
    };
    let mut after = items.range::<ItemName, _>((Excluded(item), Unbounded)).peekable();
    let mut before = items.range::<ItemName, _>(..item).rev().peekable();
    let mut page = Vec::new();
    while let next @ ([Some(_), _] | [_, Some(_)]) =
        [after.next_if(&mut fits), before.next_if(&mut fits)]
    {
        let next = next.into_iter().flatten();
        page.extend(next.map(|(name, it)| PageItem(name.clone(), sample(it).clone())));
    }
    page
}

//! Which of an item's values are within a distance of a copy, worked out once and remembered.
//!
//! Prices move in whole cents, so a move of exactly the tolerance is the common case, and settling
//! one takes decimal arithmetic that costs as much as a thousand comparisons of ranks.

use std::ops::Range;

use driftless_overlay::model::{Distance, Value};
use foldhash::HashMap;

use super::series::{Rank, Series, plain};

/// The most bands remembered, about 50 MB. Past that they are all forgotten and found again.
const MAX_BANDS: usize = 800_000;

/// The bands found so far, shared by all the subscribers of a meter.
#[derive(Default)]
pub(super) struct Bands(HashMap<(Distance, u32, Rank), Range<Rank>>);

impl Bands {
    /// The ranks of the plain numbers that are within `distance` of `copy`, if it is one itself.
    ///
    /// `rank` is the copy's own, if the item ever had that value.
    pub fn around(
        &mut self,
        distance: Distance,
        (item, series): (usize, &Series),
        (copy, rank): (&Value, Option<Rank>),
    ) -> Option<Range<Rank>> {
        let center = plain(copy)?;
        let search = || {
            let covered = |truth: &Option<Value>| {
                truth.as_ref().is_some_and(|truth| distance.covers(copy, truth))
            };
            let middle = series.numbers.partition_point(|number| *number < center);
            let (below, above) = series.values[..series.numbers.len()].split_at(middle);
            let start = below.partition_point(|truth| !covered(truth));
            start as Rank..(middle + above.partition_point(covered)) as Rank
        };
        let Some(rank) = rank else { return Some(search()) };
        if self.0.len() == MAX_BANDS {
            self.0.clear();
        }
        Some(self.0.entry((distance, item as u32, rank)).or_insert_with(search).clone())
    }
}

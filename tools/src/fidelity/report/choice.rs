//! Chooses what a report draws: the items that lost most, and every field before any field twice.

use std::collections::HashMap;

use super::chart::Chart;
use crate::fidelity::{Summary, summary::Part};

/// The most charts of one field, or of bare values: for one measurement, and about the most on a page.
const MAX_OF_A_FIELD: usize = 8;
const MAX_OF_A_FIELD_IN_ALL: usize = 24;

/// The same for charts of all fields together. Each is under 100 KB.
const MAX_CHARTS: usize = 24;
const MAX_CHARTS_IN_ALL: usize = 96;

/// The charts of one measurement, item by item, and how many there could have been.
pub(super) fn charts<'a>(summary: &'a Summary, part: &'a Part) -> (Vec<Chart<'a>>, usize) {
    let mut all = Vec::new();
    for item in part.figures.worst_items() {
        let Some(Some(trace)) = part.measurement.traces.get(item.index) else { continue };
        all.extend(Chart::all_of(&summary.source.items[item.index], trace, item.loss));
    }
    let share = |in_all: usize, most| (in_all / summary.parts.len()).clamp(1, most);

    let mut worst_first = Vec::from_iter(0..all.len());
    worst_first.sort_by(|a, b| all[*b].priority.total_cmp(&all[*a].priority));
    let mut drawn = HashMap::<_, usize>::new();
    let mut chosen = Vec::new();
    for index in worst_first {
        let round = drawn.entry(all[index].steps).or_default();
        if *round < share(MAX_OF_A_FIELD_IN_ALL, MAX_OF_A_FIELD) {
            chosen.push((*round, index));
        }
        *round += 1;
    }
    chosen.sort_by_key(|(round, _)| *round);
    chosen.truncate(share(MAX_CHARTS_IN_ALL, MAX_CHARTS));
    chosen.sort_by_key(|(_, index)| *index);
    (chosen.into_iter().map(|(_, index)| all[index]).collect(), all.len())
}

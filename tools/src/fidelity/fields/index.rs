//! The fields that one item has had, and when each left each of its values.

use std::sync::OnceLock;

use driftless_overlay::model::{Difference, Value};
use foldhash::HashMap;

use super::{ByField, Steps};
use crate::{
    fidelity::source::{Series, finite},
    limits::MAX_LISTED_FIELDS,
};

/// For each field and each value that it has had, its absence included, the writes that changed it.
type Departures = HashMap<Steps, HashMap<Option<Value>, Vec<u32>>>;

pub(in crate::fidelity) struct FieldIndex {
    /// The first fields of the item's values, and whether each was ever a number. These are reported
    /// even if no copy ever differed in them.
    pub(super) listed: ByField<bool>,
    /// Made when a time limit first needs it.
    departures: OnceLock<Departures>,
}

impl FieldIndex {
    pub fn new<'a>(values: impl Iterator<Item = &'a Value>) -> Self {
        let (mut listed, mut previous) = (ByField::<bool>::default(), None);
        for value in values {
            Difference::each(
                previous.replace(value),
                Some(value),
                |Difference { steps, new, .. }| {
                    let is_number = finite(new.as_ref()).is_some();
                    if let Some(was_number) = listed.get_mut(steps) {
                        *was_number |= is_number;
                    } else if new.is_some() && !steps.is_empty() && listed.len() < MAX_LISTED_FIELDS
                    {
                        listed.insert(steps.into(), is_number);
                    }
                },
            );
        }
        Self { listed, departures: OnceLock::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.listed.is_empty()
    }

    pub fn listed(&self) -> impl Iterator<Item = &Steps> {
        self.listed.keys()
    }
}

/// When a field last changed from `value` in the first `count` writes, if it ever did.
pub(super) fn last_departure(
    series: &Series,
    steps: &[String],
    value: &Option<Value>,
    count: usize,
) -> Option<i64> {
    let all = series.fields.departures.get_or_init(|| departures(series));
    let writes = all.get(steps)?.get(value)?;
    let earlier = &writes[..writes.partition_point(|write| (*write as usize) < count)];
    earlier.last().map(|write| series.times[*write as usize])
}

#[expect(clippy::mutable_key_type, reason = "a value caches its text, and never changes")]
fn departures(series: &Series) -> Departures {
    let mut all = Departures::default();
    for write in 1..series.times.len() {
        Difference::each(series.value_at(write - 1), series.value_at(write), |change| {
            let of_field = all.entry(change.steps.into()).or_default();
            of_field.entry(change.old).or_default().push(write as u32);
        });
    }
    all
}

//! Points out a field that a tolerance names and the source never has. Beside `*=any`, a misspelt one
//! would leave nothing to judge, and score perfectly.

use driftless_overlay::model::{Bounds, Field, Tolerance};
use indexmap::IndexSet;

use crate::fidelity::Source;

/// The most fields that a note offers instead.
const MAX_OFFERED: usize = 20;

/// A note for each field of these tolerances that matches nothing.
pub(crate) fn unmatched_fields(tolerances: &[Tolerance], source: &Source) -> Vec<String> {
    let mut named = IndexSet::<Field>::new();
    for tolerance in tolerances {
        named.extend(Bounds::from(*tolerance).fields().cloned());
    }
    let values = || source.items.iter().flat_map(|item| item.values.iter().flatten());
    named.retain(|field| !values().any(|value| field.is_in(value)));

    let note = |field: &Field| {
        let (field, offered) = (field.to_string(), offer(source));
        format!("the tolerance's field {field:?} matches nothing in the source, {offered}")
    };
    named.iter().map(note).collect()
}

fn offer(source: &Source) -> String {
    let all = IndexSet::<_>::from_iter(source.items.iter().flat_map(|item| item.fields.listed()));
    let names = all.iter().take(MAX_OFFERED).map(|steps| Field::of(steps).to_string());
    let names = Vec::from_iter(names).join(", ");
    match all.len() {
        0 => "whose values have no fields; in a file, --fields makes records".to_owned(),
        1..=MAX_OFFERED => format!("whose fields are {names}"),
        _ => format!("whose fields include {names}"),
    }
}

//! Which fields made a subscriber's updates necessary.

use std::{cmp::Reverse, collections::BTreeMap};

use driftless::{ItemName, Value};
use driftless_overlay::model::{Bounds, Rule};
use foldhash::HashMap;

use super::profile::field_name;
use crate::limits::TUNE_FIELDS;

/// Each leaf of a value, after the steps that lead to it.
type Leaves = Vec<(Vec<String>, Value)>;

pub(super) struct Causes {
    bounds: Bounds,
    copies: HashMap<ItemName, Leaves>,
    /// How many updates each field needed. Several may need the same one.
    counts: BTreeMap<String, u64>,
}

/// Why a leaf that differs has to be sent, the weakest reason first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    InTime,
    AtOnce,
}

impl Causes {
    pub fn new(bounds: Bounds) -> Self {
        Self { bounds, copies: HashMap::default(), counts: BTreeMap::new() }
    }

    /// Takes an update. It is put down to the fields that were out of tolerance, or else to those
    /// that differ under a limit of time. No field causes an item's first value.
    pub fn see(&mut self, item: ItemName, value: &Value) {
        if value.as_f64().is_some() {
            self.copies.remove(&item);
            return;
        }
        let truth = value.leaves();
        if let Some(copy) = self.copies.get(&item) {
            let needs = differences(copy, &truth)
                .into_iter()
                .filter_map(|(steps, both)| Some((need(self.bounds.rule_at(steps), both)?, steps)));
            let needs: Vec<_> = needs.filter(|(_, steps)| !steps.is_empty()).collect();
            let strongest = needs.iter().map(|(need, _)| *need).max();
            let causes = needs.iter().filter(|(need, _)| Some(*need) == strongest);
            let mut fields: Vec<_> = causes.map(|(_, steps)| field_name(steps)).collect();
            fields.sort();
            fields.dedup();
            for field in fields {
                if self.counts.len() < TUNE_FIELDS || self.counts.contains_key(&field) {
                    *self.counts.entry(field).or_default() += 1;
                }
            }
        }
        self.copies.insert(item, truth);
    }

    /// The fields that needed any update, with how many, the most first.
    pub fn ranked(&self) -> Vec<(&str, u64)> {
        let mut ranked: Vec<_> =
            self.counts.iter().map(|(name, count)| (&**name, *count)).collect();
        ranked.sort_by_key(|&(_, count)| Reverse(count));
        ranked
    }
}

/// The places where two values differ, each with both leaves unless it has come or gone.
fn differences<'a>(
    copy: &'a Leaves,
    truth: &'a Leaves,
) -> Vec<(&'a [String], Option<[&'a Value; 2]>)> {
    if copy.iter().map(|leaf| &leaf.0).eq(truth.iter().map(|leaf| &leaf.0)) {
        let moved = copy.iter().zip(truth).filter(|(old, new)| old.1 != new.1);
        return moved.map(|(old, new)| (&*new.0, Some([&old.1, &new.1]))).collect();
    }
    let mut gone: HashMap<_, _> = copy.iter().map(|(steps, old)| (&**steps, old)).collect();
    let mut places = Vec::new();
    for (steps, new) in truth {
        let both = gone.remove(&**steps).map(|old| [old, new]);
        places.extend(both.is_none_or(|[old, new]| old != new).then_some((&**steps, both)));
    }
    places.extend(gone.into_keys().map(|steps| (steps, None)));
    places
}

fn need(rule: Rule, both: Option<[&Value; 2]>) -> Option<Need> {
    let is_held = |[copy, truth]: [&Value; 2]| match rule.distance {
        Some(distance) => distance.covers(copy, truth),
        None => copy.as_f64().and(truth.as_f64()).is_some(),
    };
    if rule.holds_any || both.is_some_and(is_held) {
        rule.age.map(|_| Need::InTime)
    } else {
        Some(Need::AtOnce)
    }
}

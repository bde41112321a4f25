//! Warnings that a tolerance names a field which the values do not have.
//!
//! Beside `*=any`, a misspelt field means that no update is ever sent. It is no error, since the field
//! may come later.

use std::{
    collections::BTreeSet,
    fmt,
    sync::{Arc, Mutex},
};

use driftless_overlay::{
    model::{Bounds, Field},
    tree::{Event, Viewer},
};

use crate::{
    ItemName, Tolerance, Value,
    limits::{MAX_FIELD_WARNINGS, MAX_LISTED_FIELD_BYTES, MAX_LISTED_FIELDS},
};

/// A tolerance names fields that match nothing in the first values. The library also logs it.
///
/// `Display` writes a sentence for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// The fields that match nothing.
    pub unmatched: Vec<String>,
    /// The fields that there are, as a tolerance would name them: at most 64, the shallowest first.
    pub fields: Vec<String>,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unmatched = Vec::from_iter(self.unmatched.iter().map(|field| format!("{field:?}")));
        let (noun, verb) =
            if unmatched.len() == 1 { ("field", "matches") } else { ("fields", "match") };
        let unmatched = unmatched.join(", ");
        write!(f, "the tolerance's {noun} {unmatched} {verb} nothing in the first values, ")?;
        match self.fields.len() {
            0 => f.write_str("which have no fields"),
            MAX_LISTED_FIELDS => write!(f, "whose fields include {}", self.fields.join(", ")),
            _ => write!(f, "whose fields are {}", self.fields.join(", ")),
        }
    }
}

/// Looks for the fields of one tolerance in its first values. The default has nothing to look for.
#[derive(Default)]
pub(super) struct FieldCheck {
    unmatched: Vec<Field>,
    /// The fields of the values so far, each after its depth. There are none before the first value.
    seen: Option<BTreeSet<(usize, String)>>,
    /// Whether its subscription has been live. If it was with no items, the next values are the first.
    has_been_live: bool,
}

impl FieldCheck {
    pub fn of(tolerance: &Tolerance) -> Self {
        Self::new(Bounds::from(tolerance).fields().cloned().collect())
    }

    pub fn new(fields: Vec<Field>) -> Self {
        Self { unmatched: fields, ..Self::default() }
    }

    fn is_done(&self) -> bool {
        self.unmatched.is_empty()
    }

    pub fn observe(&mut self, value: &Value) {
        self.unmatched.retain(|field| !field.is_in(value));
        if self.is_done() {
            return;
        }
        let seen = self.seen.get_or_insert_default();
        for (steps, _) in value.leaves().iter().filter(|(steps, _)| !steps.is_empty()) {
            // Its top-level key too, so that one large array does not hide the others.
            for steps in [&steps[..1], steps] {
                let name = Field::of(steps).to_string();
                if name.len() <= MAX_LISTED_FIELD_BYTES
                    && seen.insert((steps.len(), name))
                    && seen.len() > MAX_LISTED_FIELDS
                {
                    seen.pop_last();
                }
            }
        }
    }

    /// The same for a value as a tree carries it.
    pub fn observe_carried(&mut self, name: &ItemName, carried: &Value) {
        if !self.is_done() {
            Viewer::value(name, carried).inspect(|value| self.observe(value));
        }
    }

    /// Looks at a subscription's next events, and concludes if they complete its first values.
    pub fn observe_events(&mut self, events: &[Event]) -> Option<Warning> {
        if self.is_done() {
            return None;
        }
        for event in events {
            match event {
                Event::Value { item, sample } => self.observe_carried(item, &sample.value),
                Event::Live { .. } => self.has_been_live = true,
                _ => {}
            }
        }
        if self.has_been_live { self.conclude() } else { None }
    }

    /// Ends the check, unless it has had no value yet.
    pub fn conclude(&mut self) -> Option<Warning> {
        let fields = self.seen.take()?.into_iter().map(|(_, name)| name).collect();
        let unmatched = Vec::from_iter(self.unmatched.drain(..).map(|field| field.to_string()));
        (!unmatched.is_empty()).then_some(Warning { unmatched, fields })
    }
}

/// Logs a client's warnings, once for each set of unmatched fields.
#[derive(Clone, Default)]
pub(super) struct WarningLog(Arc<Mutex<BTreeSet<Vec<String>>>>);

impl WarningLog {
    pub fn note(&self, warning: &Warning) {
        let mut logged = self.0.lock().expect("nothing panics under this lock");
        let is_new = logged.len() < MAX_FIELD_WARNINGS && logged.insert(warning.unmatched.clone());
        drop(logged);
        if is_new {
            tracing::warn!("{warning}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warning(tolerance: &str, values: &[&str]) -> Option<String> {
        let mut check = FieldCheck::of(&tolerance.parse().unwrap());
        values.iter().for_each(|value| check.observe(&value.parse().unwrap()));
        check.conclude().map(|warning| warning.to_string())
    }

    #[test]
    fn a_field_that_any_first_value_has_is_matched() {
        assert_eq!(warning("a=1,/b/*=1", &[r#"{"a":1}"#, "5", r#"{"b":[1]}"#]), None);
        assert_eq!(warning("a=1", &[]), None);
    }

    #[test]
    fn a_warning_lists_the_fields_that_there_are() {
        assert_eq!(
            warning("bdi=1,ask=1", &[r#"{"bid":1,"ask":2}"#, r#"{"at":{"x":1}}"#]).unwrap(),
            "the tolerance's field \"bdi\" matches nothing in the first values, \
             whose fields are ask, at, bid, /at/x"
        );
        assert!(warning("a=1,b=1", &["5"]).unwrap().ends_with("which have no fields"));
    }

    #[test]
    fn a_large_array_does_not_hide_the_other_fields() {
        let book = format!(r#"{{"asks":{:?},"time":1}}"#, [0; 1000]);
        let warning = warning("tiem=1", &[&book]).unwrap();
        assert!(warning.contains("include asks, time, /asks/0,") && warning.len() < 1000);
    }
}

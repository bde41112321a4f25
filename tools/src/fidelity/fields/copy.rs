//! The fields of one subscriber's copy of one item.

use std::ops::Range;

use driftless_overlay::model::{Bounds, Difference, Rule, Value};

use super::{ByField, index::last_departure};
use crate::{
    fidelity::{
        copy::{ALREADY, NEVER, Violation},
        source::{Series, finite},
    },
    limits::MAX_TRACKED_FIELDS,
};

/// What is counted about a field, for one subscriber or summed over many. Times are nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::fidelity) struct FieldTally {
    pub rule: Rule,
    pub lost: u128,
    pub violations: u64,
    pub longest: u64,
    /// The farthest that the copy was from the truth, within tolerance or not, if it is a number.
    pub worst_error: Option<f64>,
    /// The largest number that went into an error, which says how many of its digits mean anything.
    pub magnitude: f64,
}

impl FieldTally {
    pub fn add(&mut self, more: &Self) {
        self.rule = more.rule;
        self.lost += more.lost;
        self.violations += more.violations;
        self.longest = self.longest.max(more.longest);
        self.worst_error = self.worst_error.into_iter().chain(more.worst_error).reduce(f64::max);
        self.magnitude = self.magnitude.max(more.magnitude);
    }
}

#[derive(Clone, Debug)]
pub(in crate::fidelity) struct FieldCopy {
    pub tally: FieldTally,
    /// All of them if the copy is traced, and otherwise the last.
    pub violations: Vec<Violation>,
}

impl FieldCopy {
    fn new(rule: Rule, worst_error: Option<f64>) -> Self {
        Self {
            tally: FieldTally { rule, worst_error, ..FieldTally::default() },
            violations: vec![],
        }
    }

    fn note_error(&mut self, copy: f64, truth: f64) {
        let FieldTally { worst_error, magnitude, .. } = &mut self.tally;
        *worst_error = Some((truth - copy).abs().max(worst_error.unwrap_or(0.0)));
        *magnitude = magnitude.max(copy.abs()).max(truth.abs());
    }

    fn lose(&mut self, span: Range<i64>, is_traced: bool) {
        self.tally.lost += u128::from(span.end.abs_diff(span.start));
        let open = self.violations.pop_if(|last| last.span.end == span.start);
        self.tally.violations += u64::from(open.is_none());
        let start = open.map_or(span.start, |open| open.span.start);
        let violation = Violation { span: start..span.end, size: None };
        self.tally.longest = self.tally.longest.max(violation.duration());
        if !is_traced {
            self.violations.clear();
        }
        self.violations.push(violation);
    }
}

pub(in crate::fidelity) struct FieldCopies {
    pub fields: ByField<FieldCopy>,
    is_traced: bool,
}

impl FieldCopies {
    pub fn new(series: &Series, bounds: &Bounds, is_traced: bool) -> Self {
        let fields = series.fields.listed.iter().map(|(steps, is_number)| {
            (steps.clone(), FieldCopy::new(bounds.rule_at(steps), is_number.then_some(0.0)))
        });
        Self { fields: fields.collect(), is_traced }
    }

    /// Judges `copy` for a `span` in which the source stays as its first `passed` writes left it.
    ///
    /// Gives the time from which some field is too old, if neither changes.
    pub fn judge(
        &mut self,
        copy: Option<&Value>,
        (series, passed): (&Series, usize),
        bounds: &Bounds,
        span: Range<i64>,
    ) -> i64 {
        let truth = series.value_at(passed - 1);
        // No time limit holds back a first value, and a field's own holds back no deletion.
        let is_overdue = copy.is_none() || (truth.is_none() && !bounds.is_bare());
        let mut earliest = NEVER;
        Difference::each(copy, truth, |difference| {
            let Difference { steps, ref old, ref new, is_emptiness: false } = difference else {
                return;
            };
            let index = self.fields.get_index_of(steps);
            let rule = index.map_or_else(|| bounds.rule_at(steps), |at| self.fields[at].tally.rule);
            let too_old_from = rule.age.map_or(NEVER, |age| {
                let left = last_departure(series, steps, old, passed).filter(|_| !is_overdue);
                left.map_or(ALREADY, |left| left.saturating_add(age.as_nanos() as i64))
            });
            earliest = earliest.min(too_old_from);

            let Some(index) = index.or_else(|| self.track(steps, rule)) else { return };
            let field = &mut self.fields[index];
            if let Some((copy, truth)) = finite(old.as_ref()).zip(finite(new.as_ref())) {
                field.note_error(copy, truth);
            }
            let broken_from =
                if is_held(rule, bounds, &difference) { too_old_from } else { ALREADY };
            if broken_from < span.end {
                field.lose(broken_from.max(span.start)..span.end, self.is_traced);
            }
        });
        earliest
    }

    /// Begins to count for a field that is not listed, if it has a limit and there is room.
    fn track(&mut self, steps: &[String], rule: Rule) -> Option<usize> {
        let has_limit = rule.distance.is_some() || rule.age.is_some();
        (has_limit && !steps.is_empty() && self.fields.len() < MAX_TRACKED_FIELDS)
            .then(|| self.fields.insert_full(steps.into(), FieldCopy::new(rule, None)).0)
    }
}

/// Whether a difference may be held back, its age apart.
fn is_held(rule: Rule, bounds: &Bounds, Difference { old, new, .. }: &Difference) -> bool {
    let both = old.as_ref().zip(new.as_ref());
    match rule.distance {
        Some(distance) => both.is_some_and(|(copy, truth)| distance.covers(copy, truth)),
        // A bare time, count or share is judged on the whole value, whatever has changed in it.
        None if rule.holds_any || bounds.is_bare() || bounds.share.is_some() => true,
        None => finite(old.as_ref()).and(finite(new.as_ref())).is_some(),
    }
}

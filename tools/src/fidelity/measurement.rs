//! What a meter found: counts for each item, and distributions over all of them.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use driftless_overlay::model::{Tolerance, Value};

use super::{
    Distribution, Source,
    copy::Violation,
    distribution::Intervals,
    fields::{ByField, FieldCopy, FieldTally},
};

/// How many equal parts of the source's span the report tells apart.
pub(super) const TIMELINE_COLUMNS: usize = 480;

/// Sizes are counted in steps this many powers of ten below the source's largest number.
const SIZE_DIGITS: i32 = 12;

/// Keeps any number of steps, and the steps in one unit, within the range of a float.
const MAX_SIZE_EXPONENT: i32 = 289;

/// What to keep beyond the figures, at some cost in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Detail {
    /// Histograms for each interval of time. Without them an interval log has one interval.
    pub intervals: bool,
    /// When fidelity was lost, and what traced subscribers saw.
    pub report: bool,
}

/// What is counted about an item, for one subscriber or summed over many. Times are nanoseconds.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    pub judged: u128,
    pub lost: u128,
    pub written: u64,
    pub seen: u64,
    pub violations: u64,
    pub longest: u64,
}

impl Tally {
    /// The share of time lost, if any was judged.
    pub fn loss(&self) -> Option<f64> {
        (self.judged > 0).then(|| self.lost as f64 / self.judged as f64)
    }
}

/// The mean loss of the items that were judged for any time.
pub(super) fn mean_loss(items: &[Tally]) -> Option<f64> {
    let losses = items.iter().filter_map(Tally::loss);
    let count = losses.clone().count();
    (count > 0).then(|| losses.sum::<f64>() / count as f64)
}

/// All that one subscriber saw of one item.
#[derive(Clone, Debug)]
pub(super) struct Trace {
    pub tolerance: Arc<Tolerance>,
    pub span: Range<i64>,
    /// The time of each row, and its value.
    pub seen: Vec<(i64, Option<Value>)>,
    pub violations: Vec<Violation>,
    pub fields: ByField<FieldCopy>,
}

impl Trace {
    pub fn lost(&self) -> u64 {
        self.violations.iter().map(Violation::duration).sum()
    }
}

/// How faithful the copies of one or more subscribers were.
#[derive(Clone)]
pub struct Measurement {
    pub(super) detail: Detail,
    pub(super) subscribers: u64,
    pub(super) items: Vec<Tally>,
    /// The fields of each item that has any, by the item's index.
    pub(super) fields: BTreeMap<usize, ByField<FieldTally>>,
    pub(super) latency: Intervals,
    pub(super) violation: Intervals,
    pub(super) size: Intervals,
    /// For a report, the worst trace of each item.
    pub(super) traces: Vec<Option<Trace>>,
    /// For a report, the nanoseconds lost in each column, summed over all copies.
    pub(super) timeline: Vec<f64>,
    span: Range<i64>,
}

impl Measurement {
    pub(super) fn new(source: &Source, detail: Detail) -> Self {
        const MILLISECONDS: i32 = -6;
        let intervals = |exponent| Intervals::new(source, detail.intervals, exponent);
        let magnitude = if source.magnitude > 0.0 { source.magnitude.log10().ceil() } else { 0.0 };
        let size_exponent = magnitude as i32 - SIZE_DIGITS;
        let for_report = |length| if detail.report { length } else { 0 };
        Self {
            detail,
            subscribers: 0,
            items: vec![Tally::default(); source.items.len()],
            fields: BTreeMap::new(),
            latency: intervals(MILLISECONDS),
            violation: intervals(MILLISECONDS),
            size: intervals(size_exponent.clamp(-MAX_SIZE_EXPONENT, MAX_SIZE_EXPONENT)),
            traces: vec![None; for_report(source.items.len())],
            timeline: vec![0.0; for_report(TIMELINE_COLUMNS)],
            span: source.span.clone(),
        }
    }

    /// The loss of fidelity, from 0 to 1: the mean over items of the share of time in which a
    /// copy was missing or out of tolerance. A subscriber weighs as long as it was there.
    pub fn loss(&self) -> f64 {
        mean_loss(&self.items).unwrap_or(0.0)
    }

    /// The rows that subscribers would have seen in all, had they been sent every write.
    pub fn source_updates(&self) -> u64 {
        self.items.iter().map(|item| item.written).sum()
    }

    pub fn seen_updates(&self) -> u64 {
        self.items.iter().map(|item| item.seen).sum()
    }

    /// Milliseconds from a write to its being seen, for the rows that could be matched.
    pub fn latency(&self) -> Distribution {
        self.latency.total()
    }

    /// How many milliseconds each violation lasted.
    pub fn violations(&self) -> Distribution {
        self.violation.total()
    }

    /// The farthest that the copy was from the truth in each violation, in the values' own unit.
    pub fn violation_sizes(&self) -> Distribution {
        self.size.total()
    }

    pub(super) fn add(&mut self, item: usize, more: &Tally, trace: Option<Trace>) {
        let tally = &mut self.items[item];
        tally.judged += more.judged;
        tally.lost += more.lost;
        tally.written += more.written;
        tally.seen += more.seen;
        tally.violations += more.violations;
        tally.longest = tally.longest.max(more.longest);
        if let Some(trace) = trace.filter(|trace| !trace.span.is_empty())
            && self.traces[item].as_ref().is_none_or(|worst| trace.lost() > worst.lost())
        {
            self.traces[item] = Some(trace);
        }
    }

    pub(super) fn add_fields(&mut self, item: usize, fields: &ByField<FieldCopy>) {
        for (steps, field) in fields {
            self.fields
                .entry(item)
                .or_default()
                .entry(steps.clone())
                .or_default()
                .add(&field.tally);
        }
    }

    pub(super) fn record_violation(&mut self, violation: &Violation) {
        self.violation.record(violation.span.end, violation.duration());
        if let Some(size) = violation.size {
            self.size.record_amount(violation.span.end, size);
        }
        if self.detail.report {
            spread(&violation.span, &self.span, &mut self.timeline);
        }
    }
}

/// Adds to each of `columns`, which divide `whole` equally, the time that `part` spends in it.
pub(super) fn spread(part: &Range<i64>, whole: &Range<i64>, columns: &mut [f64]) {
    let offset = |time: i64| time.clamp(whole.start, whole.end).abs_diff(whole.start) as f64;
    let (start, end) = (offset(part.start), offset(part.end));
    let width = offset(whole.end) / columns.len() as f64;
    for (index, column) in columns.iter_mut().enumerate().skip((start / width) as usize) {
        let left = index as f64 * width;
        if left >= end {
            break;
        }
        *column += (end.min(left + width) - start.max(left)).max(0.0);
    }
}

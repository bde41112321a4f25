//! Takes what subscribers see, as they see it, and keeps only a few words for each of their items.
//!
//! Subscribers share their meter's histograms and bands, which are too large to have one each.

use std::sync::Arc;

use driftless_overlay::model::{Bounds, Timestamp, Tolerance};

use super::{
    Detail, Measurement, Row, Source,
    copy::{Bands, ItemCopy, Violation},
    measurement::{Tally, Trace, mean_loss},
};

/// What a subscriber was promised.
#[derive(Clone, Debug)]
pub struct Subscriber {
    pub tolerance: Tolerance,
    /// The indexes of the items that it wants, or `None` for all.
    pub items: Option<Vec<usize>>,
    /// When it is judged from, or `None` for the source's start. It may see rows earlier.
    pub from: Option<Timestamp>,
    /// Whether to keep all that it sees until it leaves, if a report is wanted. For each item,
    /// the report draws the traced subscriber that fared worst.
    pub traced: bool,
}

impl Subscriber {
    /// One that wants every item from the start, and is not traced.
    pub fn new(tolerance: Tolerance) -> Self {
        Self { tolerance, items: None, from: None, traced: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubscriberId(usize);

/// Measures any number of subscribers against one source.
pub struct Meter<'a> {
    source: &'a Source,
    bands: Bands,
    /// `None` for those that have left.
    subscribers: Vec<Option<Joined<'a>>>,
    measurement: Measurement,
}

struct Joined<'a> {
    bounds: Bounds,
    from: i64,
    /// The items that it wants, ascending, and its copy of each.
    items: Vec<u32>,
    copies: Vec<JudgedCopy<'a>>,
}

impl Joined<'_> {
    fn index_of(&self, item: usize, source: &Source) -> Option<usize> {
        // Among thousands of subscribers the search misses the cache, at the cost of all the rest.
        if self.items.len() == source.items.len() {
            return Some(item);
        }
        self.items.binary_search(&(item as u32)).ok()
    }
}

/// A copy, and what is counted about it.
struct JudgedCopy<'a> {
    copy: ItemCopy<'a>,
    start: i64,
    /// The newest write that has been seen. Seeing it or an older one again is no delivery.
    newest: Option<usize>,
    tally: Tally,
    trace: Option<Box<Trace>>,
}

impl JudgedCopy<'_> {
    fn advance(&mut self, time: i64, bounds: &Bounds, measurement: &mut Measurement) {
        let Self { copy, tally, trace, .. } = self;
        copy.advance(time, bounds, |violation| count(violation, tally, trace, measurement));
    }
}

fn count(
    violation: Violation,
    tally: &mut Tally,
    trace: &mut Option<Box<Trace>>,
    all: &mut Measurement,
) {
    tally.lost += u128::from(violation.duration());
    tally.violations += 1;
    tally.longest = tally.longest.max(violation.duration());
    all.record_violation(&violation);
    if let Some(trace) = trace {
        trace.violations.push(violation);
    }
}

impl<'a> Meter<'a> {
    pub fn new(source: &'a Source, detail: Detail) -> Self {
        let measurement = Measurement::new(source, detail);
        Self { source, bands: Bands::default(), subscribers: Vec::new(), measurement }
    }

    /// Adds a subscriber, whose copies are missing until it sees them.
    pub fn join(&mut self, subscriber: Subscriber) -> SubscriberId {
        let Subscriber { tolerance, items, from, traced } = subscriber;
        let all = &self.source.items;
        let from = from.map_or(i64::MIN, |from| from.0);
        let mut items = items.unwrap_or_else(|| (0..all.len()).collect());
        items.retain(|item| !all[*item].times.is_empty());
        items.sort_unstable();
        items.dedup();

        let traced = traced && self.measurement.detail.report;
        let bounds = Bounds::from(tolerance);
        let traced_at = traced.then(|| Arc::new(tolerance));
        let open = |&item: &usize| {
            let start = from.max(all[item].times[0]);
            let trace = |tolerance| Trace {
                tolerance,
                span: start..start,
                seen: Vec::new(),
                violations: Vec::new(),
                fields: Default::default(),
            };
            JudgedCopy {
                copy: ItemCopy::new((item, &all[item]), start, &bounds, traced),
                start,
                newest: None,
                tally: Tally::default(),
                trace: traced_at.clone().map(trace).map(Box::new),
            }
        };
        let copies = items.iter().map(open).collect();
        let items = items.into_iter().map(|item| item as u32).collect();
        self.subscribers.push(Some(Joined { bounds, from, items, copies }));
        SubscriberId(self.subscribers.len() - 1)
    }

    /// Notes that a subscriber saw `row`. Its rows of each item must come in time order.
    ///
    /// A row is ignored if the subscriber has left or does not want the item. It has a latency if
    /// the source has its version and wrote that while the subscriber was there.
    pub fn see(&mut self, subscriber: SubscriberId, row: &Row) {
        self.see_matched(subscriber, row, None);
    }

    /// As [`Self::see`], where `matched` is the write that the row copies, going by its value.
    pub(super) fn see_matched(&mut self, id: SubscriberId, row: &Row, matched: Option<usize>) {
        let Some(joined) = &mut self.subscribers[id.0] else { return };
        let Some(index) = joined.index_of(row.item, self.source) else { return };
        let (judged, series) = (&mut joined.copies[index], &self.source.items[row.item]);
        let time = row.time.0;

        judged.advance(time.min(self.source.span.end), &joined.bounds, &mut self.measurement);
        let by_version = series.write_by_version(row);
        judged.copy.hold(row, by_version, &joined.bounds, &mut self.bands);
        // Of the rows seen before the subscriber is judged, only the last is of use to it.
        judged.tally.seen = if time < joined.from { 1 } else { judged.tally.seen + 1 };
        if let Some(trace) = &mut judged.trace {
            trace.seen.push((time, row.value.clone()));
        }

        if let Some(write) = by_version.or(matched).filter(|write| Some(*write) > judged.newest) {
            judged.newest = Some(write);
            let written = series.times[write];
            if (joined.from..=time).contains(&written) {
                self.measurement.latency.record(time, time.abs_diff(written));
            }
        }
    }

    /// Stops judging a subscriber at `time`, which is not before any row that it saw.
    ///
    /// Gives its own loss of fidelity, unless it was judged for no time or had already left.
    pub fn leave(&mut self, subscriber: SubscriberId, time: Timestamp) -> Option<f64> {
        let Joined { bounds, from, items, copies } = self.subscribers[subscriber.0].take()?;
        let end = time.0.min(self.source.span.end);
        let close = |(item, mut judged): (usize, JudgedCopy)| {
            judged.advance(end, &bounds, &mut self.measurement);
            let JudgedCopy { copy, start, mut tally, mut trace, .. } = judged;
            if let Some(violation) = copy.open {
                count(violation, &mut tally, &mut trace, &mut self.measurement);
            }
            if start <= end {
                let series = &self.source.items[item];
                // Of the writes made before it came, a subscriber is owed the last.
                let missed = series.times.partition_point(|time| *time < from).saturating_sub(1);
                tally.written = (series.writes_until(end) - missed) as u64;
                tally.judged = end.abs_diff(start).into();
            }
            let fields = copy.fields.map(|copies| copies.fields).unwrap_or_default();
            if tally.judged > 0 {
                self.measurement.add_fields(item, &fields);
            }
            let trace = trace.map(|trace| Trace { span: start..end, fields, ..*trace });
            self.measurement.add(item, &tally, trace);
            tally
        };
        let tallies: Vec<_> =
            items.into_iter().map(|item| item as usize).zip(copies).map(close).collect();
        self.measurement.subscribers += 1;
        mean_loss(&tallies)
    }

    /// Judges those who have not left until the source's end, and gives the result for all.
    pub fn finish(mut self) -> Measurement {
        for index in 0..self.subscribers.len() {
            self.leave(SubscriberId(index), self.source.span().end);
        }
        self.measurement
    }
}

//! What the reference and the probes of a live run saw, and the source that follows from it.
//!
//! Probes are timed by this machine's clock, and writes by the home's. The quickest delivery of the
//! run ties the two together. Timing writes by when the reference got them would be simpler, but a
//! stall that held up the reference too would then leave no trace.

use std::{iter, ops::Range};

use driftless_overlay::model::{Form, ItemName, Timestamp, Value, Version};
use indexmap::IndexMap;

use super::{Detail, Measurement, Meter, Row, Source, SourceBuilder, Subscriber};
use crate::failure::Result;

/// The most that is recorded, about 19 million numbers. A run that gets there ends early.
const MAX_BYTES: usize = 1 << 30;

/// The index of the reference among the subscribers of a run. The probes follow it.
pub(super) const REFERENCE: usize = 0;

/// A write as one subscriber saw it.
pub(super) struct Arrival {
    /// The value and when the home took it, or `None` for a deletion, which carries no time.
    pub written: Option<(Value, Timestamp)>,
    pub version: Version,
    pub received: Timestamp,
}

impl Arrival {
    fn published(&self) -> Option<i64> {
        self.written.as_ref().map(|(_, published)| published.0)
    }

    /// The delay of delivery, plus however far this machine's clock is ahead of the home's.
    fn apparent_delay(&self) -> Option<i64> {
        Some(self.received.0.saturating_sub(self.published()?))
    }

    fn row(&self, item: usize, time: i64) -> Row {
        let value = self.written.as_ref().map(|(value, _)| value.clone());
        Row { item, time: Timestamp(time), value, version: Some(self.version) }
    }
}

/// All that each subscriber of a run saw, in the order that it did.
pub(super) struct Recording {
    /// The items by their indexes, each with the newest version that the reference has seen.
    items: IndexMap<ItemName, Option<Version>>,
    arrivals: Vec<Vec<(usize, Arrival)>>,
    bytes: usize,
}

impl Recording {
    pub fn new(probes: usize) -> Self {
        let arrivals = iter::repeat_with(Vec::new).take(1 + probes).collect();
        Self { items: IndexMap::new(), arrivals, bytes: 0 }
    }

    pub fn push(&mut self, subscriber: usize, item: ItemName, arrival: Arrival) {
        let entry = self.items.entry(item);
        let (index, newest) = (entry.index(), entry.or_default());
        if subscriber == REFERENCE {
            *newest = Some(arrival.version);
        }
        self.bytes += size_of::<(usize, Arrival)>();
        if let Some(Form::Json(json)) = arrival.written.as_ref().map(|(value, _)| Form::of(value)) {
            self.bytes += json.len();
        }
        self.arrivals[subscriber].push((index, arrival));
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
    }

    /// Whether the reference has seen `version` of `item`, or a later one.
    pub fn has_reached(&self, item: &ItemName, version: Version) -> bool {
        self.items.get(item).is_some_and(|newest| *newest >= Some(version))
    }

    /// The writes of `span` that anyone saw, on this machine's clock.
    ///
    /// Earlier writes are put just before the span, as the state that it starts from.
    pub fn source(&self, span: &Range<Timestamp>) -> Result<Source> {
        let mut source = SourceBuilder::default();
        for name in self.items.keys() {
            source.item(name.as_str());
        }

        let mut writes: Vec<_> = self.arrivals.iter().flatten().collect();
        let offset = writes.iter().filter_map(|(_, seen)| seen.apparent_delay()).min().unwrap_or(0);
        let time_of = |seen: &Arrival| {
            seen.published().map_or(seen.received.0, |published| published.saturating_add(offset))
        };
        let identity = |(item, seen): &(usize, Arrival)| (*item, seen.version, seen.published());
        writes.sort_unstable_by_key(|write| (identity(write), write.1.received));
        writes.dedup_by_key(|write| identity(write));

        for (index, (item, seen)) in writes.iter().enumerate() {
            // A deletion is timed by its first arrival, but came before the item was made again.
            let made_again =
                writes.get(index + 1).filter(|next| seen.written.is_none() && next.0 == *item);
            let time = time_of(seen).min(made_again.map_or(i64::MAX, |next| time_of(&next.1)));
            if time <= span.end.0 {
                source.push(seen.row(*item, time.max(span.start.0 - 1)))?;
            }
        }
        source.extend_to(span.end);
        Ok(source.build())
    }

    /// Measures some of the subscribers against this recording's `source`.
    pub fn measure(
        &self,
        source: &Source,
        probes: Range<usize>,
        promise: &Subscriber,
        detail: Detail,
    ) -> Measurement {
        let (mut meter, end) = (Meter::new(source, detail), source.span().end);
        for arrivals in &self.arrivals[probes] {
            let probe = meter.join(promise.clone());
            for (item, seen) in arrivals.iter().take_while(|(_, seen)| seen.received <= end) {
                meter.see(probe, &seen.row(*item, seen.received.0));
            }
            meter.leave(probe, end);
        }
        meter.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The home's clock is this far ahead.
    const SKEW: i64 = 5000;

    /// A version, which is its value too, when it was written unless it is a deletion, and when seen.
    type Seen = (u64, Option<i64>, i64);

    /// The loss of one probe from 100 to 200.
    fn loss(reference: &[Seen], probe: &[Seen]) -> f64 {
        let mut recording = Recording::new(1);
        for (subscriber, rows) in [reference, probe].iter().enumerate() {
            for &(version, written, received) in *rows {
                let written = written.map(|time| (version.into(), Timestamp(time + SKEW)));
                let arrival =
                    Arrival { written, version: version.into(), received: Timestamp(received) };
                recording.push(subscriber, "a/b".parse().unwrap(), arrival);
            }
        }
        let span = Timestamp(100)..Timestamp(200);
        let promise = Subscriber { from: Some(span.start), ..Subscriber::new(Default::default()) };
        recording
            .measure(&recording.source(&span).unwrap(), 1..2, &promise, Detail::default())
            .loss()
    }

    #[test]
    fn a_stall_shows_even_if_the_reference_shares_it_and_the_clocks_differ() {
        let seen =
            [(1, Some(-900), 90), (2, Some(110), 110), (3, Some(130), 160), (4, Some(190), 250)];
        assert_eq!(loss(&seen, &seen), 0.4);
    }

    #[test]
    fn a_write_that_only_a_probe_saw_is_part_of_the_truth() {
        assert_eq!(loss(&[(1, Some(90), 90)], &[(1, Some(90), 90), (2, Some(150), 160)]), 0.1);
    }

    #[test]
    fn a_deletion_that_arrives_late_does_not_outlast_the_next_write() {
        let seen = [(1, Some(90), 90), (2, None, 150), (3, Some(130), 150)];
        assert_eq!(loss(&seen, &seen), 0.2);
    }
}

//! One subscriber's copy of one item, judged against the source as time goes on.
//!
//! Both are step functions of time. The copy is judged for every stretch between two steps, not
//! at samples, so a stall counts for all the time that it lasts and a state that lasts no time
//! counts for nothing. A *violation* is an unbroken stretch of being missing or out of tolerance.

use std::ops::Range;

use driftless_overlay::model::{Bounds, Distance, Value};
use foldhash::HashMap;

use super::{
    Row,
    fields::FieldCopies,
    source::{Rank, Series, finite, plain},
};

/// The most bands remembered, about 50 MB. Past that they are all forgotten and found again.
const MAX_BANDS: usize = 800_000;

/// The times from which a copy is out of tolerance, if it is so now and if it will not be.
pub(super) const ALREADY: i64 = i64::MIN;
pub(super) const NEVER: i64 = i64::MAX;

/// An unbroken stretch in which a copy was missing or out of tolerance.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Violation {
    pub span: Range<i64>,
    /// The farthest that the copy was from the truth, if both were ever numbers.
    pub size: Option<f64>,
}

impl Violation {
    pub fn duration(&self) -> u64 {
        self.span.end.abs_diff(self.span.start)
    }
}

/// The value that a copy holds, and how it stands to the source's.
struct Held {
    value: Value,
    rank: Option<Rank>,
    /// The plain numbers that are close enough, if the value is one and a distance applies.
    band: Option<Range<Rank>>,
    /// The write that this is a copy of, if its version says so.
    write: Option<usize>,
    /// The source's latest write of this value, of those that have been passed.
    last_equal: Option<usize>,
}

/// A copy, and how far it has been judged.
pub(super) struct ItemCopy<'a> {
    item: usize,
    series: &'a Series,
    /// Everything before this time has been judged.
    now: i64,
    /// How many of the source's writes have been passed.
    passed: usize,
    held: Option<Held>,
    /// The violation that lasts until `now`.
    pub open: Option<Violation>,
    /// Present if the item has fields, or the tolerance is by field.
    pub fields: Option<Box<FieldCopies>>,
}

impl<'a> ItemCopy<'a> {
    /// An empty copy that is judged from `start`, which is not before the item's first write.
    pub fn new(
        (item, series): (usize, &'a Series),
        start: i64,
        bounds: &Bounds,
        is_traced: bool,
    ) -> Self {
        let passed = series.writes_until(start);
        let fields = (!series.fields.is_empty() || !bounds.is_bare())
            .then(|| Box::new(FieldCopies::new(series, bounds, is_traced)));
        Self { item, series, now: start, passed, held: None, open: None, fields }
    }

    /// Takes the value of `row` from now on. `write` is the write with the row's version.
    pub fn hold(&mut self, row: &Row, write: Option<usize>, bounds: &Bounds, bands: &mut Bands) {
        let series = self.series;
        self.held = row.value.as_ref().map(|value| {
            let rank =
                write.map(|write| series.ranks[write]).or_else(|| series.rank_of(Some(value)));
            let band = bounds
                .distance
                .and_then(|distance| bands.around(distance, (self.item, series), (value, rank)));
            let last_equal = rank
                .filter(|_| bounds.versions.is_some() || bounds.age.is_some())
                .and_then(|rank| series.last_write_of(rank, self.passed));
            Held { value: value.clone(), rank, band, write, last_equal }
        });
    }

    /// Judges the copy until `time`, and hands over each violation that ends before then.
    pub fn advance(&mut self, time: i64, bounds: &Bounds, mut ended: impl FnMut(Violation)) {
        while self.now < time {
            self.skip_covered(time, bounds);
            let end = self.pass_writes().min(time);
            let too_old_from = self.fields.as_mut().map_or(NEVER, |fields| {
                let copy = self.held.as_ref().map(|held| &held.value);
                fields.judge(copy, (self.series, self.passed), bounds, self.now..end)
            });
            let broken_from = self.broken_from(bounds, too_old_from).max(self.now);
            if broken_from > self.now
                && let Some(violation) = self.open.take()
            {
                ended(violation);
            }
            if broken_from < end {
                let size = self.error();
                let open = self.open.get_or_insert(Violation { span: broken_from..end, size });
                open.span.end = end;
                if size > open.size {
                    open.size = size;
                }
            }
            self.now = end;
        }
    }

    /// Runs through writes before `time` that stay within a plain distance, as nearly all do.
    fn skip_covered(&mut self, time: i64, bounds: &Bounds) {
        let Some(Held { band: Some(band), .. }) = &self.held else { return };
        if self.open.is_some()
            || *bounds != (Bounds { distance: bounds.distance, ..Bounds::default() })
        {
            return;
        }
        let Series { times, ranks, .. } = self.series;
        let current_and_next = ranks[self.passed - 1..].iter().zip(&times[self.passed..]);
        let skipped = current_and_next
            .take_while(|(rank, next)| band.contains(rank) && **next < time)
            .count();
        self.passed += skipped;
        self.now = self.now.max(times[self.passed - 1]);
    }

    /// Passes the writes made by now, and gives the time of the next.
    fn pass_writes(&mut self) -> i64 {
        while let Some(&time) = self.series.times.get(self.passed) {
            if time > self.now {
                return time;
            }
            if let Some(held) = &mut self.held
                && held.rank == Some(self.series.ranks[self.passed])
            {
                held.last_equal = Some(self.passed);
            }
            self.passed += 1;
        }
        i64::MAX
    }

    /// When the copy is out of tolerance from, if neither it nor the source changes.
    ///
    /// A tolerance by field times each field apart, and the first is too old from `field_too_old`.
    fn broken_from(&self, bounds: &Bounds, field_too_old: i64) -> i64 {
        let current = self.passed - 1;
        let (rank, truth) = (self.series.ranks[current], self.series.value_at(current));
        let Some(held) = &self.held else { return if truth.is_some() { ALREADY } else { NEVER } };

        let too_many_behind = bounds.versions.is_some_and(|limit| {
            let copied = held.write.or(held.last_equal);
            copied.is_none_or(|copied| current.saturating_sub(copied) as u64 > limit)
        });
        let is_covered = || truth.is_some_and(|truth| bounds.covers(&held.value, truth));
        if !bounds.is_bare() {
            return if too_many_behind || !is_covered() { ALREADY } else { field_too_old };
        }

        let too_far = bounds.distance.is_some_and(|distance| match &held.band {
            Some(band) if (rank as usize) < self.series.numbers.len() => !band.contains(&rank),
            _ => !truth.is_some_and(|truth| distance.covers(&held.value, truth)),
        });
        let too_different = bounds.share.is_some() && !is_covered();
        match (bounds.age, held.last_equal) {
            _ if too_far || too_different || too_many_behind => ALREADY,
            (None, _) => NEVER,
            (Some(_), None) => ALREADY,
            (Some(_), Some(equal)) if equal == current => NEVER,
            (Some(age), Some(equal)) => {
                self.series.times[equal + 1].saturating_add(age.as_nanos() as i64)
            }
        }
    }

    /// How far the copy is from the truth, if both are numbers.
    fn error(&self) -> Option<f64> {
        let copy = finite(self.held.as_ref().map(|held| &held.value))?;
        Some((finite(self.series.value_at(self.passed - 1))? - copy).abs())
    }
}

/// The *bands* found so far: which of an item's values are within a distance of a copy. All the
/// subscribers of a meter share them.
///
/// Prices move in whole cents, so a move of exactly the tolerance is the common case, and settling
/// one takes decimal arithmetic that costs as much as a thousand comparisons of ranks.
#[derive(Default)]
pub(super) struct Bands(HashMap<(Distance, u32, Rank), Range<Rank>>);

impl Bands {
    /// The ranks of the plain numbers that are within `distance` of `copy`, if it is one itself.
    ///
    /// `rank` is the copy's own, if the item ever had that value.
    fn around(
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

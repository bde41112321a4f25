//! The records that some tolerances all hold back, found without judging them one by one.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Bounds, Cell, Record, Template, Value, fixed::Span};
use crate::limits::MAX_RECORD_CELLS;

/// Records of one template: for each cell that a tolerance watches, the numbers that it may be. It
/// may safely be too narrow.
#[derive(Clone)]
pub(crate) struct RecordBand {
    template: Arc<Template>,
    /// By hole, apart from those that may be anything. A few are inline, which saves a miss of the
    /// processor's cache.
    watched: SmallVec<[(usize, Span); 4]>,
    /// A record that is held back. So is a cell that equals its own, which settles text.
    held: Value,
}

impl RecordBand {
    /// The band of some tolerances, each with a copy by which it [covers](Bounds::covers) `held`.
    /// There is none if a copy has another template, or a tolerance counts versions, time or leaves.
    pub fn new<'a>(
        held: &Value,
        copies: impl IntoIterator<Item = (&'a Bounds, &'a Value)>,
    ) -> Option<Self> {
        let template = held.record()?.template();
        let mut spans = [Span::ALL; MAX_RECORD_CELLS];
        for (bounds, copy) in copies {
            let copy = copy.record().filter(|copy| copy.template() == template)?;
            if (bounds.versions, bounds.share, bounds.shortest_age()) != (None, None, None) {
                return None;
            }
            let rules = bounds.rules_of(template).into_iter().map(|number| bounds.rule(number));
            for ((span, cell), rule) in spans.iter_mut().zip(copy.cells()).zip(rules) {
                let allowed = match (cell, rule.distance) {
                    _ if rule.holds_any => continue,
                    (Cell::Decimal(it), Some(far)) => Span::around(it.digits(), it.scale(), far),
                    _ => None,
                };
                *span = span.intersect(allowed.unwrap_or(Span::EMPTY));
            }
        }
        let watched = spans.into_iter().enumerate().filter(|(_, span)| *span != Span::ALL);
        Some(Self {
            template: Arc::clone(template),
            watched: watched.collect(),
            held: held.clone(),
        })
    }

    #[inline(never)]
    pub fn contains(&self, record: &Record) -> bool {
        *record.template() == self.template
            && self.watched.iter().all(|(hole, span)| {
                let number = record.decimal(*hole).and_then(|it| Span::of(it.digits(), it.scale()));
                number.is_some_and(|number| span.contains(number)) || self.is_held(record, *hole)
            })
    }

    #[inline(never)]
    fn is_held(&self, record: &Record, hole: usize) -> bool {
        self.held.record().is_some_and(|held| held.cell(hole) == record.cell(hole))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng, seq::IndexedRandom};

    use super::*;
    use crate::model::{Tolerance, part::Part};

    fn bounds(tolerance: &str) -> Bounds {
        tolerance.parse::<Tolerance>().unwrap().into()
    }

    fn tolerance(rng: &mut Rng) -> Bounds {
        let fields = ["a=", "b=", "/b/0=", "/b/*=", "/*/1/c=", "/a/below=", "*=", "*=", ""];
        let limits = ["0", "0.05", "0.1", "1%", "5", "any", "any", "1s", "diff:40%"];
        loop {
            let count = rng.random_range(1..4);
            let part = |_| [*fields.choose(rng).unwrap(), *limits.choose(rng).unwrap()].concat();
            if let Ok(it) = Vec::from_iter((0..count).map(part)).join(",").parse::<Tolerance>() {
                return it.into();
            }
        }
    }

    /// Changes one of four leaves, and returns their JSON. Now and then it has another template.
    fn write(rng: &mut Rng, leaves: &mut [&str; 4]) -> String {
        let near = ["5", "5.0", "5.00", "5.05", "4.95", "5.1", "5.06", "5.0500000000000007"];
        let others = ["5.05000000000000001", "505e-2", "10", "-0", "0", "null", "\"5\""];
        let from = if rng.random_ratio(1, 6) { &others[..] } else { &near[..] };
        leaves[rng.random_range(0..4)] = *from.choose(rng).unwrap();
        let ([a, b, c, d], key) = (leaves, if rng.random_ratio(1, 30) { "e" } else { "d" });
        format!(r#"{{"a":{a},"b":[{b},{{"c":{c}}}],"{key}":{d}}}"#)
    }

    #[test]
    fn cells_are_judged_as_trees_are_and_a_band_has_nothing_that_breaks_a_lane() {
        let as_tree = |value: &Value| Value::from_part(Part::parse(&value.to_string()).unwrap());
        let mut in_band = 0;
        for seed in 0..1500 {
            let (rng, mut leaves) = (&mut Rng::seed_from_u64(seed), ["5"; 4]);
            let first: Value = write(rng, &mut leaves).parse().unwrap();
            let lanes = (0..rng.random_range(1..3)).map(|_| (tolerance(rng), first.clone()));
            let (mut lanes, mut band) = (Vec::from_iter(lanes), None::<RecordBand>);
            for _ in 0..30 {
                let value: Value = write(rng, &mut leaves).parse().unwrap();
                let mut is_held = true;
                for (bounds, copy) in &mut lanes {
                    let owed = bounds.judge(&as_tree(copy), &as_tree(&value));
                    assert_eq!(bounds.judge(copy, &value), owed, "{bounds}: {copy} to {value}");
                    is_held &= owed == Some(<_>::default());
                    if owed.is_none() {
                        copy.clone_from(&value);
                    }
                }
                if band.as_ref().zip(value.record()).is_some_and(|(band, it)| band.contains(it)) {
                    assert!(is_held, "seed {seed}: {value}");
                    in_band += 1;
                } else {
                    band = RecordBand::new(&value, lanes.iter().map(|(it, copy)| (it, copy)));
                }
            }
        }
        assert!(in_band > 3000, "{in_band}");
    }

    #[test]
    fn a_band_reaches_exactly_as_far_as_the_tightest_tolerance() {
        let quote = |bid: &str, size: &str| -> Value {
            format!(r#"{{"bid":{bid},"size":{size},"venue":"N"}}"#).parse().unwrap()
        };
        let (copies, held) = ([quote("100", "1"), quote("100.12", "2")], quote("100.04", "3"));
        let lanes = [bounds("bid=0.05,size=any"), bounds("bid=0.1,*=any")];
        let band = RecordBand::new(&held, lanes.iter().zip(&copies)).unwrap();
        let has = |bid| band.contains(quote(bid, "null").record().unwrap());
        assert_eq!(["100.019", "100.02", "100.05", "100.051"].map(has), [false, true, true, false]);
    }
}

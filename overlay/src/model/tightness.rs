//! How much a lane is sent, as far as its text can tell. Trees rank their relays by it.
//!
//! A record's *loosest* rule comes first, because people loosen the field that changes most. On a day
//! of real quotes `0.05` is sent 277,882 updates, and `0.02,bid_size=5000,ask_size=5000` only 11,520.
//! Ties go to the tightest rule, and then to the mean of the rules over all places in a value. So a
//! lane that is tighter in some field, and looser in none, comes strictly first.

use std::{cmp::Ordering, fmt, str::FromStr, time::Duration};

use super::{
    Amount, Bounds, Distance, Field, Lane, ParseError, Rule, invalid, serde_as_text,
    tolerance::Bare,
};

/// A lane's place in one total order, tightest first.
///
/// Within a kind of limit that is the plain meaning, and between kinds it is a convention. Its text
/// is a bare lane, which is followed by the two offsets unless both are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tightness {
    /// The bare lane that has its loosest rule everywhere.
    loosest: Bare,
    /// How far the [`level`] of its tightest rule, and its [`mean_level`], are from those of `loosest`.
    offsets: (i32, i128),
}

/// Stands for `any` in a bare lane: the highest rung that a time can have.
const NEVER: Duration = Duration::from_secs(300_000_000);

/// The bits after the point in a [`mean_level`]: enough for a field that is twelve keys deep.
const FRACTION_BITS: u32 = 96;

impl Tightness {
    /// That of `bounds` which are on the ladder.
    pub(super) fn of(bounds: &Bounds) -> Self {
        let rules = || bounds.named.iter().map(|(_, rule)| *rule).chain([bounds.rest()]);
        let Rule { distance, age, .. } = rules().max_by_key(level).expect("the rest has a rule");
        let has_limit = distance.is_some() || bounds.versions.is_some() || bounds.share.is_some();
        let age = age.or((!has_limit).then_some(NEVER));
        let base = level(&Rule { distance, age, holds_any: false });
        let tightest = rules().map(|rule| level(&rule)).min().expect("the rest has a rule");
        Self {
            loosest: Bare { distance, age, ..Bare::of(bounds) },
            offsets: (tightest - base, mean_level(bounds) - (i128::from(base) << FRACTION_BITS)),
        }
    }

    /// The nearest that a bare lane has.
    pub(crate) fn to_bare(self) -> Self {
        Self { offsets: (0, 0), ..self }
    }

    fn key(&self) -> impl Ord {
        let Bare { distance, versions, age, share } = self.loosest;
        let every_write = versions == Some(0);
        (
            !every_write,
            (distance.is_none(), distance),
            (share.is_none(), share),
            (versions.is_none(), versions),
            (age.is_none(), age),
            self.offsets,
        )
    }
}

/// A rule's number among all that are on the ladder, tightest first.
fn level(rule: &Rule) -> i32 {
    let distance = match rule.distance {
        Some(Distance::Absolute(amount)) => amount.rung_number(),
        Some(Distance::Percent(amount)) => Amount::RUNGS + amount.rung_number(),
        None => 2 * Amount::RUNGS,
    };
    let rung_number = |age: Duration| Amount::new(age.as_micros() as u64, 0).rung_number();
    let age = rule.age.map_or(Amount::RUNGS, rung_number);
    (distance * (Amount::RUNGS + 1) + age) * 2 + i32::from(rule.holds_any)
}

/// The mean [`level`] over the places in a value, in fixed point.
///
/// Each field moves its share of the places from the level of the field around it to its own. A `*`
/// has half of what is above it and a key 1/256, so that the fields inside another never use up its
/// share. Two fields that overlap only in part, as `/a/*` and `/*/x` do, count as if they were apart.
fn mean_level(bounds: &Bounds) -> i128 {
    let change = |(number, (field, rule)): (usize, &(Field, Rule))| {
        let around = bounds.named[number + 1..].iter().find(|(other, _)| other.contains(field));
        let around = around.map_or(bounds.rest(), |(_, rule)| *rule);
        let halvings = field.wildcards() + 8 * (field.depth() - field.wildcards());
        i128::from(level(rule) - level(&around)) << FRACTION_BITS.saturating_sub(halvings as u32)
    };
    let rest = i128::from(level(&bounds.rest())) << FRACTION_BITS;
    rest + bounds.named.iter().enumerate().map(change).sum::<i128>()
}

impl Ord for Tightness {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl PartialOrd for Tightness {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for Tightness {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (lane, offsets) = text.split_once(';').unwrap_or((text, "0;0"));
        let offsets = (offsets.split_once(';'))
            .and_then(|(tightest, mean)| tightest.parse().ok().zip(mean.parse().ok()))
            .ok_or_else(|| invalid("rank", text, "expected a lane and two whole numbers"))?;
        Ok(Self { offsets, ..lane.parse::<Lane>()?.tightness() })
    }
}

impl fmt::Display for Tightness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (Bounds::from(self.loosest), self.offsets) {
            (lane, (0, 0)) => lane.fmt(f),
            (lane, (tightest, mean)) => write!(f, "{lane};{tightest};{mean}"),
        }
    }
}

serde_as_text!(Tightness);

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

    use super::*;

    fn lane(text: &str) -> Lane {
        text.parse().unwrap()
    }

    #[test]
    fn tolerances_for_quotes_rank_by_what_a_real_day_sends() {
        let order = [
            "0",
            "0.05",
            "0.02,bid_size=5000,ask_size=5000",
            "bid=0,ask=0,*=any",
            "bid=0.01,*=any",
            "bid=0.05,ask=0.05,*=any",
            "bid=0.05,*=any",
            "bid=0.1%,*=any",
            "*=any",
        ];
        assert!(order.map(|it| lane(it).tightness()).is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn a_bare_lane_is_its_own_text() {
        for text in ["0v", "0", "0.05,30s", "0.1%", "10v", "2s", "diff:5%", "1,diff:5%,9v,1s"] {
            assert_eq!(lane(text).tightness().to_string(), text);
        }
        assert_eq!(lane("3650d").bounds().age, Some(NEVER));
    }

    #[test]
    fn a_lane_that_is_tighter_somewhere_and_looser_nowhere_comes_strictly_first() {
        const FIELDS: [&str; 8] = ["*", "a", "b", "/a/x", "/a/y", "/a/x/y", "/b/*", "/b/*/price"];
        // A place under the rule of each field.
        const PLACES: [&str; 8] = ["c", "a", "b", "a/x", "a/y", "a/x/y", "b/0", "b/0/price"];
        // In each list, every limit is tighter than the next.
        const LIMITS: [&[&str]; 3] = [
            &["0", "1e-60", "0.05", "0.06", "9e60", "any"],
            &["0", "0.1% 1s", "0.1% 1m", "0.1%", "5%", "any"],
            &["0", "1 1us", "1us", "1s", "3650d", "any"],
        ];
        let parts = |field: &str, limits: &str| {
            Vec::from_iter(limits.split(' ').map(|limit| format!("{field}={limit}"))).join(",")
        };
        let (mut rng, mut compared) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
        for _ in 0..60 {
            let limits = LIMITS.choose(&mut rng).unwrap();
            let rules =
                Vec::from_iter(limits.iter().map(|it| lane(&parts("*", it)).bounds().rest()));
            let versions = if rng.random() { ",10v" } else { "" };
            let mut chosen = FIELDS.map(|_| limits.choose(&mut rng));
            // A walk of small changes, so that many of its lanes can be compared.
            let walk = Vec::from_iter((0..60).map(|_| {
                let at = rng.random_range(0..FIELDS.len());
                chosen[at] = limits.choose(&mut rng).filter(|_| at == 0 || rng.random());
                let named = FIELDS.iter().zip(chosen).filter_map(|(at, it)| Some(parts(at, it?)));
                let lane = lane(&(Vec::from_iter(named).join(",") + versions));
                let looseness = PLACES.map(|place| {
                    let rule = lane.bounds().rule_at(&Vec::from_iter(place.split('/')));
                    rules.iter().position(|it| *it == rule).unwrap()
                });
                (lane, looseness)
            }));
            for ((a, of_a), (b, of_b)) in walk.iter().flat_map(|a| walk.iter().map(move |b| (a, b)))
            {
                if of_a != of_b && of_a.iter().zip(of_b).all(|(a, b)| a <= b) {
                    assert!(a.tightness() < b.tightness(), "{a} is tighter than {b}");
                    compared += 1;
                }
            }
        }
        assert!(compared > 5000, "only {compared} pairs could be compared");
    }
}

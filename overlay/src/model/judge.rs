//! Judges a copy against the truth, each field by its own rule.
//!
//! The two are walked together, and only as deep as a named field leads. Below that one rule holds.

use smallvec::SmallVec;

use super::{
    Amount, Bounds, Distance, Leaves, Record, Rule, Sample, Template, Value, Version,
    compare::{changed, only_numbers_differ, parts_agree},
    field::{Member, members},
    links::links,
    part::{Part, Shape, pair},
};
use crate::limits::{MAX_RECORD_CELLS, MAX_TOLERANCE_FIELDS};

/// Some of a tolerance's rules, by their [numbers](Bounds::rule).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RuleSet(u128);

const _: () = assert!(MAX_TOLERANCE_FIELDS < u128::BITS as usize);

impl RuleSet {
    /// Whether it has the rule with this number.
    pub fn contains(self, number: usize) -> bool {
        self.0 >> number & 1 == 1
    }

    /// The numbers of its rules.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..(u128::BITS - self.0.leading_zeros()) as usize).filter(move |&it| self.contains(it))
    }
}

impl Bounds {
    /// Whether `copy` is near enough to `truth`, versions and age apart.
    ///
    /// A distance holds for each number, and any other change is too much, unless the tolerance is
    /// a share of leaves with no distance: that counts leaves of every kind. A link may stand
    /// for any number of leaves, so it counts as none, and a change of one is always too much.
    #[inline]
    pub fn covers(&self, copy: &Value, truth: &Value) -> bool {
        if !self.is_bare() {
            return self.judge_by_field(copy, truth).is_some();
        }
        self.is_within_share(copy, truth, || Leaves::between(copy, truth).changed)
            && match self.distance {
                Some(distance) => distance.covers(copy, truth),
                None => self.share.is_some() || only_numbers_differ(copy, truth, None),
            }
    }

    /// `None` unless it [covers](Self::covers) them. Otherwise, the rules with a time under which
    /// they differ, so that the truth must be sent within that time.
    #[inline]
    pub fn judge(&self, copy: &Value, truth: &Value) -> Option<RuleSet> {
        if !self.is_bare() {
            return self.judge_by_field(copy, truth);
        }
        self.covers(copy, truth).then(|| RuleSet((self.age.is_some() && copy != truth).into()))
    }

    #[inline]
    fn is_within_share(&self, copy: &Value, truth: &Value, changed: impl FnOnce() -> u64) -> bool {
        self.share.is_none_or(|percent: Amount| {
            let linked = links(truth);
            let all = u64::from(truth.part().summary().leaves) - linked.len() as u64;
            percent.times(all).is_none_or(|allowed| changed() * 100 <= allowed)
                && links(copy) == linked
        })
    }

    #[inline(never)]
    fn judge_by_field(&self, copy: &Value, truth: &Value) -> Option<RuleSet> {
        let mut walk = Walk { bounds: self, owed: RuleSet::default(), changed: 0 };
        if self.share.is_none()
            && let Some((template, mut cells)) = Record::differences(copy, truth)
        {
            let rules = self.rules_of(template);
            cells.try_for_each(|(hole, both)| {
                walk.compare(both.each_ref().map(Some), 0, &[], rules[hole])
            })?;
            return Some(walk.owed);
        }
        let (all, rest) = (Ahead::from_iter(0..self.named.len()), self.named.len());
        match copy.is_structured() || truth.is_structured() {
            true => walk.compare([Some(&copy.part()), Some(&truth.part())], 0, &all, rest)?,
            false if copy == truth => {}
            // As a part, a NaN would be text.
            false => walk.differ(rest, 1, |distance| only_numbers_differ(copy, truth, distance))?,
        }
        self.is_within_share(copy, truth, || walk.changed).then_some(walk.owed)
    }

    /// The number of the rule of each of a template's holes.
    pub(super) fn rules_of(&self, template: &Template) -> Rules {
        let (all, mut rules) = (Ahead::from_iter(0..self.named.len()), Rules::new());
        self.list_rules(template.tree(), 0, &all, self.named.len(), &mut rules);
        rules
    }

    fn list_rules(&self, part: &Part, depth: usize, ahead: &[usize], rule: usize, out: &mut Rules) {
        if let Shape::Decimal = part.shape() {
            return out.push(rule);
        }
        for (member, part) in members(part) {
            let (further, rule) = self.step(member, depth, ahead, rule);
            self.list_rules(part, depth + 1, &further, rule, out);
        }
    }

    /// Steps to a member of a place that is under `rule`. Returns the fields that lead below that
    /// member, and its rule.
    fn step(&self, member: Member, depth: usize, ahead: &[usize], rule: usize) -> (Ahead, usize) {
        let field = |number: usize| &self.named[number].0;
        let leading = ahead.iter().copied().filter(|&it| field(it).leads_to(depth, member));
        let (ending, further): (Ahead, Ahead) =
            leading.partition(|&it| field(it).depth() == depth + 1);
        (further, ending.first().copied().unwrap_or(rule))
    }

    /// Whether it limits nothing but age, which a reader can judge by itself.
    pub(crate) fn is_temporal(&self) -> bool {
        self.age.is_some()
            && self.named.is_empty()
            && (self.distance, self.versions, self.share) == (None, None, None)
    }

    /// Whether a reader's copy will do when the item has `value` at `version`, its age apart. A change
    /// of a link never does, since it changes which items are being read.
    pub(crate) fn admits(&self, copy: &Sample, value: &Value, version: Version) -> bool {
        let behind = version.get().saturating_sub(copy.version.get());
        let limits_values = self.distance.is_some() || self.share.is_some() || !self.is_bare();
        self.versions.is_none_or(|allowed| behind <= allowed)
            && (!limits_values || self.covers(&copy.value, value))
            && links(&copy.value) == links(value)
    }
}

/// The numbers of the fields that lead below the place that a walk has reached, in order.
type Ahead = SmallVec<[usize; 8]>;

type Rules = SmallVec<[usize; MAX_RECORD_CELLS]>;

/// What the copy and the truth have at one place.
type Both<'a> = [Option<&'a Part>; 2];

/// A comparison under way. Its methods return `None` once a rule is broken.
struct Walk<'a> {
    bounds: &'a Bounds,
    owed: RuleSet,
    /// The leaves that differ and that no field names.
    changed: u64,
}

impl Walk<'_> {
    /// Compares a place that is `depth` steps in, and under the rule `rule`.
    fn compare(&mut self, both: Both, depth: usize, ahead: &[usize], rule: usize) -> Option<()> {
        let [copy, truth] = both;
        let agree = |distance| copy.zip(truth).is_some_and(|(a, b)| parts_agree(a, b, distance));
        if copy == truth {
            return Some(());
        }
        let mut enter = |member, both| self.enter(member, both, depth, ahead, rule);
        match (copy.map(Part::shape), truth.map(Part::shape)) {
            _ if ahead.is_empty() => {}
            (Some(Shape::Record(a)), Some(Shape::Record(b))) => {
                return pair(a, b).try_for_each(|(key, a, b)| enter(Member::Key(key), [a, b]));
            }
            (Some(Shape::Array(a)), Some(Shape::Array(b))) => {
                return (0..a.len().max(b.len()))
                    .try_for_each(|at| enter(Member::Index(at), [a.get(at), b.get(at)]));
            }
            // It has come, gone or changed its type, and so has all that is in it.
            _ => {
                let gone =
                    copy.into_iter().flat_map(members).map(|(at, it)| (at, [Some(it), None]));
                let come =
                    truth.into_iter().flat_map(members).map(|(at, it)| (at, [None, Some(it)]));
                gone.chain(come).try_for_each(|(member, both)| enter(member, both))?;
            }
        }
        if agree(Some(Distance::ZERO)) {
            return Some(());
        }
        let is_counted = self.bounds.share.is_some() && ahead.is_empty();
        self.differ(rule, if is_counted { changed(copy, truth) } else { 1 }, agree)
    }

    /// Steps from a place to one of its members.
    fn enter(
        &mut self,
        member: Member,
        both: Both,
        depth: usize,
        ahead: &[usize],
        rule: usize,
    ) -> Option<()> {
        let (further, rule) = self.bounds.step(member, depth, ahead, rule);
        self.compare(both, depth + 1, &further, rule)
    }

    /// Applies a rule to a place where so many `leaves` differ. `agree` says whether only numbers do,
    /// and those within a distance if it is given one.
    fn differ(
        &mut self,
        rule: usize,
        leaves: u64,
        agree: impl FnOnce(Option<Distance>) -> bool,
    ) -> Option<()> {
        let Rule { distance, age, holds_any } = self.bounds.rule(rule);
        let is_counted = self.bounds.share.is_some() && rule == self.bounds.named.len();
        self.changed += if is_counted { leaves } else { 0 };
        self.owed.0 |= u128::from(age.is_some()) << rule;
        (holds_any || (is_counted && distance.is_none()) || agree(distance)).then_some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Tolerance;

    /// `None` if the truth is sent at once, and otherwise the seconds within which it is, if any.
    fn held(tolerance: &str, copy: &str, truth: &str) -> Option<Vec<u64>> {
        let bounds = Bounds::from(tolerance.parse::<Tolerance>().unwrap());
        let owed = bounds.judge(&copy.parse().unwrap(), &truth.parse().unwrap())?;
        Some(owed.iter().map(|rule| bounds.rule(rule).age.unwrap().as_secs()).collect())
    }

    #[test]
    fn each_field_is_held_to_its_own_part() {
        let copy = r#"{"bid":100.00,"size":300,"venue":"N"}"#;
        let (sent, never, within) = (None, Some(vec![]), |seconds| Some(vec![seconds]));
        for (tolerance, from, to, expected) in [
            ("bid=0.05,*=any", "100.00", "100.05", &never),
            ("bid=0.05,*=any", "100.00", "100.06", &sent),
            ("bid=0.05,*=any", "100.00", "null", &sent),
            ("bid=0.05,*=any", r#""bid":100.00,"#, "", &sent),
            ("bid=0.05,*=any", r#""size":300,"#, r#""new":[1],"#, &never),
            ("bid=0.05", "300", "301", &sent),
            ("bid=0.05", "300", "300.0", &never),
            ("0.02,size=5000", "300", "5300", &never),
            ("0.02,size=5000", "100.00", "100.03", &sent),
            ("bid=0.5,bid=1m,*=5m", "100.00", "100.50", &within(60)),
            ("bid=0.5,bid=1m,*=5m", "100.00", "100.51", &sent),
            ("bid=0.5,bid=1m,*=5m", "N", "P", &within(300)),
            ("bid=0.05,30s", "100.00", "100.01", &within(30)),
            ("bid=0.05,30s", "300", "9", &within(30)),
            ("bid=0.05,30s", "N", "P", &sent),
            ("bid=0.05,*=any,30s", "300", "9", &never),
            ("*=1s", copy, "true", &within(1)),
            ("diff:34%,size=any", r#"300,"venue":"N"#, r#"1,"venue":"P"#, &never),
            ("diff:33%,size=any", "N", "P", &sent),
        ] {
            let truth = copy.replace(from, to);
            assert_eq!(held(tolerance, copy, &truth), *expected, "{tolerance}: {truth}");
        }
    }

    #[test]
    fn a_star_stands_for_each_level_of_a_book_and_the_most_specific_wins() {
        let book = |levels: &str| format!(r#"{{"bids":[{levels}]}}"#);
        let copy = book(r#"{"price":9,"size":1},{"price":8,"size":1}"#);
        for (levels, is_held) in [
            (r#"{"price":9,"size":7},{"price":8.01}"#, true),
            (r#"{"price":9.01,"size":1},{"price":8,"size":1}"#, false),
            (r#"{"price":9},{"price":8},{"size":1}"#, true),
            (r#"{"price":9},{"price":8},{"price":7}"#, false),
            (r#"{"price":9},8"#, false),
        ] {
            let held = held("/bids/*/price=0.01,/bids/0/price=0,*=any", &copy, &book(levels));
            assert_eq!(held.is_some(), is_held, "{levels}");
        }
    }
}

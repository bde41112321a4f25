//! Whether one lane's promise includes another's. Unlike the order of lanes, this is no convention:
//! `0.05` and `0.1%` imply each other in neither direction.

use super::{Bounds, Distance, Field, Lane, Rule};

impl Lane {
    /// Whether a copy that is within this lane is always within `other`.
    pub fn implies(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.bounds(), other.bounds());
        if ours.versions == Some(0) || theirs.versions == Some(0) {
            return ours.versions == Some(0);
        }
        let is_rest_exact = ours.rest() == Rule::EXACT;
        let is_exact = is_rest_exact && ours.named.iter().all(|(_, rule)| *rule == Rule::EXACT);
        // A share is of the fields that are not named, so two compare only if those are the same.
        let keeps_share = match (ours.share, theirs.share) {
            (None, None) => true,
            (Some(our), Some(their)) => our <= their && ours.fields().eq(theirs.fields()),
            _ => is_exact,
        };
        // Each pair of rules that meet in some place does so in one of these.
        let shared = ours.fields().flat_map(|a| theirs.fields().filter_map(|b| a.intersection(b)));
        let mut places = ours.fields().chain(theirs.fields()).cloned().chain(shared);
        keeps_share
            && (is_exact || is_at_most(ours.versions, theirs.versions))
            && rule_implies(ours.rest(), theirs.rest())
            && places.all(|place| rule_implies(rule_of(ours, &place), rule_of(theirs, &place)))
    }
}

/// The rule of `place`, apart from what more specific fields say of parts of it.
fn rule_of(bounds: &Bounds, place: &Field) -> Rule {
    let named = bounds.named.iter().find(|(field, _)| field.contains(place));
    named.map_or(bounds.rest(), |(_, rule)| *rule)
}

fn rule_implies(ours: Rule, theirs: Rule) -> bool {
    let keeps_distance = match (ours.distance, theirs.distance) {
        (Some(Distance::Absolute(our)), Some(Distance::Absolute(their)))
        | (Some(Distance::Percent(our)), Some(Distance::Percent(their))) => our <= their,
        (_, their) => their.is_none(),
    };
    let keeps_others = theirs.holds_any || !ours.holds_any;
    ours == Rule::EXACT || (keeps_distance && keeps_others && is_at_most(ours.age, theirs.age))
}

/// Compares two limits, of which `None` is no limit.
fn is_at_most<T: Ord>(ours: Option<T>, theirs: Option<T>) -> bool {
    theirs.is_none_or(|their| ours.is_some_and(|our| our <= their))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn both_ways(a: &str, b: &str) -> [bool; 2] {
        let [a, b] = [a, b].map(|text| text.parse::<Lane>().unwrap());
        [a.implies(&b), b.implies(&a)]
    }

    #[test]
    fn a_lane_implies_those_that_are_no_tighter_anywhere() {
        for (tight, loose) in [
            ("0v", "0"),
            ("0", "10v"),
            ("0", "diff:5%"),
            ("0.01", "0.05"),
            ("0.05,30s", "0.05"),
            ("1s", "*=1s"),
            ("diff:1%", "diff:5%"),
            ("0.05", "bid=0.05,*=any"),
            ("bid=0.05", "0.05"),
            ("bid=0.01,ask=0.05,*=any", "bid=0.05,*=any"),
            ("/bids/*/price=0.01,*=any", "/bids/0/price=0.01,*=any"),
        ] {
            assert_eq!(both_ways(tight, loose), [true, false], "{tight} and {loose}");
        }
    }

    #[test]
    fn of_two_kinds_or_two_fields_neither_implies_the_other() {
        for (a, b) in [
            ("0.05", "0.1%"),
            ("0.05", "2s"),
            ("0.05", "diff:5%"),
            ("0.01", "0.05,10v"),
            ("bid=0.05,*=any", "ask=0.05,*=any"),
            ("bid=0.01,*=any", "0.05"),
        ] {
            assert_eq!(both_ways(a, b), [false, false], "{a} and {b}");
        }
    }
}

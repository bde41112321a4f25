//! Tolerances: how far a copy may be from the home's value.

use std::{
    fmt,
    hash::{Hash, Hasher},
    str::FromStr,
    time::Duration,
};

use super::{
    Amount, Bounds, Distance, Lane, ParseError, Rule,
    bounds::{Clause, join},
    invalid, serde_as_text,
};
use crate::limits::{MAX_LANE_BYTES, MAX_TOLERANCE_BYTES};

/// How far a subscriber's copy may be from the home's value.
///
/// | text | the copy is |
/// |---|---|
/// | `0` (the default) | equal: every change is sent, a repeat of the same value is not |
/// | `0.05` | within 0.05 of the home's value |
/// | `0.1%` | within 0.1% of its own magnitude |
/// | `10v` | at most 10 versions behind; `0v` sends every write |
/// | `2s` | at most that long out of date |
/// | `0.05,30s` | both: within 0.05 at once, and exact after at most 30 s |
/// | `diff:5%` | different in at most 5% of the leaves of its view |
///
/// Those hold for each number in an array or a record. Any other change is sent at once, except
/// under `diff:`, which counts leaves of every kind.
///
/// `FIELD=PART` gives a field its own distance, percentage or time, or `any`. A field is a top-level
/// key or a JSON Pointer in which a step may be `*`, and `*` alone is all that no other part names.
///
/// | text | the copy has |
/// |---|---|
/// | `bid=0.05,ask=0.05,*=any` | both prices within 0.05; other fields come along, and cause no update |
/// | `bid=0.05` | `bid` within 0.05, and all else exact |
/// | `temp=0.5,temp=1m,*=5m` | `temp` within 0.5, and exact after a minute; any other change within five |
/// | `/bids/*/price=0.01,*=any` | the price of each level within 0.01 |
///
/// It may name 64 fields, in 1,024 bytes. Two are equal if they differ only in spelling and order.
#[derive(Clone, Copy)]
pub struct Tolerance {
    bare: Bare,
    /// If any part has a field, the text of all the parts, in the order in which they were typed. It
    /// is held inline, so that the type is `Copy` and no tolerance from a peer is ever kept for good.
    text: [u8; MAX_TOLERANCE_BYTES],
    len: u16,
}

/// The limits of a tolerance that has only bare parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Bare {
    pub distance: Option<Distance>,
    pub versions: Option<u64>,
    pub age: Option<Duration>,
    pub share: Option<Amount>,
}

impl Bare {
    /// Leaves out whatever `bounds` say by field.
    pub fn of(&Bounds { distance, versions, age, share, .. }: &Bounds) -> Self {
        Self { distance, versions, age, share }
    }
}

impl From<Bare> for Bounds {
    fn from(Bare { distance, versions, age, share }: Bare) -> Self {
        Self { distance, versions, age, share, ..Self::default() }
    }
}

/// The parts of a tolerance, and what they come to.
pub(super) fn parse(text: &str) -> Result<(Vec<Clause>, Bounds), ParseError> {
    const EXAMPLE: &str = "for example 0.05,30s or bid=0.05,ask=0.1%,*=any";
    if text.len() > MAX_LANE_BYTES {
        return Err(too_long(text));
    }
    let mut clauses: Vec<Clause> = Vec::new();
    for part in text.split(',').map(str::trim) {
        let refuse = |why| {
            let part = Some(part).filter(|part| *part != text);
            let place = part
                .map(|it| format!("in the part {:?}, ", format!("{it:.60}")))
                .unwrap_or_default();
            invalid("tolerance", text, format!("{place}{why}; {EXAMPLE}"))
        };
        let clause: Clause = part.parse().map_err(refuse)?;
        if let Some(why) = clauses.iter().find_map(|earlier| clause.conflict(earlier)) {
            return Err(refuse(why));
        }
        clauses.push(clause);
    }
    let bounds = Bounds::of(&clauses).map_err(|why| invalid("tolerance", text, why))?;
    Ok((clauses, bounds))
}

/// The lane of what was `typed`, unless its own text would be too long to be read back.
pub(super) fn lane_of(bounds: Bounds, typed: &str) -> Result<Lane, ParseError> {
    let lane = Lane::from(bounds);
    let fits = lane.bounds().is_bare() || lane.to_string().len() <= MAX_LANE_BYTES;
    if fits { Ok(lane) } else { Err(too_long(typed)) }
}

fn too_long(text: &str) -> ParseError {
    let why = "a pointer with a `*` names many fields at once";
    invalid("tolerance", text, format!("it is over {MAX_TOLERANCE_BYTES} bytes in full; {why}"))
}

impl Tolerance {
    fn bare(bounds: &Bounds) -> Self {
        Self { bare: Bare::of(bounds), text: [0; _], len: 0 }
    }

    /// The nearest tolerance that has only bare parts and is no looser.
    pub(crate) fn to_bare(self) -> Self {
        use Distance::{Absolute, Percent};
        let bounds = Bounds::from(self);
        if bounds.is_bare() {
            return Self::bare(&bounds);
        }
        let distances = bounds.named.iter().filter_map(|(_, rule)| rule.distance);
        let distance = distances.chain(bounds.distance).reduce(|a, b| match (a, b) {
            (Absolute(_), Absolute(_)) | (Percent(_), Percent(_)) => a.min(b),
            _ => Distance::ZERO,
        });
        // A bare share would let the named fields change in any way.
        let distance = bounds.share.map_or(distance, |_| Some(Distance::ZERO));
        let (age, versions) = (bounds.shortest_age(), bounds.versions);
        match (distance, age, versions) {
            (None, None, None) => Self::default(),
            _ => Self::bare(&Bounds { distance, age, versions, ..Bounds::default() }),
        }
    }

    fn text(&self) -> Option<&str> {
        str::from_utf8(&self.text[..self.len.into()]).ok().filter(|text| !text.is_empty())
    }
}

impl From<&Tolerance> for Bounds {
    fn from(tolerance: &Tolerance) -> Self {
        let parsed = |text| parse(text).expect("it was parsed before").1;
        tolerance.text().map_or_else(|| tolerance.bare.into(), parsed)
    }
}

impl From<Tolerance> for Bounds {
    fn from(tolerance: Tolerance) -> Self {
        Self::from(&tolerance)
    }
}

impl PartialEq for Tolerance {
    fn eq(&self, other: &Self) -> bool {
        (self.bare, self.text()) == (other.bare, other.text())
            || Bounds::from(self) == Bounds::from(other)
    }
}

impl Eq for Tolerance {}

impl Hash for Tolerance {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Bounds::from(self).hash(state);
    }
}

impl Default for Tolerance {
    fn default() -> Self {
        Self::bare(&Bounds::default().with_rest(Rule::EXACT))
    }
}

impl FromStr for Tolerance {
    type Err = ParseError;

    fn from_str(typed: &str) -> Result<Self, ParseError> {
        let (clauses, bounds) = parse(typed)?;
        let mut tolerance = Self::bare(&bounds);
        if !clauses.iter().all(Clause::is_bare) {
            let text = join(clauses);
            lane_of(bounds, typed)?;
            if text.len() > MAX_TOLERANCE_BYTES {
                return Err(too_long(typed));
            }
            tolerance.text[..text.len()].copy_from_slice(text.as_bytes());
            tolerance.len = text.len() as u16;
        }
        Ok(tolerance)
    }
}

impl fmt::Display for Tolerance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.text() {
            Some(text) => f.pad(text),
            None => Bounds::from(self.bare).fmt(f),
        }
    }
}

serde_as_text!(Tolerance);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tolerances_print_as_they_are_typed() {
        for text in
            ["0", "0.05", "1200", "0.0000001", "0.1%", "0v", "10v", "2s", "0.05,30s", "diff:5%,1s"]
        {
            assert_eq!(text.parse::<Tolerance>().unwrap().to_string(), text);
        }
        assert_eq!("30s, 5e-2".parse::<Tolerance>().unwrap().to_string(), "0.05,30s");
    }

    #[test]
    fn a_tolerance_by_field_prints_in_its_own_order_and_equals_any_other_spelling() {
        let tolerance = |text: &str| text.parse::<Tolerance>().unwrap();
        let (typed, other) =
            (tolerance(" /bid = 5e-2, ask=1%, *=any"), tolerance("*=any,ask=1%,bid=0.05"));
        assert_eq!(typed.to_string(), "bid=0.05,ask=1%,*=any");
        assert_eq!(std::collections::HashSet::from([typed, other]).len(), 1);
        assert_ne!(typed, tolerance("bid=0.05,ask=1%"));
    }

    #[test]
    fn the_nearest_bare_tolerance_is_no_looser() {
        for (typed, bare) in [
            ("0.057,diff:5%", "0.057,diff:5%"),
            ("*=0.05", "0.05"),
            ("bid=0.05,ask=0.02,*=any", "0.02"),
            ("bid=0.05", "0"),
            ("bid=5,ask=1%,*=any", "0"),
            ("temp=0.5,temp=1m,*=5m,10v", "0.5,10v,1m"),
            ("bid=1,diff:5%", "0"),
            ("*=1s", "1s"),
            ("*=any", "0"),
        ] {
            assert_eq!(typed.parse::<Tolerance>().unwrap().to_bare().to_string(), bare, "{typed}");
        }
    }

    #[test]
    fn a_bad_part_is_named_with_its_fault_and_an_example() {
        for (part, fault) in [
            ("ask=", "a field takes"),
            ("ask=all", "a field takes"),
            ("ask=10v", "a field takes"),
            ("ask=-1", "negative"),
            ("=1", "no field"),
            ("ask", "a field's own limit"),
            ("any", "needs a field"),
            ("ask=1;size=2", "two `=`"),
            ("size*=1", "a whole step"),
            ("/a~=1", "~0"),
            ("/bid=1%", "two limits of one kind"),
            ("bid=any", "both a limit and `any`"),
            ("0.1", "both a limit and `any`"),
        ] {
            let message =
                format!("bid=1,*=any,{part}").parse::<Tolerance>().unwrap_err().to_string();
            let said = [&format!("in the part {part:?}"), fault, "for example"];
            assert!(said.iter().all(|it| message.contains(it)), "{message}");
        }
    }

    #[test]
    fn fields_and_length_have_limits() {
        let many = |count, key: &str| {
            Vec::from_iter((0..count).map(|it| format!("{key}{it}=0.05"))).join(",")
        };
        let error = |text: String| text.parse::<Tolerance>().unwrap_err().to_string();
        format!("{},30s", many(64, "sensor_")).parse::<Tolerance>().unwrap();
        assert!(error(many(65, "f")).contains("more than 64 fields"));
        assert!(
            [20, 2000].iter().all(|it| error(many(50, &"f".repeat(*it))).contains("1024 bytes"))
        );
    }

    #[test]
    fn a_bad_tolerance_is_named_in_its_error() {
        for text in [
            "",
            "-1",
            "nan",
            "inf",
            "1.5v",
            "5x",
            "0,05",
            "1s,2s",
            "1,",
            "%",
            "1e99",
            "diff:5",
            "diff:101%",
            "*=any,30s",
            "a=1s,*=5m,30s",
        ] {
            let message = text.parse::<Tolerance>().unwrap_err().to_string();
            assert!(message.contains(&format!("tolerance {text:?}")), "{message}");
        }
    }
}

//! The tolerances to try when the user names none.
//!
//! They begin at the typical move of each measure and widen from there. Time stamps, counters and
//! sizes cause no update under them, and every change of anything else does.

use std::iter;

use driftless_overlay::model::Field;

use super::{
    Candidate,
    profile::{Incidental, Kind, Profile},
};
use crate::fidelity::units::round_step;

/// The rungs to try, counted in steps of 1, 2, 5, 10 from a typical move.
const DISTANCE_RUNGS: [usize; 6] = [0, 1, 2, 3, 4, 5];
const PERCENT_RUNGS: [usize; 3] = [1, 3, 5];

/// For a feed with no measure.
const TIMES: [&str; 3] = ["*=1s", "*=10s", "*=1m"];

/// The most fields that are named beside a bare limit, which leaves room for long names.
const MAX_NAMED: usize = 16;

pub(super) struct Ladder {
    pub candidates: Vec<Candidate>,
    /// The fields that cause no update, each with what it was taken for.
    pub ignored: Vec<(String, Incidental)>,
}

struct Measure<'a> {
    name: &'a str,
    /// As a distance, and in percent.
    typical_move: [f64; 2],
    reaches_zero: bool,
}

struct Fields<'a> {
    measures: Vec<Measure<'a>>,
    ignored: Vec<(String, Incidental)>,
    /// Whether those are all the fields that there are.
    is_complete: bool,
}

impl Ladder {
    pub fn of(profile: &Profile) -> Self {
        let fields = Fields::of(profile);
        let mut candidates = vec!["0".parse().ok()];
        if !fields.ignored.is_empty() {
            candidates.push(fields.tolerance(|_| "0".into()));
        }
        if fields.measures.is_empty() {
            candidates.extend(TIMES.iter().filter(|_| profile.has_times).map(|it| it.parse().ok()));
        } else {
            let distance = |at| fields.tolerance(|it| rung(it.typical_move[0], at).to_string());
            candidates.extend(DISTANCE_RUNGS.map(distance));
            // Items may differ in scale, but a percentage is of no use near zero.
            if profile.items > 1 && !fields.measures.iter().any(|it| it.reaches_zero) {
                let percent =
                    |at| fields.tolerance(|it| format!("{}%", rung(it.typical_move[1], at)));
                candidates.extend(PERCENT_RUNGS.map(percent));
            }
        }
        Self { candidates: candidates.into_iter().flatten().collect(), ignored: fields.ignored }
    }
}

impl<'a> Fields<'a> {
    fn of(profile: &'a Profile) -> Self {
        let can_be_named = |name: &str| name.is_empty() || name.parse::<Field>().is_ok();
        let fields = profile.fields.iter().filter(|(name, _)| can_be_named(name));
        let fields: Vec<_> = fields.map(|(name, it)| (name, it, it.kind(name))).collect();
        // A record whose only numbers are counts and sizes is about those.
        let has_measure = fields.iter().any(|(.., kind)| *kind == Kind::Measure);
        let (mut measures, mut ignored) = (Vec::new(), Vec::new());
        for (name, behaviour, kind) in fields {
            let reaches_zero = behaviour.reaches_zero;
            let measure =
                behaviour.typical_move().map(|it| Measure { name, typical_move: it, reaches_zero });
            match kind {
                Kind::Measure => measures.extend(measure),
                Kind::Incidental(Incidental::Counter | Incidental::Size)
                    if !has_measure && measure.is_some() =>
                {
                    measures.extend(measure)
                }
                Kind::Incidental(what) => ignored.push((name.clone(), what)),
                Kind::State => {}
            }
        }
        let named = measures.iter().filter(|it| !it.name.is_empty()).count() + ignored.len();
        Self { measures, ignored, is_complete: named == profile.fields.len() }
    }

    /// The tolerance that gives each measure its `limit`. If they are too many to name, the one in
    /// the middle gives its limit to all.
    fn tolerance(&self, limit: impl Fn(&Measure) -> String) -> Option<Candidate> {
        let part = |it: &Measure| match it.name {
            "" => limit(it),
            name => format!("{name}={}", limit(it)),
        };
        let ignored = self.ignored.iter().map(|(name, _)| format!("{name}=any"));
        let mut parts: Vec<_> = self.measures.iter().map(part).collect();
        if self.is_complete && !self.ignored.is_empty() {
            parts.push("*=any".into());
        } else {
            parts.extend(ignored.clone());
        }
        parts.join(",").parse().ok().or_else(|| {
            let mut measures: Vec<_> = self.measures.iter().collect();
            measures.sort_by(|a, b| a.typical_move[0].total_cmp(&b.typical_move[0]));
            let bare = measures.get(measures.len() / 2).map(|it| limit(it));
            Vec::from_iter(bare.into_iter().chain(ignored.take(MAX_NAMED))).join(",").parse().ok()
        })
    }
}

/// The round number that is `steps` above the first to cover `typical`.
fn rung(typical: f64, steps: usize) -> f64 {
    // A move of a cent is a little more or less than 0.01 as a float.
    let first = round_step(typical * 0.999);
    let rung = iter::successors(Some(first), |rung| Some(round_step(rung * 1.5))).nth(steps);
    format!("{:.0e}", rung.unwrap_or(first)).parse().unwrap_or(first)
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;
    use crate::commands::publish::reader::Write;

    /// The ladder for a hundred writes of one item, given the JSON of each.
    fn ladder(value: impl Fn(u64) -> String) -> Vec<String> {
        let write = |at| Write {
            item: "feed/a".parse().unwrap(),
            value: value(at).parse().unwrap(),
            time: Some(SystemTime::UNIX_EPOCH),
        };
        let profile = Profile::of(&Vec::from_iter((0..100).map(write)));
        Ladder::of(&profile).candidates.into_iter().map(|it| it.text).collect()
    }

    #[test]
    fn it_starts_at_the_typical_move_of_a_number_at_any_scale() {
        let cents = ladder(|at| format!("182.0{}", at % 2));
        assert_eq!(cents, ["0", "0.01", "0.02", "0.05", "0.1", "0.2", "0.5"]);
        assert_eq!(ladder(|at| format!("{}", at * 3_000))[1..3], ["5000", "10000"]);
        assert_eq!(ladder(|at| format!("1.1042{}", at % 2))[1], "0.00001");
    }

    #[test]
    fn stamps_counters_and_sizes_are_told_by_how_they_change_and_states_stay_exact() {
        let record = |at: u64| {
            let (stamp, lots) = (1_700_000_000.5 + at as f64, 100 + at * 37 % 11 * 400);
            let text = format!(r#""b":"10:{at:02}","id":"{}","mode":"m{}""#, at * 7 % 13, at / 50);
            format!(
                r#"{{"a":{stamp},{text},"n":{at},"on":{},"q":{lots},"t":20.{}}}"#,
                at % 2,
                at % 2
            )
        };
        assert_eq!(ladder(record)[2], "t=0.1,a=any,b=any,id=any,n=any,q=any");
    }

    #[test]
    fn the_levels_of_a_book_share_a_part() {
        let book = |at| format!(r#"{{"bids":[{{"price":1.{},"size":{}}}]}}"#, at % 2, at % 3);
        assert_eq!(ladder(book)[1..3], ["/bids/*/price=0,*=any", "/bids/*/price=0.1,*=any"]);
    }

    #[test]
    fn too_many_fields_to_name_get_a_bare_limit_and_text_gets_times() {
        let wide = |at: u64| {
            let fields = Vec::from_iter((0..80).map(|field| format!(r#""f{field}":1.{}"#, at % 2)));
            format!(r#"{{{},"seq":{at}}}"#, fields.join(","))
        };
        assert_eq!(ladder(wide)[2], "0.1,seq=any");
        assert_eq!(ladder(|at| format!(r#""{}""#, at % 3)), ["0", "*=1s", "*=10s", "*=1m"]);
    }
}

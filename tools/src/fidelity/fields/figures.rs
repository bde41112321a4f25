//! What is reported of each field.

use driftless_overlay::model::{Distance, Field, Rule, format_duration};
use serde::Serialize;

use super::{ByField, FieldTally};

/// The digits of a float that survive a subtraction whatever its operands were rounded from.
const SURE_DIGITS: f64 = 14.0;

/// A field of one item, or of all that have it.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct FieldFigures {
    /// Its name, as a tolerance would spell it.
    pub field: String,
    /// The part of the tolerance that holds for it, if any does by itself.
    pub tolerance: Option<String>,
    /// The share of time in which it was missing or out of that part: a mean, if it is of many items.
    pub loss: f64,
    /// The farthest that a copy of it was from the truth, if it is a number.
    pub worst_error: Option<f64>,
    pub violations: u64,
    pub longest_ms: f64,
}

impl FieldFigures {
    /// The figures of each field of some items, each given with the time for which it was judged.
    /// Those that lost most come first.
    pub(in crate::fidelity) fn of<'a>(
        items: impl IntoIterator<Item = (&'a ByField<FieldTally>, u128)>,
    ) -> Vec<Self> {
        #[derive(Default)]
        struct Sum {
            tally: FieldTally,
            loss: f64,
            items: f64,
        }
        let mut sums = ByField::<Sum>::default();
        for (fields, judged) in items {
            for (steps, tally) in fields {
                let sum = sums.entry(steps.clone()).or_default();
                sum.tally.add(tally);
                sum.loss += tally.lost as f64 / judged as f64;
                sum.items += 1.0;
            }
        }
        let mut all = Vec::from_iter(sums.iter().map(|(steps, Sum { tally, loss, items })| Self {
            field: Field::of(steps).to_string(),
            tolerance: rule_text(tally.rule),
            loss: loss / items,
            worst_error: tally.worst_error.map(|error| in_decimal(error, tally.magnitude)),
            violations: tally.violations,
            longest_ms: tally.longest as f64 / 1e6,
        }));
        all.sort_by(|a, b| b.loss.total_cmp(&a.loss));
        all
    }
}

/// A difference of numbers up to `magnitude`, without the noise of floats: 182.27 less 182.22 is 0.05.
fn in_decimal(error: f64, magnitude: f64) -> f64 {
    let digits = SURE_DIGITS - (magnitude / error).log10().ceil();
    format!("{error:.*e}", digits.clamp(0.0, SURE_DIGITS) as usize).parse().unwrap_or(error)
}

/// A field's limits as they are typed, such as `0.5,1m` or `any`.
pub(in crate::fidelity) fn rule_text(Rule { distance, age, holds_any }: Rule) -> Option<String> {
    let distance = distance.map(|distance| match distance {
        Distance::Absolute(amount) => amount.to_string(),
        Distance::Percent(amount) => format!("{amount}%"),
    });
    let limits = distance.into_iter().chain(age.map(format_duration));
    limits
        .reduce(|distance, age| format!("{distance},{age}"))
        .or(holds_any.then(|| "any".to_owned()))
}

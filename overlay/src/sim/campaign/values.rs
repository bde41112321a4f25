//! The values that a trial writes: prices, and quotes whose fields move, come and go.

use rand::{RngExt, rngs::Xoshiro256PlusPlus};
use serde_json::{Value as Json, json};

use crate::model::Value;

/// A price within three cents of the last, if there was one.
fn step(last: Option<f64>, rng: &mut Xoshiro256PlusPlus) -> f64 {
    let cents = last.map_or(10_000.0, |price| (price * 100.0).round());
    (cents + f64::from(rng.random_range(-3..=3))) / 100.0
}

pub(super) fn next_price(last: Option<&Value>, rng: &mut Xoshiro256PlusPlus) -> Value {
    step(last.and_then(Value::as_f64), rng).into()
}

/// The last quote with one field changed, which is most often the size.
pub(super) fn next_quote(last: Option<&Value>, rng: &mut Xoshiro256PlusPlus) -> Value {
    let last = last.and_then(|it| it.to_string().parse().ok()).filter(Json::is_object);
    let mut quote = last.unwrap_or_else(|| json!({"bid": 100.0, "book": [100.0, 100.0]}));
    match rng.random_range(0..20) {
        0 => _ = quote.as_object_mut().expect("a record").remove("ask"),
        1 => quote["bid"] = Json::Null,
        2..5 => quote["bid"] = step(quote["bid"].as_f64(), rng).into(),
        5..8 => quote["ask"] = step(quote["ask"].as_f64(), rng).into(),
        8..10 => {
            let level = &mut quote["book"][rng.random_range(0..2_usize)];
            *level = step(level.as_f64(), rng).into();
        }
        _ => quote["size"] = (100 * rng.random_range(1..10_u32)).into(),
    }
    quote.to_string().parse().expect("it is JSON")
}

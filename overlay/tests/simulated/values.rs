//! Random structured values, and random changes to them.

use rand::{Rng, RngExt};
use serde_json::{Value as Json, json};

/// A value that nests at most `depth` deep, with every kind of leaf.
pub fn random(rng: &mut impl Rng, depth: usize) -> Json {
    let count = rng.random_range(0..7);
    match rng.random_range(if depth == 0 { 0..6 } else { 2..12 }) {
        0 => Json::Null,
        1 => json!(rng.random_bool(0.5)),
        2 | 3 => json!(rng.random_range(-3..4)),
        4 => json!(f64::from(rng.random_range(-20_000..20_000)) / 100.0),
        5 => json!("a \"naïve\"\n text ".repeat(count)),
        6..9 => (0..count).map(|_| random(rng, depth - 1)).collect(),
        _ => (0..count).map(|_| (key(rng), random(rng, depth - 1))).collect(),
    }
}

fn key(rng: &mut impl Rng) -> String {
    ["a", "b", "c", "", "long/key", "\"é\""][rng.random_range(0..6)].to_owned()
}

/// Changes, adds or removes something in `value`, which stays an array or a record if it is one.
pub fn mutate(rng: &mut impl Rng, value: &mut Json) {
    let choice = rng.random_range(0..8);
    match value {
        Json::Array(elements) => {
            let at = rng.random_range(0..=elements.len());
            match elements.get_mut(at) {
                Some(_) if choice == 0 => _ = elements.remove(at),
                Some(element) if choice == 1 => *element = random(rng, 1),
                Some(element) if choice > 2 => mutate(rng, element),
                _ => elements.insert(at, random(rng, 1)),
            }
        }
        Json::Object(fields) => {
            let key = key(rng);
            match fields.get_mut(&key) {
                Some(_) if choice == 0 => _ = fields.remove(&key),
                Some(field) if choice > 1 => mutate(rng, field),
                _ => _ = fields.insert(key, random(rng, 1)),
            }
        }
        Json::String(text) if choice > 1 => *text = text.replacen('ï', "\\", 1) + "!",
        Json::Number(number) if choice > 1 => {
            *value = json!(number.as_f64().unwrap_or(0.0).round() + f64::from(choice - 4) / 4.0);
        }
        _ => *value = random(rng, 1),
    }
}

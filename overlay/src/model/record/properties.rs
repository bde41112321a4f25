//! A record is the same value as the tree that is parsed from its JSON, on seeded random text.

use std::{collections::BTreeMap, fmt::Debug};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng, seq::IndexedRandom};
use serde::{Deserialize, de::DeserializeOwned};

use super::*;
use crate::{
    limits::{MAX_RECORD_BYTES, MAX_RECORD_CELLS},
    model::{Value, weight},
};

#[rustfmt::skip]
const LEAVES: [&str; 26] = [
    "0", "-0", "-0.0", "0.00", "1.50", "-0.05", "7", "300", "1e3", "1E+999", "0.30000000000000004",
    "288230376151711743", "288230376151711744", "-288230376151711744", "36893488147419103232",
    "0.000000000000000000000000000001", "0.0000000000000000000000000000001", "9007199254740993.0",
    "true", "false", "null", r#""""#, r#""é: ,]""#, r#""a""#, r#""\u0041""#, r#""a\"b""#,
];

/// JSON as a person might type it: spaced, with keys in any order, and some of them twice.
pub(crate) fn typed(rng: &mut Rng, depth: usize) -> String {
    let (count, is_array) = (rng.random_range(0..5), rng.random_ratio(1, 3));
    let mut member = |_| {
        let key = ["a", "b", "c", "d", "e", "", "é", "$link"].choose(rng).unwrap();
        let space = ["", "", " "].choose(rng).unwrap();
        let member = match rng.random_range(0..6) {
            0 if depth > 0 => typed(rng, depth - 1),
            0..3 => (f64::from(rng.random_range(-2000..2000)) / 100.0).to_string(),
            _ => LEAVES.choose(rng).unwrap().to_string(),
        };
        if is_array { space.to_string() + &member } else { format!("\"{key}\"{space}:{member}") }
    };
    let members = (0..count).map(&mut member).collect::<Vec<_>>().join(",");
    if is_array { format!("[{members}]") } else { format!("{{{members}}}") }
}

/// Adds, removes or changes one character.
fn damaged(rng: &mut Rng, text: &str) -> String {
    let mut all: Vec<_> = text.chars().collect();
    let at = rng.random_range(0..all.len());
    let new = "01.-e\"\\,:[]{} \n\0".chars().nth(rng.random_range(0..18));
    all.splice(at..at + rng.random_range(0..2), new);
    all.into_iter().collect()
}

#[test]
fn a_record_has_the_text_length_and_tree_that_the_parser_gives_and_broken_json_is_none() {
    let (rng, mut records) = (&mut Rng::seed_from_u64(1), 0);
    for round in 0..40_000 {
        let json = typed(rng, 2);
        let json = if round % 2 == 0 { json } else { damaged(rng, &json) };
        let Some(record) = Record::parse(&json) else { continue };
        let tree = Part::parse(&json).expect(&json);
        assert_eq!((record.text(), record.len()), (&*tree.json(), tree.bytes()), "{json}");
        assert_eq!(Record::parse(&json).unwrap().tree(), &tree, "{json}");
        assert!(Record::parse(record.text()).unwrap() == record, "{json}");
        assert_eq!(Template::parse(record.template.text()).as_ref(), Some(&*record.template));
        records += 1;
    }
    assert!(records > 10_000, "{records}");
}

#[test]
fn a_value_is_equal_to_the_same_json_however_either_is_held() {
    let (rng, hasher) = (&mut Rng::seed_from_u64(2), foldhash::fast::FixedState::default());
    let hash = |value: &Value| std::hash::BuildHasher::hash_one(&hasher, value);
    for _ in 0..5000 {
        let json = typed(rng, 1);
        let (a, Ok(b)) = (json.parse::<Value>().unwrap(), damaged(rng, &json).parse::<Value>())
        else {
            continue;
        };
        let tree = Value::from_part(Part::parse(&json).unwrap());
        assert_eq!((&a, hash(&a), weight(&a)), (&tree, hash(&tree), weight(&tree)));
        assert_eq!(tree, a);
        let is_same = a.to_string() == b.to_string();
        assert_eq!([a == b, tree == b], [is_same; 2], "{a} and {b}");
    }
}

#[test]
fn whatever_a_peer_sends_as_a_template_and_cells_reads_back_the_same_or_is_refused() {
    let (rng, mut taken) = (&mut Rng::seed_from_u64(3), 0);
    for _ in 0..40_000 {
        let Some(record) = Record::parse(&typed(rng, 2)) else { continue };
        let text = record.template.text();
        let text = if rng.random() { text.to_owned() } else { damaged(rng, text) };
        let Some(template) = Template::parse(&text) else { continue };
        let mut cells = Cells::default();
        let filled = (0..template.holes()).try_for_each(|_| {
            let (leaf, bits) = (LEAVES.choose(rng).unwrap(), rng.random::<i64>());
            match rng.random_range(0..4) {
                0 => cells.push_json(&damaged(rng, leaf)),
                1 => cells.push_json(leaf),
                _ => Decimal::from_bits(bits >> rng.random_range(0..64))
                    .map(|decimal| cells.push_decimal(decimal)),
            }
        });
        if filled.is_some() {
            let record = Record::new(template.into(), cells);
            assert_eq!(Part::parse(record.text()).unwrap().json(), record.text());
            assert!(Record::parse(record.text()).is_none_or(|read| read == record));
            taken += 1;
        }
    }
    assert!(taken > 5000, "{taken}");
}

#[test]
fn a_record_is_read_as_any_type_just_as_serde_json_reads_its_text() {
    #[derive(Debug, Deserialize)]
    #[expect(dead_code, reason = "it is compared as it is printed")]
    struct Fields<T> {
        a: Option<T>,
        b: Option<T>,
    }
    #[derive(Debug, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Letter {
        A,
    }
    fn is_read<T: DeserializeOwned + Debug>(record: &Record) -> bool {
        let shown = |read: serde_json::Result<T>| read.ok().map(|it| format!("{it:?}"));
        let expected = shown(serde_json::from_str(record.text()));
        assert_eq!(shown(record.deserialize()), expected, "{}", record.text());
        expected.is_some()
    }
    let checks = [
        is_read::<Fields<f64>>,
        is_read::<Fields<f32>>,
        is_read::<Fields<u8>>,
        is_read::<Fields<i64>>,
        is_read::<Fields<i128>>,
        is_read::<Fields<bool>>,
        is_read::<Fields<String>>,
        is_read::<Fields<Letter>>,
        is_read::<Fields<Value>>,
        is_read::<Fields<Fields<f64>>>,
        is_read::<Vec<Option<f64>>>,
        is_read::<(f64, serde_json::Value)>,
        is_read::<BTreeMap<String, f64>>,
        is_read::<serde_json::Value>,
    ];
    let (rng, mut reads) = (&mut Rng::seed_from_u64(4), checks.map(|_| 0));
    for record in (0..10_000).filter_map(|_| Record::parse(&typed(rng, 1))) {
        reads.iter_mut().zip(checks).for_each(|(reads, check)| *reads += u32::from(check(&record)));
    }
    assert!(reads.iter().all(|reads| *reads > 100), "{reads:?}");
}

#[test]
fn small_records_are_held_so_by_every_way_in_and_larger_ones_are_not() {
    let is_record = |json: &str| {
        let tree: serde_json::Value = serde_json::from_str(json).unwrap();
        let values = [
            json.parse().unwrap(),
            format!("\n{json}").parse().unwrap(),
            serde_json::from_str(json).unwrap(),
            Value::try_from(&tree).unwrap(),
            Value::from_compact(json).unwrap(),
        ];
        values.map(|value| value.record().is_some())
    };
    let array = |cells| format!("{:?}", vec![1.5; cells]).replace(' ', "");
    let text = |bytes: usize| format!("[\"{}\"]", "x".repeat(bytes - 2));
    let key = |bytes: usize| format!("{{\"{}\":1}}", "x".repeat(bytes - 6));
    let limits: [(fn(_) -> _, _); 3] =
        [(array, MAX_RECORD_CELLS), (text, MAX_RECORD_TEXT_BYTES), (key, MAX_RECORD_BYTES)];
    for (json, limit) in limits {
        assert_eq!([is_record(&json(limit)), is_record(&json(limit + 1))], [[true; 5], [false; 5]]);
    }
}

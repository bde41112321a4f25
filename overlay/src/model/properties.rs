//! Properties of trees, diffs and histories, on seeded random values.

#[path = "../../tests/simulated/values.rs"]
mod values;

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};
use serde_json::{Value as Json, json};

use self::values::{mutate, random};
use super::*;
use crate::limits::MAX_HISTORY;

fn value(json: &Json) -> Value {
    Value::from_serialize(json).unwrap()
}

/// One diff that does to `base` what `first` and then `second` do.
fn compose(first: &Diff, second: &Diff, base: &Value) -> Diff {
    Diff::between(base, &second.apply(&first.apply(base).unwrap()).unwrap()).unwrap()
}

fn diff_size(old: &Json, new: &Json) -> usize {
    let (old, new) = (value(old), value(new));
    let diff = Diff::between(&old, &new).unwrap();
    assert!(diff.apply(&old).unwrap() == new);
    diff.size()
}

#[test]
fn a_tree_keeps_the_spelling_of_numbers_and_knows_its_length() {
    let json = r#"{"\n\"":[0,-0,-0.0,0.00,1.50,-0.05,1E5,-9223372036854775808,0.30000000000000004],"é":{}}"#;
    let tree = json.parse::<Value>().unwrap().part();
    assert_eq!((tree.json().as_str(), tree.bytes()), (json, json.len()));
}

#[test]
fn diffs_lead_from_their_base_to_the_new_value_and_apply_to_nothing_else() {
    for seed in 0..300 {
        let rng = &mut Rng::seed_from_u64(seed);
        let mut json = json!([random(rng, 4), random(rng, 3)]);
        let (first, mut merged) = (value(&json), None::<Diff>);
        let mut copy = first.clone();
        for _ in 0..10 {
            for _ in 0..rng.random_range(0..4) {
                mutate(rng, &mut json);
            }
            let diff = Diff::between(&copy, &value(&json)).unwrap();
            let next = diff.apply(&copy).unwrap();
            let text = json.to_string();
            assert_eq!((weight(&next), next.to_string()), (text.len(), text), "seed {seed}");
            assert_eq!(diff.apply(&next).is_some(), next == copy, "seed {seed}");
            let all = merged.map_or(diff.clone(), |so_far| compose(&so_far, &diff, &first));
            assert_eq!(all.apply(&first).unwrap(), next, "seed {seed}");
            (copy, merged) = (next, Some(all));
        }
    }
}

#[test]
fn a_damaged_diff_gives_an_error_or_a_sound_value() {
    for seed in 0..3000 {
        let rng = &mut Rng::seed_from_u64(seed);
        let mut json = json!([random(rng, 3), random(rng, 3)]);
        let base = value(&json);
        (0..3).for_each(|_| mutate(rng, &mut json));
        let mut bytes = Diff::between(&base, &value(&json)).unwrap().as_bytes().to_vec();
        let at = rng.random_range(8..bytes.len());
        bytes[at] = rng.random();
        if let Some(result) = Diff::from_bytes(&bytes).apply(&base) {
            assert_eq!(result.to_string().parse(), Ok(result), "seed {seed}");
        }
    }
}

#[test]
fn a_large_diff_crosses_the_wire() {
    let [old, new] = [1, 2].map(|it| value(&json!([0, vec![it; 50_000]])));
    let mut frame = Vec::new();
    ciborium::into_writer(&Diff::between(&old, &new).unwrap(), &mut frame).unwrap();
    assert!(ciborium::from_reader::<Diff, _>(&frame[..]).unwrap().apply(&old).unwrap() == new);
}

#[test]
fn levels_that_come_and_go_in_a_book_do_not_resend_the_others() {
    let mut levels: Vec<_> = (0..5000).map(|at| json!([100_000 - at * 10, 300])).collect();
    let old = json!({ "bids": levels });
    levels.insert(2, json!([99_985, 100]));
    levels.remove(1000);
    levels.insert(3000, json!([70_005, 100]));
    levels[4000][1] = json!(200);
    levels.pop();
    assert!(diff_size(&old, &json!({ "bids": levels })) < 90);
}

#[test]
fn one_percent_of_changes_costs_under_three_whatever_the_members() {
    let rng = &mut Rng::seed_from_u64(1);
    for (range, run) in [(2, 1), (2, 200), (10, 1), (1000, 1), (1 << 30, 1), (1 << 30, 50)] {
        let old: Vec<u32> = (0..20_000).map(|_| rng.random_range(0..range)).collect();
        let mut new = old.clone();
        for _ in 0..200 / run {
            let start = rng.random_range(0..new.len() - run);
            new[start..start + run].fill_with(|| rng.random_range(0..range));
        }
        let (old, new) = (json!(old), json!(new));
        assert!(
            diff_size(&old, &new) * 100 < old.to_string().len() * 3,
            "{range} in runs of {run}"
        );
    }
    let text: String = (0..20_000).map(|_| rng.random_range('a'..='é')).collect();
    let edited = format!("new {}", text.replacen('q', "\"", 20));
    assert!(diff_size(&json!(text), &json!(edited)) < 200);
}

#[test]
fn a_history_has_each_value_as_far_back_as_it_reaches() {
    let rng = &mut Rng::seed_from_u64(1);
    let mut json = json!({ "rows": (0..200).map(|_| random(rng, 2)).collect::<Vec<_>>() });
    let mut past = vec![value(&json)];
    let mut history = History::new(0.into(), value(&json));
    for version in 1..=100 {
        mutate(rng, &mut json["rows"]);
        past.push(value(&json));
        history.record(version.into(), value(&json));
    }
    for (version, old) in (0..).zip(&past) {
        let is_in_reach = version >= 100 - MAX_HISTORY as u64;
        assert_eq!(history.at(version.into()).as_ref(), is_in_reach.then_some(old));
    }
    history.record(101.into(), value(&json!({ "rows": vec![7; 500] })));
    assert_eq!(history.at(100.into()), None);
}

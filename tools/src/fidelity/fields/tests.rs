//! Records worked out on paper, and a slow model that each field's loss must agree with.

use driftless_overlay::model::Timestamp;
use proptest::prelude::*;
use serde_json::{Map, Value as Json, json};

use crate::{
    fidelity::{
        Detail, Figures, Row, measure,
        tests::{SECOND, rows, source_of, subscriber},
    },
    limits::MAX_TRACKED_FIELDS,
};

/// The item's loss, and each field's name, part, loss and worst error, those that lost most first.
fn judged(tolerance: &str, source: Vec<Row>, seen: &[Row]) -> (f64, Vec<Json>) {
    let source = source_of(&[source]);
    let measured = measure(&source, subscriber(tolerance), seen, Detail::default());
    let Figures { loss, fields, .. } = Figures::new(&source, &measured);
    (
        loss,
        fields.iter().map(|it| json!([it.field, it.tolerance, it.loss, it.worst_error])).collect(),
    )
}

#[test]
fn each_field_is_judged_by_its_own_distance() {
    let source = r#"0={"bid":182.22,"ask":5,"size":1} 2={"bid":182.27,"ask":7,"size":9}
                    6={"bid":182.22,"ask":5,"size":4} 10={"bid":0}"#;
    let (loss, fields) = judged("bid=0.05,ask=1,*=any", rows(source), &rows(source)[..1]);
    let expected = [
        json!(["ask", "1", 0.4, 2.0]),
        json!(["bid", "0.05", 0.0, 0.05]),
        json!(["size", "any", 0.0, 8.0]),
    ];
    assert_eq!((loss, fields), (0.4, expected.into()));
}

#[test]
fn a_fields_time_runs_from_when_that_field_left_its_value() {
    let source = r#"0={"t":1,"s":"a"} 1={"t":1,"s":"b"} 4={"t":1.2,"s":"b"} 10={"t":1.2,"s":"b"}"#;
    let (loss, fields) = judged("t=0.5,t=2s,*=8s", rows(source), &rows(source)[..1]);
    let expected = [json!(["t", "0.5,2s", 0.4, 0.2]), json!(["s", "8s", 0.1, null])];
    assert_eq!((loss, fields), (0.4, expected.into()));
}

#[test]
fn no_part_holds_back_a_first_value_or_a_deletion() {
    for tolerance in ["*=1h", "*=any"] {
        for value in ["7", r#"{"a":1}"#] {
            let source = rows(&format!("0={value} 4=- 6={value} 10={value}"));
            let seen = rows(&format!("1={value} 5=- 7={value}"));
            assert_eq!(judged(tolerance, source, &seen).0, 0.3, "{tolerance} {value}");
        }
    }
}

#[test]
fn a_time_for_all_fields_holds_for_a_bare_value_too() {
    let source = rows(r#"0="a" 3="b" 10="b""#);
    assert_eq!(judged("*=2s", source, &rows(r#"0="a" 8="b""#)), (0.3, vec![]));
}

#[test]
fn a_list_that_gains_its_first_level_is_judged_by_the_part_for_its_levels() {
    let source = rows(r#"0={"bids":[]} 2={"bids":[{"size":1}]} 10=-"#);
    assert_eq!(judged("/bids/*=any,*=1s", source.clone(), &source[..1]).0, 0.0);
    assert_eq!(judged("/bids/*/size=5,*=any", source.clone(), &source[..1]).0, 0.8);
}

#[test]
fn a_field_past_those_that_have_figures_still_counts_for_its_item() {
    let grid = |others: u8, last: u8| format!("[{}{last}]", format!("{others},").repeat(2000));
    let source = rows(&format!("0={} 2={} 10=-", grid(0, 0), grid(1, 1)));
    let (loss, fields) = judged("/2000=3s,*=1h", source.clone(), &source[..1]);
    assert_eq!((loss, fields.len()), (0.5, MAX_TRACKED_FIELDS));
}

const KEYS: [&str; 3] = ["a", "b", "c"];
const SECONDS: i64 = 30;

type Step = (i64, [Option<i64>; 3]);

/// Records at rising seconds from 0, in which any field may be absent.
fn any_steps() -> impl Strategy<Value = Vec<Step>> {
    let record = prop::array::uniform3(prop::option::weighted(0.9, 0..4_i64));
    prop::collection::vec((0..SECONDS, record), 1..20).prop_map(|mut steps| {
        steps.sort_by_key(|(second, _)| *second);
        steps[0].0 = 0;
        steps
    })
}

fn as_rows(steps: &[Step]) -> Vec<Row> {
    let row = |(second, record): &Step| {
        let fields =
            KEYS.iter().zip(record).filter_map(|(key, it)| Some((key.to_string(), json!((*it)?))));
        let value = Json::Object(Map::from_iter(fields)).to_string().parse().unwrap();
        Row::new(0, Timestamp(second * SECOND), value)
    };
    steps.iter().map(row).collect()
}

/// Whether a field is out of its distance or its seconds just after `now`, from the definitions.
fn is_broken(
    limits: (Option<u64>, Option<i64>),
    key: usize,
    [source, seen]: [&[Step]; 2],
    now: i64,
) -> bool {
    let past = &source[..source.partition_point(|step| step.0 <= now)];
    let (truth, copy) =
        (past[past.len() - 1].1[key], seen.iter().rfind(|it| it.0 <= now).unwrap().1[key]);
    let is_near = |limit| copy.zip(truth).is_some_and(|(a, b)| a.abs_diff(b) <= limit);
    let equal = past.iter().rposition(|step| step.1[key] == copy);
    let is_fresh = |age| equal.is_some_and(|equal| now < past[equal + 1].0 + age);
    copy != truth && !(limits.0.is_none_or(is_near) && limits.1.is_none_or(is_fresh))
}

proptest! {
    #[test]
    fn each_field_agrees_with_a_check_of_every_second(
        mut source in any_steps(),
        seen in any_steps(),
        limits in prop::array::uniform3((prop::option::of(0..3_u64), prop::option::of(1..9_i64))),
    ) {
        source.push((SECONDS, [Some(0); 3]));
        let parts = KEYS.iter().zip(limits).map(|(key, limits)| match limits {
            (Some(distance), Some(age)) => format!("{key}={distance},{key}={age}s"),
            (Some(distance), None) => format!("{key}={distance}"),
            (None, Some(age)) => format!("{key}={age}s"),
            (None, None) => format!("{key}=any"),
        });
        let (loss, fields) = judged(&Vec::from_iter(parts).join(","), as_rows(&source), &as_rows(&seen));

        let share = |keys: &[usize]| {
            let is_lost = |now: &i64| keys.iter().any(|&key| is_broken(limits[key], key, [&source, &seen], *now));
            (0..SECONDS).filter(is_lost).count() as f64 / SECONDS as f64
        };
        prop_assert_eq!(loss, share(&[0, 1, 2]));
        for (key, name) in KEYS.into_iter().enumerate() {
            let field = fields.iter().find(|field| field[0] == name).unwrap();
            prop_assert_eq!(&field[2], share(&[key]), "{}", name);
        }
    }
}

//! Cases worked out on paper, and a slow model that the meter must agree with on any input.

use driftless_overlay::model::{Bounds, Timestamp, Tolerance, Value};
use proptest::prelude::*;

use super::*;

pub(super) const SECOND: i64 = 1_000_000_000;

/// Rows of item 0 from `second=value` pairs. `-` is a deletion, and `#n` adds a version.
pub(super) fn rows(text: &str) -> Vec<Row> {
    let row = |pair: &str| {
        let (second, rest) = pair.split_once('=').unwrap();
        let (value, version) = rest.split_once('#').map_or((rest, None), |(a, b)| (a, Some(b)));
        Row {
            item: 0,
            time: Timestamp(second.parse::<i64>().unwrap() * SECOND),
            value: (value != "-").then(|| value.parse().unwrap()),
            version: version.map(|version| version.parse::<u64>().unwrap().into()),
        }
    };
    text.split_whitespace().map(row).collect()
}

pub(super) fn source_of(items: &[Vec<Row>]) -> Source {
    let mut source = SourceBuilder::default();
    for (index, rows) in items.iter().enumerate() {
        let item = source.item(&format!("item{index}"));
        rows.iter().for_each(|row| source.push(Row { item, ..row.clone() }).unwrap());
    }
    source.build()
}

pub(super) fn subscriber(tolerance: &str) -> Subscriber {
    Subscriber::new(tolerance.parse().unwrap())
}

fn measured(tolerance: &str, source: &str, seen: &str) -> Measurement {
    measure(&source_of(&[rows(source)]), subscriber(tolerance), &rows(seen), Detail::default())
}

fn loss(tolerance: &str, source: &str, seen: &str) -> f64 {
    measured(tolerance, source, seen).loss()
}

/// Each amount to the nearest `unit`, as often as it occurred.
fn listed(distribution: &Distribution, unit: f64) -> Vec<u64> {
    let repeated =
        |(amount, count): (f64, u64)| vec![(amount / unit).round() as u64; count as usize];
    distribution.amounts().flat_map(repeated).collect()
}

fn seconds(distribution: &Distribution) -> Vec<u64> {
    listed(distribution, 1e3)
}

#[test]
fn a_copy_is_lost_while_it_is_missing_or_too_far() {
    let measured = measured("0.5", "0=10 2=10.4 4=11 5=12 10=12", "1=10 7=12");
    assert_eq!(measured.loss(), 0.4);
    assert_eq!(seconds(&measured.violations()), [1, 3]);
    assert_eq!(listed(&measured.violation_sizes(), 0.01), [200]);
    assert_eq!((measured.source_updates(), measured.seen_updates()), (5, 2));
}

#[test]
fn a_move_of_exactly_the_tolerance_loses_nothing() {
    assert_eq!(loss("0.01", "0=100.00 1=100.01 2=99.99 3=100.02 4=100", "0=100"), 0.25);
    assert_eq!(loss("10%", "0=100 1=110 2=90 3=89.9 4=100", "0=100"), 0.25);
}

#[test]
fn a_stall_is_one_violation_that_lasts_to_the_end() {
    let measured = measured("0", "0=1 1=2 2=3 3=4 4=5 10=6", "0=1");
    assert_eq!((measured.loss(), seconds(&measured.violations())), (0.9, vec![9]));
}

#[test]
fn a_state_that_lasts_no_time_neither_starts_nor_ends_a_violation() {
    assert_eq!(measured("0", "0=1 5=9 5=1 10=1", "0=1").violations().count(), 0);
    assert_eq!(seconds(&measured("0", "0=1 2=2 5=3 10=3", "0=1 5=2").violations()), [8]);
}

#[test]
fn a_time_tolerance_runs_from_when_the_source_left_the_value() {
    assert_eq!(loss("2s", "0=1 3=2 4=3 10=3", "0=1 8=3"), 0.3);
    assert_eq!(loss("2s", "0=1 3=2 4=1 5=2 10=2", "0=1"), 0.3);
    assert_eq!(loss("2s", "0=1 1=2 10=2", "0=1 6=1"), 0.7);
    assert_eq!(loss("2s", "0=1 10=1", "0=7"), 1.0);
}

#[test]
fn a_version_tolerance_counts_the_writes_missed() {
    assert_eq!(loss("1v", "0=1 2=2 4=3 10=3", "0=1 7=3"), 0.3);
    assert_eq!(loss("0v", "0=1#1 4=1#2 10=1#3", "0=1#1 5=1#2"), 0.1);
    assert_eq!(loss("1v", "0=1#1 4=2#5000 10=2#5001", "0=1#1"), 0.0);
}

#[test]
fn every_part_of_a_tolerance_must_hold() {
    assert_eq!(loss("1,3s", "0=5 1=5.5 6=9 10=9", "0=5 5=5.5 8=9"), 0.3);
}

#[test]
fn other_values_and_deletions_must_be_equal() {
    assert_eq!(loss("5", r#"0="a" 2="b" 4=[1] 10=[1]"#, r#"0="a" 3="b" 4=[1]"#), 0.1);
    assert_eq!(loss("5", "0=1 2=- 6=1 10=1", "0=1 3=- 8=1"), 0.3);
    assert_eq!(loss("1", "0=9007199254740993 5=9007199254740994 10=0", "0=9007199254740992"), 0.5);
}

#[test]
fn each_item_is_judged_from_its_own_first_row_to_the_last_row_of_any() {
    let source = source_of(&[rows("0=1"), rows("6=1 10=1"), rows("10=1")]);
    let seen = [Row { item: 0, ..rows("1=1").remove(0) }, Row { item: 1, ..rows("8=1").remove(0) }];
    let figures =
        Figures::new(&source, &measure(&source, subscriber("0"), &seen, Detail::default()));
    assert_eq!(figures.items.iter().map(|item| item.loss).collect::<Vec<_>>(), [0.1, 0.5]);
    assert_eq!(figures.loss, 0.3);
}

#[test]
fn a_subscriber_is_judged_only_on_its_items_and_while_it_is_there() {
    let source = source_of(&[rows("0=1#1 1=2#2 5=3#3 9=4#4 20=4#5"), rows("0=1")]);
    let mut meter = Meter::new(&source, Detail::default());
    let from = Some(Timestamp(3 * SECOND));
    let visitor = meter.join(Subscriber { items: Some(vec![0]), from, ..subscriber("0") });
    rows("4=2#2 7=3#3").iter().for_each(|row| meter.see(visitor, row));
    assert_eq!(meter.leave(visitor, Timestamp(8 * SECOND)), Some(0.6));

    let measured = meter.finish();
    assert_eq!((measured.loss(), measured.source_updates()), (0.6, 2));
    assert_eq!(seconds(&measured.latency()), [2], "a first value is not a late one");
}

impl Measurement {
    /// Adds the figures of another meter's subscribers.
    fn merge(&mut self, other: Self) {
        self.subscribers += other.subscribers;
        self.latency.histograms.extend(other.latency.histograms);
        self.violation.histograms.extend(other.violation.histograms);
        self.size.histograms.extend(other.size.histograms);
        other.items.iter().enumerate().for_each(|(item, tally)| self.add(item, tally, None));
    }
}

#[test]
fn merged_measurements_are_those_of_one_meter() {
    let source = source_of(&[rows("0=1#1 4=2#2 10=2#3")]);
    let detail = Detail { intervals: true, report: true };
    let streams = [rows("0=1#1 5=2#2"), rows("0=1#1 7=2#2")];
    let mut meter = Meter::new(&source, detail);
    for stream in &streams {
        let id = meter.join(subscriber("0"));
        stream.iter().for_each(|row| meter.see(id, row));
    }
    let [mut merged, other] = streams.map(|seen| measure(&source, subscriber("0"), &seen, detail));
    merged.merge(other);

    let json = |measured| serde_json::to_string(&Figures::new(&source, measured)).unwrap();
    assert_eq!(json(&merged), json(&meter.finish()));
    assert_eq!((merged.loss(), seconds(&merged.violations())), (0.2, vec![1, 3]));
}

#[test]
fn repeated_values_do_not_shorten_the_latency_of_a_delayed_copy() {
    let measured = measured("0", "0=1 1=2 2=1 3=1 4=2 5=1", "3=1 4=2 5=1 6=1 7=2 8=1");
    assert_eq!(seconds(&measured.latency()), [3; 6]);
}

#[test]
fn a_row_that_could_copy_several_writes_or_none_has_no_latency() {
    let measured = measured("0", "0=1 1=2 2=1 3=2 6=5 10=5", "4=2 5=7 8=5");
    assert_eq!(seconds(&measured.latency()), [2]);
}

/// Whether the copy is out of tolerance just after `time`, straight from the definitions.
fn is_broken(bounds: &Bounds, source: &[Row], seen: &[Row], time: i64) -> bool {
    let past = &source[..source.partition_point(|row| row.time.0 <= time)];
    let truth = &past[past.len() - 1].value;
    let Some(copy) = seen.iter().rfind(|row| row.time.0 <= time).and_then(|row| row.value.as_ref())
    else {
        return truth.is_some();
    };
    let equal = past.iter().rposition(|row| row.value.as_ref() == Some(copy));
    let since = equal.map(|equal| &past[equal + 1..]);
    let fresh =
        |age: i64| since.is_some_and(|s| s.first().is_none_or(|row| time < row.time.0 + age));
    !(bounds.distance.is_none_or(|limit| truth.as_ref().is_some_and(|t| limit.covers(copy, t)))
        && bounds.versions.is_none_or(|limit| since.is_some_and(|s| s.len() as u64 <= limit))
        && bounds.age.is_none_or(|age| fresh(age.as_nanos() as i64)))
}

fn any_rows() -> impl Strategy<Value = Vec<Row>> {
    let value = prop_oneof![
        12 => (-4..8).prop_map(|cents| Some(Value::from(f64::from(cents) / 100.0))),
        1 => prop::sample::select(vec![None, Some("a".into()), Some(f64::NAN.into()), Some(0.into())]),
    ];
    prop::collection::vec((0..40_i64, value), 1..40).prop_map(|mut rows| {
        rows.sort_by_key(|(second, _)| *second);
        let row = |(second, value)| Row {
            item: 0,
            time: Timestamp(second * SECOND),
            value,
            version: None,
        };
        rows.into_iter().map(row).collect()
    })
}

proptest! {
    #[test]
    fn the_meter_agrees_with_a_check_of_every_second(
        source in any_rows(),
        seen in any_rows(),
        tolerance in prop::sample::select(&["0", "0.02", "50%", "0v", "3v", "4s", "0.03,5s,6v"][..]),
    ) {
        let bounds = tolerance.parse::<Tolerance>().unwrap().into();
        let span = source[0].time.0..source[source.len() - 1].time.0;
        let broken: Vec<_> =
            span.step_by(SECOND as usize).map(|time| is_broken(&bounds, &source, &seen, time)).collect();
        let stretches = broken.split(|broken| !broken).filter(|stretch| !stretch.is_empty());
        let mut expected: Vec<_> = stretches.map(|stretch| stretch.len() as u64).collect();
        expected.sort_unstable();

        let measured = measure(&source_of(&[source]), subscriber(tolerance), &seen, Detail::default());
        let lost = expected.iter().sum::<u64>() as f64;
        prop_assert_eq!(measured.loss(), lost / broken.len().max(1) as f64);
        prop_assert_eq!(seconds(&measured.violations()), expected);
    }
}

//! `driftless fidelity` on files: its figures, its outputs, and what it refuses.

use std::{env, fmt::Write, fs, process::Command};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Finished, run};

/// A's copy is missing for 1 s and too far off for 3 s of 10. B's is missing for 1 s of 5.
const SOURCE: &str = "time,item,value
2024-01-02T00:00:00Z,A,10
2024-01-02T00:00:02Z,A,10.5
2024-01-02T00:00:04Z,A,12
2024-01-02T00:00:05Z,B,7
2024-01-02T00:00:10Z,A,12.25
";
const SEEN: &str = "time,item,value
2024-01-02T00:00:01Z,A,10
2024-01-02T00:00:06Z,B,7
2024-01-02T00:00:07Z,A,12
";

/// A source and what was seen of it, in a directory of their own.
struct Case(TempDir);

impl Case {
    fn new(source: &str, seen: &str) -> Self {
        let case = Self(TempDir::new().unwrap());
        fs::write(case.path("source"), source).unwrap();
        fs::write(case.path("seen"), seen).unwrap();
        case
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn run(&self, flags: &[&str]) -> Finished {
        let (source, seen) = (self.path("source"), self.path("seen"));
        run(&[&["fidelity", "--source", &source, "--seen", &seen], flags].concat())
    }

    fn figures(&self, flags: &[&str]) -> Value {
        self.run(&[flags, &["--json"]].concat()).ok().records().remove(0)
    }

    fn report(&self, flags: &[&str]) -> String {
        self.figures(&[flags, &["--report", &self.path("report.html")]].concat());
        fs::read_to_string(self.path("report.html")).unwrap()
    }
}

/// Histograms keep three digits.
#[track_caller]
fn assert_about(figure: &Value, expected: f64) {
    let figure = figure.as_f64().unwrap();
    assert!((figure - expected).abs() <= expected / 1000.0, "{figure} is not {expected}");
}

/// A price that keeps coming back to the same few cents, every 10 ms, each row `delay` ms late.
fn ticks(rows: u64, delay: impl Fn(u64) -> u64) -> String {
    let mut csv = "time,item,value\n".to_owned();
    for row in 0..rows {
        let time =
            jiff::Timestamp::from_millisecond((1_700_000_000_000 + row * 10 + delay(row)) as i64);
        writeln!(csv, "{},IBM,182.{:02}", time.unwrap(), row * row / 7 % 11).unwrap();
    }
    csv
}

#[test]
fn a_case_worked_out_on_paper_gives_the_exact_loss() {
    let figures = Case::new(SOURCE, SEEN).figures(&["--tolerance", "0.5"]);
    let items = figures["items"].as_array().unwrap().iter();
    let losses: Vec<_> = items.map(|item| json!([item["item"], item["loss"]])).collect();
    assert_eq!(losses, [json!(["A", 0.4]), json!(["B", 0.2])]);
    assert_eq!(figures["loss"], (0.4 + 0.2) / 2.0);
    assert_eq!([&figures["source_updates"], &figures["seen_updates"]], [5, 3]);
    assert_about(&figures["violation_ms"]["p50"], 1000.0);
    assert_about(&figures["violation_ms"]["max"], 3000.0);
    assert_about(&figures["violation_size"]["max"], 2.0);
}

#[test]
fn a_copy_of_a_feed_loses_nothing_at_any_tolerance() {
    let feed = ticks(2000, |_| 0);
    let flags = ["--json", "--tolerance=0", "--tolerance=0v", "--tolerance=1%,1ms"];
    let lines = Case::new(&feed, &feed).run(&flags).ok().records();
    assert_eq!(
        lines.iter().map(|line| &line["tolerance"]).collect::<Vec<_>>(),
        ["0", "0v", "1%,1ms"]
    );
    for line in &lines {
        assert_eq!([&line["loss"], &line["saved"], &line["latency_ms"]["max"]], [0.0; 3]);
    }
}

#[test]
fn a_copy_delayed_by_a_known_time_gives_that_latency() {
    let figures = Case::new(&ticks(2000, |_| 0), &ticks(2000, |_| 250)).figures(&[]);
    assert_eq!(figures["latency_ms"]["count"], 2000);
    assert_about(&figures["latency_ms"]["p50"], 250.0);
    assert_about(&figures["latency_ms"]["max"], 250.0);
}

#[test]
fn latency_is_left_out_where_no_update_can_be_matched() {
    let case = Case::new(SOURCE, "time,item,value\n2024-01-02T00:00:00Z,A,11.1\n");
    let figures = case.figures(&["--tolerance", "2"]);
    assert_eq!((figures.get("latency_ms"), &figures["loss"]), (None, &json!(0.5)));
}

/// A log of `sub --json`, from each value's version and the seconds when it was published and seen.
fn log(values: &[(f64, u32, u32, u32)]) -> String {
    let at = |second: u32| format!("2024-01-02T00:00:{second:02}Z");
    let line = |&(value, version, published, received): &(f64, u32, u32, u32)| {
        let (published, received) = (at(published), at(received));
        format!(
            r#"{{"event":"value","item":"stocks/A","value":{value},"version":{version},"time":"2013-10-07T13:30:00Z","published":"{published}","received":"{received}"}}
{{"event":"live","peer":"a","parent":"b","depth":1}}
"#
        )
    };
    values.iter().map(line).collect()
}

#[test]
fn logs_are_measured_from_published_to_received_and_matched_by_version() {
    let source = log(&[(1.0, 1, 0, 30), (2.0, 2, 2, 31), (2.0, 3, 4, 32), (2.0, 4, 10, 33)]);
    let figures = Case::new(&source, &log(&[(1.0, 1, 0, 0), (2.0, 3, 4, 5)])).figures(&[]);
    assert_eq!(figures["loss"], 0.3);
    assert_about(&figures["latency_ms"]["max"], 1000.0);
}

#[test]
fn bare_names_in_a_source_match_a_log_with_their_volume() {
    let case = Case::new(SOURCE, &log(&[(10.0, 1, 0, 2), (12.0, 3, 4, 5)]));
    assert_eq!(case.figures(&["--tolerance", "0.5"])["items"][0]["loss"], 0.3);
    let late = case.figures(&["--tolerance", "0.5", "--from-first-seen"]);
    assert_eq!(late["items"][0]["loss"], 0.125);
}

#[test]
fn a_prefixed_flag_applies_to_one_feed_and_feeds_apart_in_time_are_pointed_out() {
    let feed = log(&[(1.0, 1, 0, 20), (2.0, 2, 10, 30)]);
    let case = Case::new(&feed, &feed);
    let apart = case.run(&["--json"]);
    assert_eq!(apart.records()[0]["loss"], 1.0);
    assert!(apart.stderr.contains("10 s after the source's last"), "{apart:?}");
    assert_eq!(case.figures(&["--seen-time-column", "published"])["loss"], 0.0);
    let swapped = case.run(&["--time-column", "received", "--seen-time-column", "published"]);
    assert!(swapped.stderr.contains("10 s before the source's first"), "{swapped:?}");
}

#[test]
fn the_terminal_gets_percentiles_and_a_histogram() {
    let text = Case::new(SOURCE, SEEN).run(&["--tolerance", "0.5"]).stdout;
    let lines: Vec<_> =
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for expected in [
        "tolerance 0.5: 30% loss of fidelity over 2 items",
        "3 of 5 updates seen, 40% saved",
        "violation length 3 1 s 3 s 3 s 3 s 3 s",
        "≤ 5 s ████████████ 1 60.0%",
        "A 40% 4 2 2 3 s",
    ] {
        assert!(lines.iter().any(|line| line == expected), "no {expected:?} in\n{text}");
    }
}

#[test]
fn max_loss_fails_only_above_its_threshold_and_still_prints_the_figures() {
    let case = Case::new(SOURCE, &format!("{SOURCE}2024-01-02T00:00:09Z,B,8\n"));
    assert_eq!(case.run(&["--max-loss", "0.1"]).code, Some(0));
    let failed = case.run(&["--max-loss", "9.9%"]);
    assert_eq!(failed.code, Some(1));
    assert!(failed.stderr.contains("is 10%, above the --max-loss of 9.9%"), "{failed:?}");
    assert!(failed.stdout.contains("10% loss"), "{failed:?}");
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let strangers = SEEN.replace(",A,", ",X,").replace(",B,", ",Y,");
    for (source, seen, flags, cause) in [
        (SOURCE, SEEN, &["--tolerance", "-1"][..], "negative"),
        (SOURCE, SEEN, &["--max-loss", "5"], "from 0 to 1"),
        (SOURCE, SEEN, &["--report", "no/such/place.html"], "cannot write no/such/place.html"),
        (SOURCE, &strangers, &[], "no item in common"),
        (SOURCE, &format!("{SEEN}soon,A,1\n"), &[], "line 5"),
        (SOURCE, "{\"item\":\"A\",\"value\":1}\n", &[], "needs each row's time"),
        ("time,item,value\n2024-01-02T00:00:00Z,A,1\n", SEEN, &[], "spans no time"),
    ] {
        let finished = Case::new(source, seen).run(flags);
        assert_eq!((finished.code, finished.stdout.as_str()), (Some(2), ""), "{finished:?}");
        assert!(finished.stderr.contains(cause), "{finished:?}");
    }
}

#[test]
fn the_report_shows_names_as_text_and_fetches_nothing() {
    let named = |feed: &str| feed.replace(",A,", ",<script>a&b</script>,");
    let page = Case::new(&named(SOURCE), &named(SEEN)).report(&["--tolerance", "0.5"]);
    assert!(page.contains("&#60;script&#62;a&#38;b"));
    for absent in ["<script", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(absent), "{absent}");
    }
    for class in ["source", "seen", "band", "lost", "curve"] {
        assert!(page.contains(&format!(r#"<path class="{class}" d="M"#)), "{class}");
    }
}

#[test]
fn the_report_of_a_long_feed_is_small_and_still_marks_one_brief_violation() {
    let late_once = ticks(100_000, |row| u64::from(row == 60_001));
    let page = Case::new(&ticks(100_000, |_| 0), &late_once).report(&[]);
    assert!(page.len() < 150_000, "{} bytes", page.len());
    assert!(page.contains("The longest violation: 1 ms"));
    // In the timeline, the item's chart and its close-up.
    assert_eq!(page.matches(r#"<path class="lost" d="M"#).count(), 3);
}

/// The bid is too far off for 3 s of 10. The size is off for 8 s, and by 400 at most.
const QUOTES: &str = "time,item,bid,ask,bid_size
2024-01-02T00:00:00Z,A,10.00,10.02,100
2024-01-02T00:00:02Z,A,10.05,10.07,500
2024-01-02T00:00:07Z,A,9.90,10.02,300
2024-01-02T00:00:10Z,A,9.90,10.02,300
";
const FIRST_QUOTE: &str = r#"{"time":"2024-01-02T00:00:00Z","item":"nyse/A","value":{"bid":10,"ask":10.02,"bid_size":100}}"#;

#[test]
fn each_field_of_a_record_has_its_loss_its_worst_error_and_its_chart() {
    let case = Case::new(QUOTES, FIRST_QUOTE);
    let flags = ["--tolerance", "bid=0.05,ask=0.05,*=any"];
    let figures = case.figures(&flags);
    let bid = json!({"field": "bid", "tolerance": "0.05", "loss": 0.3, "worst_error": 0.1,
                     "violations": 1, "longest_ms": 3000.0});
    assert_eq!([&figures["loss"], &figures["notes"]], [&json!(0.3), &json!([])]);
    assert_eq!([&figures["fields"][0], &figures["items"][0]["fields"][0]], [&bid; 2]);

    let text = case.run(&flags).ok().stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        text.contains("bid 0.05 30% 0.1 1 3 s ask 0.05 0% 0.05 0 0 bid_size any 0% 400"),
        "{text}"
    );

    let page = case.report(&flags);
    assert!(
        page.contains("<b>A bid</b> 30% lost in 1 violation, at tolerance 0.05; worst error 0.1")
    );
    // A chart and a close-up for each field, and a band for the bid and the ask.
    let drawn = |class| page.matches(&format!(r#"<path class="{class}" d="M"#)).count();
    assert_eq!([drawn("source"), drawn("band")], [6, 4]);
}

#[test]
fn fields_chooses_the_columns_that_are_judged_and_bare_numbers_have_none() {
    let figures = Case::new(QUOTES, QUOTES).figures(&["--fields", "bid,bid_size"]);
    let names = Vec::from_iter(figures["fields"].as_array().unwrap().iter().map(|it| &it["field"]));
    assert_eq!(names, ["bid", "bid_size"]);
    assert!(!Case::new(SOURCE, SEEN).figures(&[]).to_string().contains("fields"));
}

#[test]
fn a_field_that_matches_nothing_is_warned_of_and_stays_text() {
    let (case, flags) = (Case::new(QUOTES, FIRST_QUOTE), ["--tolerance", "<i>bdi=0.05,*=any"]);
    let finished = case.run(&[&flags[..], &["--json"]].concat()).ok();
    let warning = r#""<i>bdi" matches nothing in the source, whose fields are ask, bid, bid_size"#;
    assert!(finished.stderr.contains(warning), "{finished:?}");
    assert!(finished.records()[0]["notes"][0].as_str().unwrap().contains(warning));
    let page = case.report(&flags);
    assert!(page.contains("matches nothing") && !page.contains("<i>"));
    assert!(Case::new(SOURCE, SEEN).run(&flags).ok().stderr.contains("have no fields"));
}

#[test]
fn a_report_of_many_records_draws_every_field_and_stays_small() {
    let row = |index: u32| {
        let value = json!({"book": [index, index], "z": 1});
        format!(
            "{}\n",
            json!({"time": 1_700_000_000 + index, "item": format!("i{}", index % 50), "value": value})
        )
    };
    let feed = |rows| (0..rows).map(row).collect::<String>();
    let page = Case::new(&feed(200), &feed(100)).report(&["--tolerance", "/book/*=1"]);
    assert!(page.contains("24 of 150 charts"));
    assert!(
        [" /book/0</b>", " /book/1</b>", " z</b>"].iter().all(|it| page.matches(it).count() == 8)
    );
}

#[test]
#[ignore = "needs Python's hdrhistogram"]
fn python_reads_the_same_percentiles_from_the_interval_log() {
    const READER: &str = "
import collections, json, sys
from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader
new = lambda: HdrHistogram(1, 2**62, 3)
log, sums = HistogramLogReader(sys.argv[1], new()), collections.defaultdict(new)
while (interval := log.get_next_interval_histogram()) is not None:
    sums[interval.get_tag() or 'latency'].add(interval)
points = dict(p50=50, p90=90, p99=99, p999=99.9, max=100)
print(json.dumps({tag: {'count': sum.get_total_count()} |
    {name: sum.get_value_at_percentile(p) / 1e6 for name, p in points.items()}
    for tag, sum in sums.items()}))";

    // Few and uneven samples, so that neighbouring ranks differ.
    let case = Case::new(&ticks(337, |_| 0), &ticks(337, |row| row * row / 50));
    let figures = case.figures(&["--tolerance", "0.03", "--hlog", &case.path("run.hlog")]);
    let python = env::var_os("DRIFTLESS_PYTHON").unwrap_or("python3".into());
    let read = Command::new(python).args(["-c", READER, &case.path("run.hlog")]).output().unwrap();
    assert!(read.status.success(), "{}", String::from_utf8_lossy(&read.stderr));

    let read: Value = serde_json::from_slice(&read.stdout).unwrap();
    assert_eq!(read["latency"], figures["latency_ms"]);
    assert_eq!(read["violation"], figures["violation_ms"]);
    assert_eq!(read["size"]["count"], figures["violation_size"]["count"]);
}

#[test]
#[ignore = "needs ../shared"]
fn a_day_of_real_trades_is_faithful_to_itself() {
    let trades = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/data/ticks/trades.csv");
    let finished =
        run(&["fidelity", "--source", trades, "--seen", trades, "--tolerance=0.01", "--json"]);
    let figures = &finished.ok().records()[0];
    assert_eq!([&figures["source_updates"], &figures["latency_ms"]["count"]], [377_302; 2]);
    assert_eq!([&figures["loss"], &figures["latency_ms"]["max"]], [0.0; 2]);
}

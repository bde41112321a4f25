//! Names and values that would be markup, commands or formulas stay text wherever they are shown.

use std::fs;

use serde_json::json;

use crate::harness::{Browser, Node, Shell, Subscriber, encoded, run, run_with_input};

/// It serves as a volume, an item, a group and a value. No name may hold a control code.
const NAME: &str = "=<img src=x onerror=alert(1)>\"'\\}\u{202e}";
const CODES: &str = "\x1b[2J\u{9b}\n";

/// As it is shown, but for the escapes that a format adds of its own.
const SHOWN: &str = "=<img src=x onerror=alert(1)>";

/// A node that has the name in all those places.
fn node() -> (Node, Subscriber, Shell) {
    let node = Node::start(&["--http", "127.0.0.1:0", "--volume-lease", "1h"]);
    node.run(&["put", NAME, &format!("{NAME}{CODES}")]).ok();
    let (subscriber, mut member) = (node.subscribe(&[NAME]), node.member(NAME));
    assert_eq!(member.ask(&format!("get {}", json!(NAME)))["item"], NAME);
    (node, subscriber, member)
}

#[track_caller]
fn assert_is_harmless(text: &str) {
    assert!(text.contains(SHOWN) && !text.contains(['\x1b', '\u{9b}', '\u{202e}']), "{text:?}");
}

#[test]
fn a_terminal_is_sent_nothing_that_it_would_obey() {
    let (node, _subscriber, _member) = node();
    let commands: [&[&str]; 5] = [
        &["status"],
        &["get", NAME],
        &["list"],
        &["sub", NAME, "--count=1"],
        &["put", NAME, CODES],
    ];
    for args in commands {
        assert_is_harmless(&node.run(args).ok().stdout);
        assert_is_harmless(&node.run(&[args, &["--json"]].concat()).ok().stdout);
    }
    assert_is_harmless(&node.run(&["get", &format!("{NAME}/absent")]).stderr);
}

#[test]
fn the_gateway_escapes_them_in_json_events_and_metrics() {
    let (node, _subscriber, _member) = node();
    let (http, value) = (node.http(), format!("{NAME}{CODES}"));
    let read = http.get(&format!("/v1/items/{}", encoded(NAME))).is(200);
    assert_is_harmless(&read.body);
    assert_eq!([&read.json()["item"], &read.json()["value"]], [NAME, &value]);
    assert_eq!(read.headers["x-content-type-options"], "nosniff");
    assert_eq!(http.subscribe("select=**").wait_for("value")["value"], value);

    let metrics = http.get("/metrics").is(200).body;
    assert_is_harmless(&metrics);
    let label = r#""=<img src=x onerror=alert(1)>\"'\\}\\u202e""#;
    for series in ["driftless_leases{volume", "driftless_group_members{group"] {
        assert!(metrics.contains(&format!("\n{series}={label},")), "{metrics}");
    }
}

#[test]
fn csv_has_no_formula_and_a_report_has_no_markup() {
    let row = |second| json!({"time": 1_700_000_000 + second, "item": NAME, "value": NAME});
    let feed = format!("{}\n{}\n", row(0), row(1));
    let csv = run_with_input(&["feed", "read", "-"], feed.as_bytes()).ok().stdout;
    assert_is_harmless(&csv);
    assert!(!csv.contains(",=") && !csv.contains(",\"="), "{csv}");

    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name).to_str().unwrap().to_owned();
    let (feed, report) = (path("feed.csv"), path("report.html"));
    fs::write(&feed, csv).unwrap();
    let args = ["fidelity", "--source", &feed, "--seen", &feed, "--report", &report];
    assert!(!run(&args).ok().stdout.contains('\u{202e}'));
    let report = fs::read_to_string(report).unwrap();
    assert!(report.contains("&#60;img") && !report.contains("<img"), "{report}");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_dashboard_shows_them_as_text() {
    let (node, _subscriber, _member) = node();
    let browser = Browser::open(&format!("http://{}/", node.http().address));
    ["#trees", "#leases", "#groups", "#truth"].iter().for_each(|it| browser.wait_for(it, SHOWN));
    assert_eq!(browser.evaluate("document.querySelector('#item').value"), NAME);
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length"), 0);
    assert_is_harmless(browser.evaluate("document.body.textContent").as_str().unwrap());
    assert_eq!(browser.errors(), json!([]));
}

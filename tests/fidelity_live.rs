//! `driftless fidelity` against a running network.

use std::{
    fs,
    io::Write,
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::harness::{Node, Port, Process, Signal, eventually, run};

/// Starts a run that lasts until it is interrupted, and waits until it measures.
fn start(home: &Node, flags: &[&str]) -> Process {
    let mut command = home.command(&["fidelity", "stocks/*", "--for", "1h"]);
    command.args(flags);
    let mut fidelity = Process::start(command);
    fidelity.wait_for_log("measuring");
    fidelity
}

/// A relay that takes the home's only seat, so that the reference and the probes are all below it.
fn home_and_relay() -> (Node, Node) {
    let home = Node::start(&["--fanout", "1"]);
    let relay = Node::start(&["--join", home.address()]);
    home.wait_for_tree(|edges| edges.iter().any(|edge| edge.child == relay.peer));
    home.publish("stocks/IBM", "0");
    (home, relay)
}

fn millis(figure: &Value) -> Duration {
    Duration::from_secs_f64(figure.as_f64().unwrap() / 1000.0)
}

#[test]
fn probes_of_each_tolerance_are_measured_on_what_they_saw() {
    let home = Node::start(&[]);
    home.publish("stocks/IBM", "0");
    home.publish("stocks/OLD", "1");
    let directory = tempfile::tempdir().unwrap();
    let report = directory.path().join("report.html");
    let mut fidelity = start(
        &home,
        &[
            "--json",
            "--probes=2",
            "--tolerance=0",
            "--tolerance=9",
            "--report",
            report.to_str().unwrap(),
        ],
    );
    assert_eq!(home.edges().len(), 5, "four probes and the reference are peers of their own");

    let ramp: String =
        (1..=100).map(|price| format!("{},IBM,{price}\n", 1_700_000_000 + price)).collect();
    let feed = format!("time,item,value\n{ramp}");
    home.run_with_input(&["pub", "--file", "-", "--volume", "stocks"], &feed).ok();
    home.run(&["del", "stocks/OLD"]).ok();
    // A round trip through the tree, behind which the probes have had their updates.
    home.subscribe(&["stocks/*"]);

    let lines = fidelity.end(Signal::SIGINT).ok().records();
    let column = |name: &str| lines.iter().map(|line| line[name].clone()).collect::<Vec<_>>();
    assert_eq!(column("tolerance"), ["0", "9"]);
    assert_eq!(column("subscribers"), [2, 2]);
    assert_eq!(column("source_updates"), [103, 103]);
    assert_eq!(column("seen_updates"), [103, 13]);
    assert_eq!(lines[1]["latency_ms"]["count"], 2 * 11);
    assert!(column("loss").iter().all(|loss| loss.as_f64().unwrap() < 0.5), "{lines:?}");
    assert!(fs::read_to_string(report).unwrap().contains("<b>stocks/IBM</b>"));
}

#[test]
fn probes_of_a_record_are_judged_field_by_field() {
    let home = Node::start(&[]);
    home.publish("stocks/IBM", r#"{"bid":0,"size":0}"#);
    let tolerances = ["--tolerance=bid=9,*=any", "--tolerance=bdi=9,*=any"];
    let mut fidelity = start(&home, &[&["--json", "--probes=1"][..], &tolerances].concat());
    let row = |n| format!("{{\"item\":\"IBM\",\"value\":{{\"bid\":{n},\"size\":{}}}}}\n", n * 100);
    let feed: String = (1..=35).map(row).collect();
    home.run_with_input(&["pub", "--file", "-", "--volume", "stocks"], &feed).ok();
    // A round trip through the tree, behind which the probes have had their updates.
    home.subscribe(&["stocks/*"]);

    let finished = fidelity.end(Signal::SIGINT).ok();
    let lines = finished.records();
    assert_eq!([&lines[0]["seen_updates"], &lines[1]["seen_updates"]], [4, 1]);
    let size = &lines[0]["fields"][1];
    assert!(size["tolerance"] == "any" && size["loss"] == 0.0, "{size}");
    assert!(size["worst_error"].as_f64() >= Some(500.0), "{size}");
    assert!(finished.stderr.contains(r#""bdi" matches nothing"#), "{finished:?}");
}

#[test]
fn a_relay_frozen_for_two_seconds_shows_among_the_violations() {
    const FREEZE: Duration = Duration::from_secs(2);
    let (home, mut relay) = home_and_relay();
    let mut below = home.subscribe(&["stocks/*", "--fanout", "0"]);
    let mut publisher = Process::start(home.command(&["pub", "--file", "-", "--volume", "stocks"]));
    let mut fidelity = start(&home, &["--json", "--probes=2", "--fanout=0", "--tolerance=0.5"]);
    let mut publish =
        |price: u32| writeln!(publisher.stdin(), r#"{{"item":"IBM","value":{price}}}"#).unwrap();
    for price in 1..=20 {
        publish(price);
        below.wait_for_value("stocks/IBM", price);
    }

    let frozen = Instant::now();
    relay.process.signal(Signal::SIGSTOP);
    publish(21);
    eventually(|| match home.get("stocks/IBM") {
        item if item["value"] == 21 => Ok(()),
        item => Err(item.to_string()),
    });
    thread::sleep(FREEZE);
    relay.process.signal(Signal::SIGCONT);
    below.wait_for_value("stocks/IBM", 21);

    let figures = fidelity.end(Signal::SIGINT).ok().records().remove(0);
    // The quickest delivery of the run counts as no delay, so a little of the freeze is not seen.
    let about_the_freeze = FREEZE.mul_f64(0.9)..frozen.elapsed();
    assert!(about_the_freeze.contains(&millis(&figures["violation_ms"]["max"])), "{figures}");
    assert!(millis(&figures["violation_ms"]["p50"]) < FREEZE / 2, "{figures}");
}

#[test]
fn a_stall_that_outlasts_the_run_counts_until_its_end() {
    let (home, mut relay) = home_and_relay();
    let mut below = home.subscribe(&["stocks/*", "--fanout", "0"]);
    let mut fidelity = start(&home, &["--json", "--probes=1", "--fanout=0", "--max-loss=0"]);
    home.publish("stocks/IBM", "1");
    below.wait_for_value("stocks/IBM", 1);

    relay.process.signal(Signal::SIGSTOP);
    home.publish("stocks/IBM", "2");
    thread::sleep(Duration::from_millis(500));
    fidelity.signal(Signal::SIGINT);
    thread::sleep(Duration::from_millis(500));
    relay.process.signal(Signal::SIGCONT);

    let finished = fidelity.finish();
    finished.fails(1, &["--max-loss"]);
    let longest = millis(&finished.records()[0]["violation_ms"]["max"]);
    assert!(longest > Duration::from_millis(400), "{finished:?}");
}

#[test]
fn a_run_ends_by_itself_and_a_calm_item_loses_nothing() {
    let home = Node::start(&[]);
    home.publish("stocks/IBM", "1");
    let finished = home.run(&["fidelity", "stocks/*", "--for", "100ms", "--max-loss", "0"]).ok();
    assert!(
        finished.stdout.contains("0% loss of fidelity over 1 item and 4 subscribers"),
        "{finished:?}"
    );
}

#[test]
fn a_run_that_sees_no_item_fails_rather_than_scoring_well() {
    let finished = Node::start(&[]).run(&["fidelity", "stock/*", "--for", "100ms"]);
    finished.fails(3, &["no item matched stock/*"]);
}

#[test]
fn a_run_needs_a_node_a_duration_and_one_form() {
    let port = Port::reserve();
    let fidelity = |flags: &[&str]| run(&[&["--join", &port.address, "fidelity"], flags].concat());
    fidelity(&["a/*", "--for", "1s"]).fails(5, &[&port.address]);
    fidelity(&[]).fails(2, &["SELECTOR", "--source"]);
    fidelity(&["a/*"]).fails(2, &["--for"]);
    fidelity(&["--source", "a.csv"]).fails(2, &["--seen"]);
    fidelity(&["a/*", "--for", "1s", "--seen", "b.csv"]).fails(2, &["cannot be used with"]);
    fidelity(&["a/*", "--for=1s", "--probes=99", "--tolerance=1", "--tolerance=2"])
        .fails(2, &["198 probes"]);
}

#[test]
fn max_loss_does_not_pass_a_run_whose_home_has_died() {
    let home = Node::start(&[]);
    home.publish("stocks/IBM", "1");
    let mut fidelity = start(&home, &["--json", "--max-loss", "1"]);
    drop(home);
    let finished = fidelity.end(Signal::SIGINT);
    finished.fails(1, &["reference", "--max-loss"]);
    assert!(finished.records()[0]["notes"][0].as_str().unwrap().contains("reference"));
}

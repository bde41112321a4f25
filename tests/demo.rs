//! `driftless demo`, run in an empty directory.

use std::{collections::BTreeMap, fs, io::Read, process::Command};

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Finished, Http, Process, Signal, driftless, run};

/// The demo, and the one directory in which it would look for files or leave them.
fn demo(args: &[&str]) -> (Command, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let mut command = driftless(&["demo"]);
    command.args(args).current_dir(&directory);
    command.env("HOME", directory.path()).env("TMPDIR", directory.path());
    (command, directory)
}

fn run_demo(args: &[&str]) -> Finished {
    let (command, directory) = demo(args);
    let finished = Process::start(command).finish().ok();
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 0, "it has written to disk");
    finished
}

fn peers_in_tree(frame: &Value) -> impl Iterator<Item = &Value> {
    frame["peers"].as_array().unwrap().iter().filter(|peer| peer["state"] != "left")
}

/// Asserts that every peer has a path to the home, and that nobody feeds more than two.
fn assert_is_a_tree(frame: &Value) {
    let edges = peers_in_tree(frame).map(|peer| (peer["name"].as_str(), peer["parent"].as_str()));
    let parents: BTreeMap<_, _> = edges.collect();
    for (name, parent) in &parents {
        let ancestors = std::iter::successors(Some(parent), |peer| parents.get(*peer));
        let root = ancestors.take(parents.len()).last();
        assert_eq!(root, Some(&Some("home")), "above {name:?} in {parents:?}");
        assert!(parents.values().filter(|other| *other == parent).count() <= 2, "{parents:?}");
    }
}

#[test]
fn a_dozen_peers_stay_within_tolerance_and_their_tree_heals_when_a_relay_leaves() {
    let records = run_demo(&["--for", "3s", "--json"]).records();
    let (first, summary) = (&records[0], records.last().unwrap());
    assert_eq!([&first["event"], &summary["event"]], ["frame", "summary"]);
    assert_eq!([peers_in_tree(first).count(), peers_in_tree(summary).count()], [12, 11]);
    assert_is_a_tree(first);
    assert_is_a_tree(summary);
    assert!(summary["departure"]["healed_ms"].is_number(), "{summary}");

    let number = |value: &Value| value.as_f64().unwrap();
    for frame in &records {
        for peer in peers_in_tree(frame).filter(|peer| peer["state"] == "live") {
            let error = number(&peer["value"]) - number(&frame["value"]);
            assert!(error.abs() <= number(&peer["limit"]) + 1e-9, "{peer} in {frame}");
        }
    }
    assert_eq!(summary["violations"], 0);

    for quotes in records.iter().map(|frame| &frame["quotes"]) {
        let copy = &quotes["subscriptions"][1];
        let error = number(&copy["value"]["bid"]) - number(&quotes["value"]["bid"]);
        assert!(copy["live"] == false || error.abs() <= 0.05 + 1e-9, "{quotes}");
    }
    let [plain, by_field] =
        [0, 1].map(|at| number(&summary["quotes"]["subscriptions"][at]["saved"]));
    assert!(plain < 0.2 && by_field > 0.8, "{summary}");

    let updates = |tolerance: &str| {
        let peer = peers_in_tree(summary).find(|peer| peer["tolerance"] == tolerance);
        number(&peer.unwrap()["updates"])
    };
    assert!(
        updates("0.5") < updates("0") && updates("0") < number(&summary["writes"]),
        "{summary}"
    );
}

#[test]
fn in_a_pipe_it_prints_plain_text_that_fits_a_screen_and_says_what_to_type_next() {
    let Finished { stdout, stderr, .. } = run_demo(&["--for", "1s"]);
    assert_eq!(stderr, "");
    assert!(!stdout.contains('\x1b'), "{stdout:?}");
    assert!(stdout.lines().all(|line| line.chars().count() < 80), "{stdout}");
    for words in [
        "└─ ",
        "% saved",
        "http://127.0.0.1:",
        "Every tolerance kept",
        "Quotes: ",
        "driftless node",
    ] {
        assert!(stdout.contains(words), "no {words:?} in {stdout}");
    }
}

#[test]
fn ctrl_c_ends_it_with_a_summary() {
    let (command, _directory) = demo(&["--for", "1h", "--json"]);
    let mut process = Process::start(command);
    process.wait_for("frame", |process| process.stdout_since(0).contains('\n').then_some(()));
    let summary = process.end(Signal::SIGINT).ok().records().pop().unwrap();
    assert_eq!(summary["event"], "summary");
    assert_eq!(summary["violations"], 0);
}

#[test]
fn it_serves_a_dashboard_that_cannot_write() {
    let (command, _directory) = demo(&["--for", "1h", "--json"]);
    let mut process = Process::start(command);
    let first = |process: &Process| process.stdout_since(0).lines().next()?.parse::<Value>().ok();
    let http = Http::new(process.wait_for("frame", first)["http"].as_str().unwrap());
    assert!(http.get("/").is(200).body.contains("<title>Driftless"));
    http.subscribe("select=stocks/*").wait_for("value");
    http.send("POST", "/v1/items/stocks/ACME", "0").is(401);
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let (command, _directory) = demo(&["--for", "1h", "--json"]);
    let mut process = Process::start_unread(command);
    process.take_stdout().read_exact(&mut [0]).unwrap();
    assert_eq!(process.finish().ok().stderr, "");
}

#[test]
fn a_bad_duration_is_named() {
    run(&["demo", "--for", "soon"]).fails(2, &["--for", "soon"]);
}

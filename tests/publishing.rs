//! `pub --file`: pacing, loops, bad rows, signals and lost homes.

use std::{fs, time::Instant};

use serde_json::Value;

use crate::harness::{Finished, Node, Port, Process, Signal};

const THREE_ROWS: &str = "when,sensor,reading\n\
    2024-01-02T00:00:00Z,x,1\n\
    2024-01-02T00:00:10Z,x,2\n\
    2024-01-02T00:00:20Z,x,3\n";

/// Starts publishing `feed` from a file into the volume `a`, and does `then` while the file lasts.
fn with_file<T>(home: &Node, feed: &str, args: &[&str], then: impl FnOnce(Process) -> T) -> T {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("feed.csv");
    fs::write(&file, feed).unwrap();
    let mut command = home.command(&["pub", "--volume", "a", "--file", file.to_str().unwrap()]);
    command.args(args);
    then(Process::start(command))
}

fn publish_file(home: &Node, feed: &str, args: &[&str]) -> Finished {
    with_file(home, feed, args, |mut process| process.finish())
}

#[test]
fn a_paced_feed_takes_at_least_its_time() {
    let home = Node::start(&[]);
    for args in [["--speed", "20"], ["--rate", "2"]] {
        let start = Instant::now();
        publish_file(&home, THREE_ROWS, &args).ok();
        assert!(start.elapsed().as_secs() >= 1, "{args:?}");
    }
    assert_eq!(home.get("a/x")["version"], 6);
}

#[test]
fn the_columns_chosen_and_the_rows_skipped_are_reported_on_standard_error() {
    let home = Node::start(&[]);
    let feed = format!(
        "{THREE_ROWS}2024-01-02T00:00:30Z,x,\n2024-01-02T00:00:40Z,x#,4\n2024-01-02T00:00:50Z,x,5\n"
    );
    let finished = publish_file(&home, &feed, &["--skip-bad", "--json"]).ok();
    assert_eq!(finished.stdout, "");
    for words in ["when", "sensor", "reading", "4 rows", "1 missing value", "1 bad row", "line 6"] {
        assert!(finished.stderr.contains(words), "no {words:?} in {}", finished.stderr);
    }
    assert_eq!(home.get("a/x")["value"], 5);
}

#[test]
fn the_readers_flags_choose_the_column_and_the_name() {
    let home = Node::start(&[]);
    let feed = "date,open,close\n2024-01-02,1.5,2.5\n";
    publish_file(&home, feed, &["--item", "IBM", "--value-column", "open"]).ok();
    assert_eq!(home.get("a/IBM")["value"], 1.5);
}

#[test]
fn a_bad_row_is_named_by_its_line_and_the_rows_before_it_are_stored() {
    let home = Node::start(&[]);
    let too_large = format!(r#"{{"item":"x","value":"{}"}}"#, "x".repeat(1 << 20));
    let bad_rows = [
        (r#"{"item":"x*","value":"third"}"#, "x*"),
        (&too_large, "1 MiB"),
        (r#"{"item":"x","value":}"#, "line 3"),
    ];
    for ((bad_row, cause), volume) in bad_rows.into_iter().zip(["a", "b", "c"]) {
        let row = |value| format!(r#"{{"item":"x","value":"{value}"}}"#);
        let feed = [&row("first"), &row("second"), bad_row, &row("fourth"), ""].join("\n");
        let finished = home.run_with_input(&["pub", "--file", "-", "--volume", volume], &feed);
        finished.fails(2, &["line 3", cause]);
        assert_eq!(home.get(&format!("{volume}/x"))["value"], "second");
    }
}

#[test]
fn a_loop_repeats_the_file_with_rising_times_until_a_signal_ends_it() {
    let home = Node::start(&[]);
    let mut subscriber = home.subscribe(&["a/x", "--count", "7"]);
    with_file(&home, THREE_ROWS, &["--loop", "--rate", "100"], |mut publisher| {
        let mut events = subscriber.process.finish().ok().records();
        events.retain(|event| event["event"] == "value");
        let field = |name| events.iter().map(move |event: &Value| &event[name]);
        assert_eq!(field("value").collect::<Vec<_>>(), [1, 2, 3, 1, 2, 3, 1]);
        assert!(field("time").map(Value::as_str).is_sorted_by(|a, b| a < b), "{events:?}");
        publisher.end(Signal::SIGINT).ok();
    });
}

#[test]
fn a_file_that_is_cut_short_by_a_signal_is_no_success() {
    let home = Node::start(&[]);
    let mut subscriber = home.subscribe(&["a/x"]);
    with_file(&home, THREE_ROWS, &["--speed", "0.001"], |mut publisher| {
        subscriber.wait_for_value("a/x", 1);
        publisher.end(Signal::SIGTERM).fails(1, &["2 rows left"]);
    });
}

#[test]
fn a_publisher_that_cannot_store_its_last_row_gives_up_after_one_signal_and_at_once_after_two() {
    let mut home = Node::start(&[]);
    let mut subscriber = home.subscribe(&["a/x"]);
    let [mut patient, mut hasty] = [1, 2].map(|value| {
        let mut publisher = home.publisher("a", &[]);
        publisher.send("x", value);
        subscriber.wait_for_value("a/x", value);
        publisher
    });
    home.process.signal(Signal::SIGSTOP);
    for publisher in [&mut patient, &mut hasty] {
        publisher.send("x", 3);
    }
    for publisher in [&mut patient, &mut hasty] {
        publisher.process.wait_for_log("lost the home");
        publisher.process.signal(Signal::SIGINT);
    }
    let code = hasty.process.end(Signal::SIGTERM).code;
    assert!(matches!(code, Some(130 | 143)), "{code:?}");
    patient.process.finish().fails(5, &["may not be stored"]);
}

#[test]
fn a_feed_between_rows_says_once_that_its_home_is_lost_and_once_that_it_is_back() {
    let (port, data) = (Port::reserve(), tempfile::tempdir().unwrap());
    let start =
        || Node::start(&["--listen", &port.address, "--data", data.path().to_str().unwrap()]);
    let mut home = start();
    let mut subscriber = home.subscribe(&["a/*"]);
    let mut stream = home.publisher("a", &[]);
    stream.send("y", 1);
    subscriber.wait_for_value("a/y", 1);
    // A file is opened before its first row is sent, and may then be removed.
    let paced = with_file(&home, THREE_ROWS, &["--speed", "0.001"], |paced| {
        subscriber.wait_for_value("a/x", 1);
        paced
    });

    let mut feeds = [stream.process, paced];
    let signals = [Signal::SIGKILL, Signal::SIGTERM, Signal::SIGSTOP];
    for (signal, times) in signals.into_iter().zip(1..) {
        home.process.signal(signal);
        feeds.iter_mut().for_each(|feed| feed.wait_for_logs("lost the home", times));
        if signal == Signal::SIGSTOP {
            home.process.signal(Signal::SIGCONT);
        } else {
            home.process.finish();
            home = start();
        }
        feeds.iter_mut().for_each(|feed| feed.wait_for_logs("the home is back", times));
    }
    for mut feed in feeds {
        let log = feed.end(Signal::SIGINT).stderr;
        assert_eq!(log.matches("the home").count(), 2 * signals.len(), "{log}");
    }
}

#[test]
fn a_feed_with_no_row_yet_watches_the_home_of_its_own_volume() {
    let founder = Node::start(&[]);
    let mut home = Node::start(&["--join", founder.address(), "--volume", "a"]);
    home.process.signal(Signal::SIGSTOP);
    let [mut feed, mut other] = ["a", "b"].map(|volume| founder.publisher(volume, &[]));
    feed.process.wait_for_log("lost the home");
    home.process.signal(Signal::SIGCONT);
    feed.process.wait_for_log("the home is back");
    feed.send("x", 1);
    feed.finish();
    assert_eq!(founder.get("a/x")["value"], 1);
    assert!(!other.process.finish().ok().stderr.contains("the home"));
}

//! Subscribers that are frozen, whose output is not read, or whose reader has gone.

use std::io::{BufRead, BufReader};

use crate::harness::{Node, Process, Signal, Subscriber};

const ROWS: usize = 4_000;

/// The value of a row of the flood, of about 2 KB: a pipe takes a line that long whole or not at all.
/// It differs all through from the row before, so that no diff makes it small.
fn flood_value(row: usize) -> String {
    format!("{row:04}.").repeat(400)
}

/// Writes `a/x` with far more than a pipe, a link and a small backlog hold between them.
fn flood(home: &Node) {
    let mut publisher = home.publisher("a", &[]);
    (1..=ROWS).for_each(|row| publisher.send("x", flood_value(row)));
    publisher.finish();
}

/// Starts a subscriber of `a/x` whose output is not read, and waits until it is in the tree.
fn unread(home: &Node, args: &[&str]) -> Process {
    let process = Process::start_unread(home.command(&[&["sub", "a/x", "--json"], args].concat()));
    home.wait_for_tree(|edges| !edges.is_empty());
    process
}

#[test]
fn a_frozen_subscriber_holds_up_nobody_and_ends_on_the_right_value() {
    let home = Node::start(&["--backlog", "64KiB"]);
    let [mut frozen, mut sibling] = [(); 2].map(|()| home.subscribe(&["a/x", "--fanout", "0"]));
    frozen.process.signal(Signal::SIGSTOP);
    flood(&home);
    sibling.wait_until_live_with("a/x", flood_value(ROWS));

    frozen.process.signal(Signal::SIGCONT);
    frozen.wait_until_live_with("a/x", flood_value(ROWS));
    assert!(frozen.values("a/x").len() < ROWS / 2, "its parent kept too much");
    assert!(frozen.all("stale").next().is_some(), "it was not told of the gap");
}

#[test]
fn a_subscriber_whose_output_is_not_read_still_relays_and_is_told_what_it_lost() {
    let home = Node::start(&["--fanout", "1"]);
    let mut relay = unread(&home, &["--backlog", "64KiB"]);
    let mut leaf = home.subscribe(&["a/x", "--fanout", "0"]);
    flood(&home);
    leaf.wait_until_live_with("a/x", flood_value(ROWS));
    assert!(leaf.all("live").all(|live| live["depth"] == 2));

    let stdout = relay.take_stdout();
    relay.collect(stdout);
    let mut relay = Subscriber::live(relay);
    relay.wait_until_live_with("a/x", flood_value(ROWS));
    assert!(relay.values("a/x").len() < ROWS / 2, "it kept too much");
    assert!(relay.all("stale").any(|stale| stale["reason"] == "lagged"));
}

#[test]
fn blocked_output_does_not_keep_a_signal_from_ending_a_subscriber_on_a_whole_line() {
    let home = Node::start(&[]);
    let mut subscriber = unread(&home, &[]);
    flood(&home);
    subscriber.end(Signal::SIGTERM).ok();

    let stdout = subscriber.take_stdout();
    subscriber.collect(stdout);
    let records = subscriber.finish().records();
    assert!((2..ROWS).contains(&records.len()), "{} lines", records.len());
}

#[test]
fn blocked_output_does_not_keep_a_subscriber_past_its_time() {
    let home = Node::start(&[]);
    home.run_with_input(&["pub", "a/x", "-"], &"x".repeat(500_000)).ok();
    Process::start_unread(home.command(&["sub", "a/x", "--for", "1s"])).finish().ok();
}

#[test]
fn a_subscriber_ends_with_no_false_alarm_when_its_time_is_up() {
    let home = Node::start(&[]);
    home.publish("a/x", "1");
    let mut subscriber = home.subscribe(&["a/x", "--for", "3s", "--stale-after", "1m"]);
    let records = subscriber.process.finish().ok().records();
    assert_eq!(records.iter().map(|it| &it["event"]).collect::<Vec<_>>(), ["value", "live"]);
}

#[test]
fn a_closed_pipe_ends_an_idle_subscriber_quietly_and_its_child_is_handed_over() {
    let home = Node::start(&["--fanout", "1"]);
    let mut relay = unread(&home, &[]);
    let mut leaf = home.subscribe(&["a/x", "--fanout", "0", "--stale-after", "1m"]);
    let mut first_line = String::new();
    BufReader::new(relay.take_stdout()).read_line(&mut first_line).unwrap();
    assert!(first_line.contains("live"), "{first_line}");

    assert_eq!(relay.finish().ok().stderr, "");
    leaf.wait_until("move", |event| event["parent"] == home.peer);
    assert_eq!(leaf.all("stale").next(), None);
}

#[test]
fn a_closed_pipe_ends_any_command_quietly() {
    let home = Node::start(&[]);
    home.run_with_input(&["pub", "a/x", "-"], &"x".repeat(500_000)).ok();
    for args in [&["sub", "a/x"][..], &["sub", "a/x", "--once"], &["get", "a/x"], &["status"]] {
        let mut process = Process::start_unread(home.command(args));
        drop(process.take_stdout());
        assert_eq!(process.finish().ok().stderr, "", "{args:?}");
    }
}

//! Bad usage and bad input: exit 2, and a message that names the cause.

use std::fs;

use crate::harness::{Port, run, run_with_input};

/// Asserts that `args` are refused, with no node to ask, by a message that holds `words`.
#[track_caller]
fn refused(args: &[&str], input: &[u8], words: &[&str]) {
    let closed = Port::reserve();
    let finished = run_with_input(&[&["--join", &closed.address], args].concat(), input);
    finished.fails(2, words);
    assert_eq!(finished.stdout, "");
    assert!(finished.stderr.len() < 1000, "{} bytes of message", finished.stderr.len());
    assert!(!finished.stderr.contains(['\x1b', '\u{9b}', '\u{202e}']), "{:?}", finished.stderr);
}

#[test]
fn an_unknown_command_is_bad_usage() {
    let finished = run(&["publsh"]);
    assert_eq!((finished.code, finished.stdout.as_str()), (Some(2), ""));
    assert!(finished.stderr.contains("publsh"), "{finished:?}");
}

#[test]
fn a_bad_argument_is_named_before_any_node_is_sought() {
    let (long, deep) = ("x".repeat(1025), "[".repeat(200) + &"]".repeat(200));
    let cases: &[(&[&str], &[&str])] = &[
        (&["pub", "a/*", "1"], &["a/*", "selector"]),
        (&["pub", "a/x"], &["VALUE"]),
        (&["pub", "a/x", "--jsno"], &["--jsno"]),
        (&["pub", "a/x", &deep], &["nests"]),
        (&["pub", "a/x", "1", "--expect-every", "0s"], &["--expect-every", "0s"]),
        (&["get", "a#b"], &["a#b"]),
        (&["get", &long], &["1 KiB"]),
        (&["get", "a/\x1b[2J\u{9b}\u{202e}"], &["control"]),
        (&["del", "a//b"], &["a//b", "empty segment"]),
        (&["sub"], &["SELECTOR"]),
        (&["sub", "a/x", "a/b*"], &["selector", "a/b*"]),
        (&["sub", "a/x", "--tolerance", "-0.05"], &["tolerance", "-0.05", "negative"]),
        (&["sub", "a/x", "--tolerance", "-1%"], &["tolerance", "-1%"]),
        (&["sub", "a/x", "--tolerance", "soon"], &["tolerance", "soon"]),
        (&["sub", "a/x", "--for", "10"], &["--for", "10s"]),
        (&["sub", "a/x", "--count", "-1"], &["--count", "-1"]),
        (&["sub", "a/x", "--fanout", "-1"], &["--fanout", "-1"]),
        (&["sub", "a/x", "--backlog", "lots"], &["--backlog", "lots"]),
        (&["sub", "a/x", "--policy", "central"], &["central", "locality"]),
        (&["status", "--join", "127.0.0.1:70000"], &["address", "127.0.0.1:70000"]),
        (&["node", "--listen", "nowhere"], &["address", "nowhere"]),
        (&["node", "--ephemeral", "--data", "here"], &["--ephemeral", "--data"]),
    ];
    cases.iter().for_each(|(args, words)| refused(args, b"", words));
}

#[test]
fn the_flags_of_a_feed_must_make_sense_together() {
    let cases: &[(&[&str], &[&str])] = &[
        (&[], &["ITEM"]),
        (&["--file", "-"], &["--volume"]),
        (&["--file", "-", "--volume", "a/b"], &["volume", "a/b"]),
        (&["--file", "-", "--volume", "a", "--speed", "0"], &["--speed", "above 0"]),
        (&["--file", "-", "--volume", "a", "--rate", "-5"], &["--rate", "-5"]),
        (&["--file", "-", "--volume", "a", "--rate", "1", "--speed", "1"], &["--rate", "--speed"]),
        (&["a/x", "1", "--file", "-", "--volume", "a"], &["--file"]),
        (&["a/x", "1", "--time-column", "t"], &["--time-column"]),
    ];
    cases.iter().for_each(|(args, words)| refused(&[&["pub"], *args].concat(), b"", words));
}

#[test]
fn a_bad_value_on_standard_input_is_refused() {
    for (input, cause) in [(&vec![b'x'; 1 << 20][..], "1 MiB"), (b"\xff", "UTF-8"), (b"", "none")] {
        refused(&["pub", "a/x", "-"], input, &[cause]);
    }
}

#[test]
fn a_bad_feed_is_reported_in_preference_to_a_missing_node() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("feed.csv");
    let args = ["pub", "--volume", "a", "--file", path.to_str().unwrap()];
    refused(&args, b"", &["feed.csv"]);
    for (bad_row, cause) in [("yesterday,x,2", "yesterday"), ("2024-01-02T00:00:01Z,x*,2", "x*")] {
        fs::write(&path, format!("time,item,value\n2024-01-02T00:00:00Z,x,1\n{bad_row}\n"))
            .unwrap();
        refused(&args, b"", &["feed.csv", "line 3", cause]);
    }

    let untimed = b"{\"item\":\"x\",\"value\":1}\n";
    refused(&["pub", "--volume", "a", "--file", "-", "--speed", "2"], untimed, &["--rate"]);
    refused(&["pub", "--volume", "a", "--file", "-", "--loop"], untimed, &["loop"]);
}

//! `sub --watchlist`. The forms that its file may take are tested beside its reader.

use std::{fs, io::Write};

use serde_json::json;
use tempfile::NamedTempFile;

use crate::harness::{Node, Signal, Subscriber, run, run_with_input};

fn subscribe(node: &Node, rows: &str, args: &[&str]) -> Subscriber {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, rows).unwrap();
    node.subscribe(&[&["--watchlist", file.path().to_str().unwrap()], args].concat())
}

#[test]
fn each_row_has_its_own_tolerance_and_an_item_of_two_rows_follows_the_tighter() {
    let node = Node::start(&[]);
    let rows = "item;tolerance\na/*;10\na/tight;1,5\na/loose;100\nb/x\na/tight;5\n";
    let mut subscriber = subscribe(&node, rows, &["c/x", "--tolerance", "3"]);
    for (volume, names) in [("a", &["other", "tight", "loose"][..]), ("b", &["x"]), ("c", &["x"])] {
        let mut publisher = node.publisher(volume, &[]);
        for name in names {
            [0, 1, 2, 4, 11].into_iter().for_each(|value| publisher.send(name, value));
        }
        publisher.finish();
    }
    // Each lane's events come in order, so these are the last.
    for item in ["a/other", "a/tight", "c/x"] {
        node.run(&["del", item]).ok();
    }
    (0..3).for_each(|_| _ = subscriber.wait_for("deleted"));
    for (items, sent) in [
        (&["a/other", "a/loose"][..], json!([0, 11])),
        (&["a/tight"], json!([0, 2, 4, 11])),
        (&["b/x", "c/x"], json!([0, 4, 11])),
    ] {
        items.iter().for_each(|item| assert_eq!(json!(subscriber.values(item)), sent, "{item}"));
    }
    assert!(node.edges().iter().all(|edge| edge.child == subscriber.peer));
    assert_eq!(subscriber.process.end(Signal::SIGTERM).ok().stderr, "");
}

#[test]
fn it_is_live_only_while_the_homes_of_all_its_rows_are_there() {
    let founder = Node::start(&[]);
    let mut other = Node::start(&["--join", founder.address(), "--volume", "b"]);
    founder.publish("a/x", "1");
    founder.publish("b/x", "1");
    let mut subscriber = subscribe(&founder, "a/x 1\nb/x 2\n", &[]);
    assert_eq!(subscriber.all("value").count(), 2);

    other.process.signal(Signal::SIGSTOP);
    subscriber.wait_for("stale");
    founder.publish("a/x", "5");
    subscriber.wait_for_value("a/x", 5);
    assert_eq!(subscriber.all("live").count(), 1);
    other.process.signal(Signal::SIGCONT);
    subscriber.wait_for("live");
}

#[test]
fn thousands_of_rows_have_their_first_values_before_the_one_live() {
    const ROWS: usize = 5000;
    let node = Node::start(&[]);
    let mut publisher = node.publisher("a", &[]);
    (0..ROWS).for_each(|n| publisher.send(&format!("s{n}"), n));
    publisher.finish();
    let rows: String = (0..ROWS).map(|n| format!("a/s{n},{}\n", (n + 1) as f64 / 100.0)).collect();
    assert_eq!(subscribe(&node, &rows, &[]).all("value").count(), ROWS);
}

#[test]
fn rows_of_which_neither_is_tighter_and_a_misspelt_field_are_warned_of() {
    let node = Node::start(&[]);
    node.publish("a/x", "1");
    node.publish("b/x", r#"{"bid":1}"#);
    let mut subscriber = subscribe(&node, "a/* 1%\na/x 0.05\nb/x bdi=1,*=any\n", &[]);
    subscriber.process.wait_for_log("only 0.05 applies");
    subscriber.process.wait_for_log("\"bdi\" matches nothing");
}

#[test]
fn it_may_come_from_standard_input() {
    let node = Node::start(&[]);
    node.publish("a/x", "1");
    for end in ["--once", "--count=1"] {
        let finished = node.run_with_input(&["sub", "--json", "--watchlist", "-", end], "a/x 1");
        assert_eq!(finished.ok().records()[0]["item"], "a/x");
    }
}

#[test]
fn a_bad_file_is_exit_2_with_its_line_before_any_node_is_looked_for() {
    let with = |rows: &str| run_with_input(&["sub", "--watchlist", "-"], rows.as_bytes());
    with("a/x 1\n\nb/x bid=soon\n").fails(2, &["line 3", "bid=soon", "for example"]);
    with("# nothing yet\n").fails(2, &["no rows"]);
    let lanes: String = (0..200).map(|n| format!("a/x f{n}=1\n")).collect();
    with(&lanes).fails(2, &["line 129", "128 different tolerances"]);

    let mut file = NamedTempFile::new().unwrap();
    writeln!(file, "a//x 1").unwrap();
    let path = file.path().to_str().unwrap().to_owned();
    run(&["sub", "--watchlist", &path]).fails(2, &[&path, "line 1", "a//x"]);
    drop(file);
    run(&["sub", "--watchlist", &path]).fails(2, &[&path, "No such file"]);
}

//! What a subscriber is shown: kinds of value, kinds of tolerance, first values and deletions.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::harness::{Node, Signal};

#[test]
fn a_value_is_json_where_it_parses_and_text_otherwise() {
    let home = Node::start(&[]);
    let huge = "123456789012345678901234567890123456789";
    let kinds = [
        ("-3.5", "-3.5"),
        ("-1e-3", "-0.001"),
        ("9007199254740993", "9007199254740993"),
        (huge, huge),
        ("true", "true"),
        ("null", "null"),
        (r#"{"a": [1, {"b": null}]}"#, r#"{"a":[1,{"b":null}]}"#),
        (r#""12""#, r#""12""#),
        ("café au lait", r#""café au lait""#),
        ("{broken", r#""{broken""#),
        ("NaN", r#""NaN""#),
        ("", r#""""#),
    ];
    let mut subscriber = home.subscribe(&["a/x", "--count", &kinds.len().to_string()]);
    for (typed, json) in kinds {
        home.publish("a/x", typed);
        assert_eq!(home.run(&["get", "a/x"]).ok().stdout.trim_end(), json);
    }

    let printed = subscriber.process.finish().ok().stdout;
    let lines: Vec<_> = printed.lines().filter(|line| line.contains("a/x")).collect();
    assert_eq!(lines.len(), kinds.len());
    for (line, (_, json)) in lines.iter().zip(kinds) {
        assert!(line.contains(&format!(r#""value":{json},"#)), "{line}");
    }
}

#[test]
fn a_value_of_exactly_one_mebibyte_comes_from_standard_input_and_crosses_a_relay() {
    let home = Node::start(&["--fanout", "1"]);
    let _relay = home.subscribe(&["other/x"]);
    let mut leaf = home.subscribe(&["a/x", "--fanout", "0"]);

    let text = "x".repeat((1 << 20) - r#""""#.len());
    home.run_with_input(&["pub", "a/x", "-"], &format!("{text}\n")).ok();
    assert!(leaf.wait_for("value")["value"] == text);
    assert!(home.get("a/x")["value"] == text);
}

#[test]
fn records_have_the_documented_fields() {
    let home = Node::start(&[]);
    let mut subscriber = home.subscribe(&["stocks/*"]);
    let live = json!({"event": "live", "peer": subscriber.peer, "parent": home.peer, "depth": 1});
    assert_eq!(subscriber.events, [live]);

    let (start, time) = (Timestamp::now(), "2013-10-07T13:30:00.007Z");
    let feed = "time,symbol,price\n2013-10-07T09:30:00.007-04:00,IBM,182.28\n";
    home.run_with_input(&["pub", "--file", "-", "--volume", "stocks"], feed).ok();
    let event = subscriber.wait_for("value");
    let Value::Object(fields) = &event else { panic!("{event}") };
    let [published, received] = ["published", "received"].map(|key| fields[key].as_str().unwrap());
    let expected = json!({"event": "value", "item": "stocks/IBM", "value": 182.28, "version": 1,
        "time": time, "published": published, "received": received});
    assert_eq!(event, expected);
    let moments = [start, published.parse().unwrap(), received.parse().unwrap(), Timestamp::now()];
    assert!(moments.is_sorted(), "{moments:?}");

    let expected = json!({"item": "stocks/IBM", "value": 182.28, "version": 1, "from": "home",
        "time": time, "published": published});
    assert_eq!(home.get("stocks/IBM"), expected);

    home.run(&["del", "stocks/IBM"]).ok();
    let expected = json!({"event": "deleted", "item": "stocks/IBM", "version": 2});
    assert_eq!(subscriber.wait_for("deleted"), expected);
}

#[test]
fn a_change_of_type_and_a_deletion_pass_any_distance_once() {
    let home = Node::start(&[]);
    let mut subscriber = home.subscribe(&["a/x", "--tolerance", "1000"]);
    for value in ["1", "2", "halted", "halted", "3", "4"] {
        home.publish("a/x", value);
    }
    home.run(&["del", "a/x"]).ok();
    home.run(&["del", "a/x"]).fails(3, &["a/x"]);
    home.run(&["get", "a/x"]).fails(3, &["a/x"]);
    home.publish("a/x", "5");

    subscriber.wait_for_value("a/x", 5);
    assert_eq!(subscriber.values("a/x"), [json!(1), json!("halted"), json!(3), json!(5)]);
    assert_eq!(subscriber.all("deleted").count(), 1);
    let versions = subscriber.events.iter().filter_map(|event| event["version"].as_u64());
    assert!(versions.is_sorted_by(|a, b| a < b), "{:?}", subscriber.events);
}

#[test]
fn a_repeated_value_is_sent_only_to_those_who_want_every_write() {
    let home = Node::start(&[]);
    let mut changes = home.subscribe(&["a/x"]);
    let mut writes = home.subscribe(&["a/x", "--tolerance", "0v"]);
    ["1", "1", "2"].iter().for_each(|value| home.publish("a/x", value));

    changes.wait_for_value("a/x", 2);
    assert_eq!(changes.values("a/x"), [1, 2]);
    writes.wait_for_value("a/x", 2);
    assert_eq!(writes.values("a/x"), [1, 1, 2]);
}

#[test]
fn a_value_held_back_by_time_is_sent_though_nothing_more_is_published() {
    let home = Node::start(&[]);
    let subscribers = ["1s", "1000,1s"].map(|it| home.subscribe(&["a/x", "--tolerance", it]));
    let mut publisher = home.publisher("a", &[]);
    (1..=100).for_each(|value| publisher.send("x", value));
    publisher.finish();

    for mut subscriber in subscribers {
        subscriber.wait_for_value("a/x", 100);
        assert!(subscriber.values("a/x").len() < 50, "{:?}", subscriber.values("a/x"));
    }
}

#[test]
fn a_late_subscriber_starts_from_its_lanes_value_and_once_prints_the_homes() {
    let home = Node::start(&["--fanout", "1"]);
    let _early = home.subscribe(&["a/*", "--tolerance", "1"]);
    home.publish("a/x", "10");
    home.publish("a/x", "10.9");

    let mut late = home.subscribe(&["a/*", "--tolerance", "1"]);
    assert_eq!(late.values("a/x"), [10]);
    let current = home.run(&["sub", "a/*", "--tolerance", "1", "--once", "--json"]).ok().records();
    assert_eq!(current.iter().map(|event| &event["value"]).collect::<Vec<_>>(), [10.9]);

    home.publish("a/x", "11.1");
    late.wait_for_value("a/x", 11.1);
    assert_eq!(late.values("a/x"), [json!(10), json!(11.1)]);
}

#[test]
fn subscribers_who_join_a_running_feed_see_no_gap_repeat_or_step_back() {
    let home = Node::start(&["--fanout", "1"]);
    let mut publisher = home.publisher("a", &["--rate", "1000"]);
    let mut written = 0;
    // Each is tighter than the last, so those before it are moved while the feed runs.
    let subscribers = ["0.5", "0.2", "0.1", "0"].map(|tolerance| {
        for _ in 0..300 {
            written += 1;
            publisher.send("x", written);
        }
        home.subscribe(&["a/x", "--tolerance", tolerance])
    });
    publisher.send("x", written + 1);
    publisher.finish();

    for mut subscriber in subscribers {
        subscriber.wait_for_value("a/x", written + 1);
        let values = subscriber.values("a/x");
        assert_eq!(values, (values[0].as_u64().unwrap()..=written + 1).collect::<Vec<_>>());
    }
}

#[test]
fn once_prints_each_matching_item_once_in_order_of_name() {
    let home = Node::start(&[]);
    ["a/y", "a/x", "a/deep/z", "A/x", "b/x"].iter().for_each(|item| home.publish(item, "1"));
    let items = |args: &[&str]| -> Vec<_> {
        let records = home.run(&[&["sub", "--once", "--json"], args].concat()).ok().records();
        records.iter().map(|event| event["item"].clone()).collect()
    };
    assert_eq!(items(&["b/x", "a/*", "a/x"]), ["a/x", "a/y", "b/x"]);
    assert_eq!(items(&["a/**"]), ["a/deep/z", "a/x", "a/y"]);
    assert_eq!(items(&["a/**", "--count", "1"]), ["a/deep/z"]);
    assert_eq!(items(&["c/*"]), [""; 0]);
}

#[test]
fn text_that_a_terminal_would_obey_is_escaped() {
    let home = Node::start(&[]);
    let (item, text) = ("a/\u{202e}é", "\x1b[2J\u{9b}2J\n");
    home.publish(item, text);
    for args in [&["get", item][..], &["sub", "a/*", "--once"], &["sub", "a/*", "--count", "1"]] {
        let printed = home.run(args).ok().stdout;
        assert!(printed.contains(r"\u001b[2J\u009b2J\n"), "{printed:?}");
        assert!(!printed.contains('\u{202e}'), "{printed:?}");
    }
    assert_eq!(home.subscribe(&["a/*"]).values(item), [text]);
}

#[test]
fn a_dead_publisher_is_reported_as_silent_and_a_repeated_value_ends_that() {
    let home = Node::start(&["--fanout", "1"]);
    let _relay = home.subscribe(&["a/x"]);
    let mut leaf = home.subscribe(&["a/x", "--tolerance", "10", "--fanout", "0"]);
    let mut publisher = home.publisher("a", &["--expect-every", "500ms"]);
    publisher.send("x", 1);
    leaf.wait_for_value("a/x", 1);

    publisher.process.end(Signal::SIGKILL);
    assert_eq!(leaf.wait_for("silent"), json!({"event": "silent", "item": "a/x"}));
    home.publish("a/x", "1");
    assert_eq!(leaf.wait_for_value("a/x", 1)["version"], 2);
}

//! Server-sent events.

use std::{io::Write, net::TcpStream};

use serde_json::json;

use super::gateway;
use crate::harness::{Http, Signal, eventually};

#[test]
fn a_stream_has_first_values_then_live_then_what_breaks_its_tolerance() {
    let (node, http) = gateway(&[]);
    node.publish("a/x", "100");
    let events = http.subscribe("select=a/*&select=b/*&tolerance=1%25");
    ["100.5", "102", "102.5"].iter().for_each(|value| node.publish("a/x", value));
    node.run(&["put", "b/y", "on"]).ok();
    node.run(&["del", "a/x"]).ok();
    let seen =
        events.take(5).map(|it| format!("{} {}", it["event"].as_str().unwrap(), it["value"]));
    let expected = ["value 100", "live null", "value 102", "value \"on\"", "deleted null"];
    assert_eq!(seen.collect::<Vec<_>>(), expected);
}

#[test]
fn a_reader_that_stalls_is_told_and_skips_to_the_newest_value() {
    const ROWS: usize = 3000;
    let (node, http) = gateway(&[]);
    let (mut stalled, mut other) = (http.subscribe("select=a/big"), http.subscribe("select=a/end"));
    stalled.wait_for("live");

    let (mut publisher, padding) = (node.publisher("a", &[]), "x".repeat(10_000));
    for row in 1..=ROWS {
        let line = format!(r#"{{"item":"big","value":"{padding}{row}"}}"#);
        writeln!(publisher.process.stdin(), "{line}").unwrap();
    }
    publisher.process.finish().ok();
    node.publish("a/end", "1");
    other.wait_for("value");

    let (mut values, mut kinds) = (Vec::new(), Vec::new());
    while values.last() != Some(&ROWS) || kinds.last().is_none_or(|kind| kind != "live") {
        let event = stalled.next().unwrap();
        match event["value"].as_str() {
            Some(text) => values.push(text[padding.len()..].parse().unwrap()),
            None => kinds.push(event.get("reason").unwrap_or(&event["event"]).clone()),
        }
    }
    assert!(kinds.contains(&"lagged".into()), "{kinds:?}");
    assert!(values.len() < ROWS && values.is_sorted(), "{values:?}");
}

#[test]
fn a_thousand_streams_are_served_as_one_child_and_leave_nothing_behind() {
    rlimit::increase_nofile_limit(4096).unwrap();
    let (node, http) = gateway(&[]);
    let query = |n| format!("select=a/*&tolerance={}", n % 4);
    let mut streams: Vec<_> = (0..1000).map(|n| http.subscribe(&query(n))).collect();
    streams.iter_mut().for_each(|stream| _ = stream.wait_for("live"));
    for value in [10, 20, 30] {
        http.send("POST", "/v1/items/a/x", &value.to_string()).is(204);
        streams.iter_mut().for_each(|stream| assert_eq!(stream.wait_for("value")["value"], value));
    }
    node.wait_for_tree(|edges| {
        !edges.is_empty() && edges.iter().all(|it| it.child == edges[0].child)
    });
    assert!(http.get("/metrics").body.contains("\ndriftless_streams 1000\n"));

    drop(streams);
    node.wait_for_tree(|edges| edges.is_empty());
    eventually(|| match http.get("/metrics").body {
        metrics if metrics.contains("\ndriftless_streams 0\n") => Ok(()),
        metrics => Err(metrics),
    });
}

#[test]
fn a_node_that_stops_ends_its_streams_with_stale() {
    let (mut node, http) = gateway(&[]);
    let mut events = http.subscribe("select=a/x");
    events.wait_for("live");
    assert_eq!(node.process.end(Signal::SIGTERM).ok().stderr, "");
    let last =
        json!({"event": "stale", "reason": "unreachable", "message": "the gateway is stopping"});
    assert_eq!(Vec::from_iter(events), [last]);
}

#[test]
fn a_stream_that_an_error_ends_says_stale_and_is_refused_when_it_is_asked_for_again() {
    let (_node, http) = gateway(&["--allow-origin", "*"]);
    let link = |to| json!({"$link": format!("a/{to}")});
    let large = json!("x".repeat(900_000)).to_string();
    (0..5).for_each(|n| _ = http.send("PUT", &format!("/v1/items/a/{n}"), &large).is(200));
    let query = "select=a/root%23follow=1";
    let mut events = http.subscribe(query);
    events.wait_for("live");

    let root = json!(Vec::from_iter((0..5).map(link))).to_string();
    http.send("PUT", "/v1/items/a/root", &root).is(200);
    let last = events.last().unwrap();
    assert_eq!([&last["event"], &last["reason"]], ["stale", "invalid"]);
    as_event_source(&http).get(&format!("/v1/subscribe?{query}")).fails(413, "invalid", "large");
}

fn as_event_source(http: &Http) -> Http {
    http.with("accept", "text/event-stream").with("origin", "https://app.example")
}

/// Whether an `EventSource` is told that the gateway is busy, in a form after which it reconnects.
fn is_invited_back(http: &Http, cause: &str) -> Result<(), String> {
    let response = as_event_source(http).get("/v1/subscribe?select=a/x").is(200);
    assert_eq!(response.headers["content-type"], "text/event-stream");
    assert_eq!(response.headers["access-control-allow-origin"], "https://app.example");
    let is_stale = response.body.starts_with(r#"data: {"event":"stale","reason":"busy""#);
    let is_whole = response.body.contains(cause) && response.body.ends_with("}\n\n");
    (is_stale && is_whole).then_some(()).ok_or(response.body)
}

#[test]
fn an_event_source_past_the_rate_is_told_stale_and_other_callers_get_the_status() {
    let (_node, http) = gateway(&["--http-rate", "1", "--allow-origin", "*"]);
    eventually(|| is_invited_back(&http, "a second"));
    eventually(|| match http.get("/v1/subscribe?select=a/x") {
        response if response.status == 429 => Ok(()),
        response => Err(format!("{response:?}")),
    });
}

#[test]
fn an_event_source_past_the_limit_on_connections_is_told_stale() {
    const MAX_CONNECTIONS: usize = 8192;
    rlimit::increase_nofile_limit(16_384).unwrap();
    let (_node, http) = gateway(&["--allow-origin", "*"]);
    let connect = |_| TcpStream::connect(&http.address).unwrap();
    let _idle = Vec::from_iter((0..MAX_CONNECTIONS).map(connect));
    is_invited_back(&http, "connections").unwrap();
    http.get("/v1/subscribe?select=a/x").fails(503, "busy", "connections");
}

//! Reading and writing items.

use std::thread;

use serde_json::json;

use super::gateway;
use crate::harness::{Node, Signal};

#[test]
fn what_is_written_over_http_is_what_the_commands_read() {
    let (node, http) = gateway(&[]);
    let written = http.send("PUT", "/v1/items/bank/alice", r#"{"balance": 10}"#).is(200);
    assert_eq!(written.json(), json!({"item": "bank/alice", "version": 1}));
    assert_eq!(written.headers["etag"], "\"1\"");
    http.send("POST", "/v1/items/stocks/BRK%20B", "-3.5").is(204);
    assert_eq!(node.get("stocks/BRK B")["value"], -3.5);
    assert_eq!(http.get("/v1/items/bank/alice").is(200).json(), node.get("bank/alice"));

    let listing = http.get("/v1/items?limit=1").is(200).json();
    assert_eq!(listing, json!({"items": [node.get("bank/alice")], "more": true}));
    for path in ["/v1/items/bank/alice", "/v1/items/stocks/BRK%20B"] {
        http.send("DELETE", path, "").is(204);
        http.send("DELETE", path, "").fails(404, "not-found", "no item");
        http.get(path).fails(404, "not-found", "no item");
    }
}

#[test]
fn a_listing_is_searched_by_words_and_read_in_pages() {
    let (_node, http) = gateway(&[]);
    let items = r#"{"put":{"nyse/IBM":1,"nyse/ÉDF":2,"lse/IBM":3,"nyse/AIG":4}}"#;
    http.send("POST", "/v1/txn", items).is(200);
    let found = |query: &str| {
        let listing = http.get(&format!("/v1/items?{query}")).is(200).json();
        let names =
            Vec::from_iter(listing["items"].as_array().unwrap().iter().map(|it| &it["item"]));
        json!([names, listing["more"], listing["matches"]])
    };
    assert_eq!(found("search=ibm"), json!([["lse/IBM", "nyse/IBM"], false, 2]));
    assert_eq!(found("search=%C3%A9d+NYSE"), json!([["nyse/ÉDF"], false, 1]));
    assert_eq!(found("select=nyse/*&search=&offset=1&limit=1"), json!([["nyse/IBM"], true, 3]));
    assert_eq!(found("offset=9"), json!([[], false, null]));
    http.get("/v1/items?offset=-1").fails(400, "invalid", "offset");
}

#[test]
fn a_condition_is_on_the_version() {
    let (node, http) = gateway(&[]);
    let when = |header, tag, method| http.with(header, tag).send(method, "/v1/items/a/x", "7");
    when("if-match", "*", "PUT").fails(412, "conflict", "no item");
    when("if-none-match", "*", "PUT").is(200);
    when("if-none-match", "*", "PUT").fails(412, "conflict", "version 1");
    when("if-none-match", "\"1\"", "GET").is(304);
    when("if-match", "\"5\", \"1\"", "PUT").is(200);
    when("if-match", "\"1\"", "DELETE").fails(412, "conflict", "version 2");
    when("if-match", "soon", "PUT").fails(400, "invalid", "soon");
    assert_eq!(node.get("a/x")["version"], 2);
    when("if-match", "2", "DELETE").is(204);
}

#[test]
fn racing_compare_and_sets_lose_no_increment() {
    let (node, http) = gateway(&[]);
    http.send("PUT", "/v1/items/a/n", "0").is(200);
    let increment = || {
        let read = http.get("/v1/items/a/n").is(200);
        let next = (read.json()["value"].as_u64().unwrap() + 1).to_string();
        http.with("if-match", &read.headers["etag"]).send("PUT", "/v1/items/a/n", &next).status
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..10).for_each(|_| while increment() == 412 {}));
        }
    });
    assert_eq!(node.get("a/n")["value"], 40);
}

#[test]
fn a_transaction_is_applied_whole_or_not_at_all() {
    let (node, http) = gateway(&[]);
    let commit = |body: serde_json::Value| http.send("POST", "/v1/txn", &body.to_string());
    commit(json!({"if": {"a/x": 0}, "put": {"a/x": 1, "a/y": 2}})).is(200);
    commit(json!({"if": {"a/x": 0}, "del": ["a/y"]})).fails(412, "conflict", "a/x");
    commit(json!({"put": {"a/y": 3}, "del": ["a/y"]})).fails(400, "invalid", "twice");
    commit(json!({"puts": {"a/y": 3}})).fails(400, "invalid", "puts");
    assert_eq!(node.get("a/y")["value"], 2);
    commit(json!({"if": {"a/x": 1}, "del": ["a/y"]})).is(200);
    http.get("/v1/items/a/y").is(404);
}

#[test]
fn a_write_to_an_item_of_the_other_kind_fails_alone() {
    let (node, http) = gateway(&[]);
    http.send("PUT", "/v1/items/a/strong", "1").is(200);
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..20).for_each(|_| _ = http.send("POST", "/v1/items/a/strong", "2").is(409))
        });
        (0..20).for_each(|n| _ = http.send("POST", "/v1/items/a/streamed", &n.to_string()).is(204));
    });
    http.send("PUT", "/v1/items/a/streamed", "2").fails(409, "invalid", "use POST");
    assert_eq!([&node.get("a/strong")["value"], &node.get("a/streamed")["value"]], [1, 19]);
}

#[test]
fn bad_input_is_named_in_json() {
    let (_node, http) = gateway(&[]);
    let text = |bytes| format!("\"{}\"", "x".repeat(bytes));
    let many = json!({"del": Vec::from_iter((0..=10_000).map(|n| format!("a/{n}")))});
    for (method, path, body, status, cause) in [
        ("PUT", "/v1/items/a/x", "hello".into(), 400, "double quotes"),
        ("PUT", "/v1/items/a/x", "[".repeat(200) + &"]".repeat(200), 400, "nests"),
        ("PUT", "/v1/items/a/x", text(1 << 20), 413, "1 MiB"),
        ("POST", "/v1/items/a/x", text(5 << 20), 413, "4 MiB"),
        ("POST", "/v1/txn", many.to_string(), 413, "10,000"),
        ("GET", "/v1/items/a/*", String::new(), 400, "a/*"),
        ("GET", "/v1/items/a/%ff", String::new(), 400, "UTF-8"),
        ("GET", "/v1/subscribe", String::new(), 400, "select"),
        ("GET", "/v1/subscribe?select=a/x&tolerance=-1", String::new(), 400, "negative"),
        ("GET", "/v1/subscribe?select=a/x&tolerence=1", String::new(), 400, "tolerence"),
        ("PUT", "/v1/status", String::new(), 405, "PUT"),
    ] {
        http.send(method, path, &body).fails(status, "invalid", cause);
    }
    http.get("/v2").fails(404, "not-found", "path");
}

#[test]
fn a_relay_serves_its_home_and_says_when_that_is_gone() {
    let mut home = Node::start(&[]);
    let (_relay, http) = gateway(&["--join", home.address()]);
    http.send("POST", "/v1/items/a/x", "1").is(204);
    assert_eq!(home.get("a/x")["value"], 1);
    assert_eq!(http.get("/healthz").is(200).json(), json!({"ok": true}));

    let mut events = http.subscribe("select=a/x");
    events.wait_for("live");
    home.process.end(Signal::SIGKILL);
    events.wait_for("stale");
    http.get("/healthz").fails(503, "unreachable", "home");
    http.send("POST", "/v1/items/a/x", "2").fails(503, "unreachable", "home");
    assert!(http.get("/metrics").is(200).body.contains("driftless_home_up 0"));
}

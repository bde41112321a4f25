//! A request acts on exactly what it names, or is refused.

use super::gateway;
use crate::harness::Http;

const ITEM: &str = "/v1/items/a/x";
const CONDITIONS: [&str; 2] = ["if-match", "if-none-match"];

/// Every request that the gateway serves, and the parameters and conditions that it takes.
const REQUESTS: [(&str, &str, &str); 22] = [
    ("GET", "/v1/items/a/x?", "if-match if-none-match"),
    ("HEAD", "/v1/items/a/x?", "if-match if-none-match"),
    ("PUT", "/v1/items/a/x?", "if-match if-none-match"),
    ("DELETE", "/v1/items/a/x?", "if-match if-none-match"),
    ("POST", "/v1/items/a/y?", ""),
    ("PATCH", "/v1/items/a/x?pointer=/p", ""),
    ("GET", "/v1/item?item=a/x", "if-match if-none-match"),
    ("PUT", "/v1/item?item=a/x", "if-match if-none-match"),
    ("DELETE", "/v1/item?item=a/x", "if-match if-none-match"),
    ("POST", "/v1/item?item=a/y", ""),
    ("PATCH", "/v1/item?item=a/x&pointer=/p", ""),
    ("GET", "/v1/items?select=a/*&limit=1", ""),
    ("POST", "/v1/txn?", ""),
    ("GET", "/v1/subscribe?select=a/x&tolerance=1&access_token=t", "select"),
    ("GET", "/v1/status?", ""),
    ("GET", "/metrics?", ""),
    ("GET", "/healthz?", ""),
    ("OPTIONS", "/healthz?", ""),
    ("GET", "/?", ""),
    ("OPTIONS", "/?", ""),
    ("GET", "/dashboard/main.js?", ""),
    ("GET", "/v1/openapi.json?", ""),
];

/// The body is good both as a value and as a transaction.
fn status(http: &Http, method: &str, path: &str) -> u16 {
    http.send(method, path, r#"{"put":{"a/x":{}}}"#).status
}

#[test]
fn a_parameter_or_a_condition_that_would_be_ignored_is_refused_and_nothing_is_written() {
    let (node, http) = gateway(&[]);
    http.send("PUT", ITEM, r#"{"p":1}"#).is(200);
    for (method, path, taken) in REQUESTS {
        // One that the path has already is refused for being repeated.
        let parameters = ["item", "pointer", "select", "limit", "tolerance", "access_token"];
        for name in parameters.into_iter().filter(|name| !taken.contains(name)) {
            assert_eq!(status(&http, method, &format!("{path}&{name}=1")), 400, "{path} {name}");
        }
        let mut headers = vec!["if-unmodified-since"];
        headers.extend(CONDITIONS.into_iter().filter(|name| !taken.contains(name)));
        if !["GET", "HEAD", "OPTIONS"].contains(&method) {
            headers.extend(["if-modified-since", "if-range", "range", "content-range"]);
        }
        for name in headers {
            assert_eq!(status(&http.with(name, "\"1\""), method, path), 400, "{path} {name}");
        }
    }
    http.send("DELETE", &format!("{ITEM}?%70ointer"), "").fails(400, "invalid", "PATCH");
    let items = node.run(&["list", "**", "--json"]).ok().records();
    assert!(items.len() == 1 && items[0]["version"] == 1, "{items:?}");
}

#[test]
fn a_cache_buster_and_a_validator_from_elsewhere_are_passed_over() {
    let (_node, http) = gateway(&[]);
    let date = "Sat, 01 Jan 2000 00:00:00 GMT";
    let cache = http.with("if-none-match", "\"5e9efe7d-264\"").with("if-modified-since", date);
    for (method, path, _) in REQUESTS {
        http.send("PUT", ITEM, "{}").is(200);
        let has_options = path.contains("pointer") || path.contains("select");
        let status_with_buster = status(&http, method, &format!("{path}&_=1&_=%ff"));
        let expected: &[_] = if has_options { &[400] } else { &[200, 204] };
        assert!(expected.contains(&status_with_buster), "{method} {path}: {status_with_buster}");
        if method == "GET" {
            assert_eq!(status(&cache, method, path), 200, "{path}");
        }
    }
}

#[test]
fn an_entity_tag_matches_only_if_it_names_the_version() {
    let (_node, http) = gateway(&[]);
    http.send("PUT", ITEM, "1").is(200);
    for (tags, matches) in [
        (r#""1""#, true),
        ("*", true),
        (r#""other", , W/"2","1""#, true),
        (r#"W/"1""#, true),
        (r#""1-gzip""#, false),
        (r#""01", "+1", """#, false),
        (r#""0,1,2""#, false),
        (r#""99999999999999999999999""#, false),
        (r#""*""#, false),
    ] {
        let status = |header| http.with(header, tags).get(ITEM).status;
        assert_eq!(status("if-match"), if matches { 200 } else { 412 }, "{tags}");
        assert_eq!(status("if-none-match"), if matches { 304 } else { 200 }, "{tags}");
    }

    let put = |header, tags| http.with(header, tags).send("PUT", ITEM, "2");
    put("if-match", r#""1-gzip""#).fails(412, "conflict", "version 1");
    put("if-match", r#"W/"2""#).fails(412, "conflict", "version 1");
    put("if-none-match", r#"W/"1""#).is(412);
    for slip in ["", "\"1", "1-gzip", "*, \"5\""] {
        CONDITIONS.iter().for_each(|it| _ = put(it, slip).fails(400, "invalid", "entity tag"));
    }
    assert_eq!(put("if-none-match", r#""1-gzip""#).is(200).json()["version"], 2);
}

#[test]
fn a_transaction_is_refused_if_a_part_of_it_would_be_dropped() {
    let (_node, http) = gateway(&[]);
    for (body, cause) in [
        (r#"{"if":{"a/x":7,"a/x":0},"put":{"a/x":1}}"#, "twice"),
        (r#"{"put":{"a/x":1,"a\/x":2}}"#, "twice"),
        (r#"{"if":{"a/x":7},"if":{},"put":{"a/x":1}}"#, "duplicate"),
        (r#"{"unless":{"a/x":0},"put":{"a/x":1}}"#, "unless"),
    ] {
        http.send("POST", "/v1/txn", body).fails(400, "invalid", cause);
    }
    http.get(ITEM).is(404);
}

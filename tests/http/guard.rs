//! Tokens, web pages, and the rate of requests.

use super::gateway;
use crate::harness::{Http, Node, Process, driftless, run};

const ITEM: &str = "/v1/items/a/x";

fn with_tokens(tokens: &[(&str, &str)]) -> (Node, Http) {
    let mut command = driftless(&["node", "--json", "--ephemeral"]);
    command.args(["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]).envs(tokens.iter().copied());
    let node = Node::ready(Process::start(command));
    let http = node.http();
    (node, http)
}

#[test]
fn the_read_token_reads_and_the_write_token_does_both() {
    let (_node, http) =
        with_tokens(&[("DRIFTLESS_READ_TOKEN", "r+r"), ("DRIFTLESS_WRITE_TOKEN", "w")]);
    for path in [ITEM, "/v1/items", "/v1/status", "/metrics", "/v1/subscribe?select=a/x"] {
        assert_eq!(
            http.get(path).fails(401, "denied", "token").headers["www-authenticate"],
            "Bearer"
        );
        http.bearing("r").get(path).fails(401, "denied", "wrong");
    }
    for (method, path) in [("PUT", ITEM), ("POST", ITEM), ("DELETE", ITEM), ("POST", "/v1/txn")] {
        http.send(method, path, "1").fails(401, "denied", "token");
        http.bearing("r+r").send(method, path, "1").fails(403, "denied", "only for reading");
    }
    http.bearing("w").get(ITEM).is(404);
    http.bearing("w").send("PUT", ITEM, "1").is(200);
    http.bearing("r+r").get(ITEM).is(200);
    ["/", "/healthz"].iter().for_each(|path| _ = http.get(path).is(200));

    // An `EventSource` has only its address to put a token in, and nothing else may.
    http.subscribe("select=a/x&access_token=r%2Br").wait_for("value");
    http.send("PUT", &format!("{ITEM}?access_token=w"), "2").is(401);
}

#[test]
fn with_only_a_write_token_anybody_may_read() {
    let (_node, http) = with_tokens(&[("DRIFTLESS_WRITE_TOKEN", "w")]);
    http.send("PUT", ITEM, "1").is(401);
    http.get(ITEM).is(404);
}

#[test]
fn a_web_page_cannot_use_a_local_node() {
    let (_node, http) = gateway(&[]);
    for origin in ["https://elsewhere.example", "http://127.0.0.1:1", "null"] {
        http.with("origin", origin).send("POST", ITEM, "1").fails(403, "denied", "--allow-origin");
    }
    let rebound = http.with("host", "elsewhere.example").with("origin", "http://elsewhere.example");
    rebound.send("POST", ITEM, "1").fails(403, "denied", "--allow-host");
    http.with("sec-fetch-site", "cross-site").get(ITEM).is(403);
    http.with("origin", &format!("http://{}", http.address)).get(ITEM).is(404);
    http.with("host", "localhost:80").get(ITEM).is(404);
}

#[test]
fn an_origin_or_a_host_that_is_allowed_is_let_in() {
    let flags = ["--allow-origin", "https://App.example:443/", "--allow-host", "node.example"];
    let (_node, http) = gateway(&flags);
    let page = http.with("origin", "https://app.example").with("host", "node.example:7471");
    let leave = page.send("OPTIONS", ITEM, "").is(204);
    assert!(leave.headers["access-control-allow-headers"].contains("authorization"));
    let written = page.send("PUT", ITEM, "1").is(200);
    assert_eq!(written.headers["access-control-allow-origin"], "https://app.example");
    http.with("origin", "https://app.example.elsewhere.example").get(ITEM).is(403);
}

#[test]
fn a_caller_past_the_rate_is_told_when_to_come_back() {
    let (_node, http) = gateway(&["--http-rate", "1"]);
    let refused = (0..100).map(|_| http.get("/healthz")).find(|it| it.status != 200).unwrap();
    assert_eq!(refused.fails(429, "busy", "a second").headers["retry-after"], "1");
}

#[test]
fn a_gateway_that_cannot_start_says_why() {
    let (_node, http) = gateway(&[]);
    let start =
        |args: &[&str]| run(&[&["node", "--ephemeral", "--listen=127.0.0.1:0"], args].concat());
    start(&["--http", &http.address]).fails(1, &[&http.address, "in use"]);
    start(&["--http", "127.0.0.1:0", "--allow-origin", "app.example"]).fails(2, &["app.example"]);
    start(&["--http", "127.0.0.1:0", "--read-token-file", "missing"]).fails(2, &["missing"]);
    start(&["--allow-origin", "https://app.example"]).fails(2, &["--http"]);
}

#[test]
fn the_secret_of_a_closed_network_is_its_token_unless_it_has_others() {
    let (_node, http) = with_tokens(&[("DRIFTLESS_SECRET", "s")]);
    http.get(ITEM).is(401);
    http.bearing("s").send("PUT", ITEM, "1").is(200);
    let (_node, http) = with_tokens(&[("DRIFTLESS_SECRET", "s"), ("DRIFTLESS_WRITE_TOKEN", "w")]);
    http.get(ITEM).is(401);
    http.bearing("s").get(ITEM).is(401);
    http.bearing("w").send("POST", ITEM, "1").is(204);
}

#[test]
fn a_gateway_writes_only_what_its_nodes_key_may() {
    let (_node, http) = gateway(&["--writer", &format!("a={}", driftless::Key::generate().id())]);
    for method in ["PUT", "POST", "DELETE"] {
        http.send(method, ITEM, "1").fails(403, "denied", "no key");
    }
    http.send("POST", "/v1/items/b/x", "1").is(204);
}

#[test]
fn only_a_health_check_may_name_no_host() {
    let (_node, http) = gateway(&[]);
    let probe = http.without("host");
    for (method, path) in [("GET", "/healthz"), ("OPTIONS", "/healthz"), ("OPTIONS", "/")] {
        assert_eq!(probe.send(method, path, "").is(200).json()["ok"], true);
        http.with("host", "elsewhere.example").send(method, path, "").is(403);
    }
    ["/", ITEM].iter().for_each(|path| _ = probe.get(path).fails(403, "denied", "host"));
}

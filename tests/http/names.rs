//! Names that a path cannot carry, and names that are reserved.

use serde_json::json;

use super::gateway;
use crate::harness::{Node, Signal, encoded};

#[test]
fn any_name_is_reached_by_the_query() {
    let (node, http) = gateway(&[]);
    http.send("PUT", "/v1/items/bank/alice", "100").is(200);
    for name in ["tmp/../bank/alice", "bank/./alice", "..", ".", "a+b c/?&=%2e\\"] {
        let path = format!("/v1/item?item={}", encoded(name));
        assert_eq!(http.send("PUT", &path, "[1]").is(200).json()["item"], name);
        http.send("PATCH", &format!("{path}&pointer=/0"), "2").is(200);
        assert_eq!(node.get(name)["value"], json!([2]));
        assert_eq!(http.get(&format!("{path}%23/0")).is(200).json()["value"], 2);
        http.send("DELETE", &path, "").is(204);
    }
    http.send("PUT", "/v1/item?item=a/%ff", "1").fails(400, "invalid", "UTF-8");
    http.send("DELETE", "/v1/item", "").fails(400, "invalid", "?item=");
    assert_eq!(http.get("/v1/items").json()["items"], json!([node.get("bank/alice")]));
    assert_eq!(node.get("bank/alice")["version"], 1);
}

#[test]
fn the_gateway_warns_the_writer_of_a_name_with_a_dot_segment() {
    let (mut node, http) = gateway(&[]);
    for (name, is_warned) in [("a/..", true), ("./a", true), ("a/.b/c./...", false)] {
        for response in [
            http.send("PUT", &format!("/v1/items/{name}/put"), "1").is(200),
            http.send("POST", &format!("/v1/item?item={name}/post"), "1").is(204),
            http.send("POST", "/v1/txn", &json!({"put": {name: 1}}).to_string()).is(200),
        ] {
            let warning = response.headers.get("warning");
            assert_eq!(warning.is_some_and(|it| it.contains("/v1/item?")), is_warned, "{name}");
        }
    }
    assert!(node.process.end(Signal::SIGTERM).ok().stderr.contains("\"a/../put\""));
}

#[test]
fn each_command_warns_of_a_name_with_a_dot_segment_once() {
    let node = Node::start(&[]);
    let row = "{\"item\":\"../feed\",\"value\":1}\n";
    for (args, input, warnings) in [
        (&["put", "a/../put", "1"][..], "", 1),
        (&["pub", "a/./pub", "1"], "", 1),
        (&["txn", "--put", "a/..=1", "--put", "a/.=1"], "", 2),
        (&["shell"], "put ../shell 1\nput ../shell 2\n", 1),
        (&["pub", "--file", "-", "--volume", "a"], &row.repeat(3), 1),
        (&["put", "a/BRK.B", "1"], "", 0),
        (&["del", "a/../put"], "", 0),
    ] {
        let log = node.run_with_input(args, input).ok().stderr;
        assert_eq!(log.matches("`..` segment").count(), warnings, "{args:?}: {log}");
    }
}

#[test]
fn a_reserved_name_is_refused_without_asking_the_home() {
    let mut home = Node::start(&[]);
    let (_relay, http) = gateway(&["--join", home.address()]);
    // A request that was passed on would now wait, and fail with 503.
    home.process.end(Signal::SIGKILL);

    for name in ["#directory", "a#b"] {
        for body in [json!({"if": {name: 1}}), json!({"put": {name: 1}}), json!({"del": [name]})] {
            http.send("POST", "/v1/txn", &body.to_string()).fails(400, "invalid", "reserved");
        }
    }
    for method in ["GET", "PUT", "POST", "DELETE"] {
        http.send(method, "/v1/items/%23directory", "1").is(400);
        http.send(method, "/v1/item?item=%23directory", "1").is(400);
    }
    http.send("PATCH", "/v1/items/%23directory?pointer=", "1").is(400);
    http.get("/v1/items?select=%23directory").is(400);
    http.get("/v1/subscribe?select=%23directory").is(400);
}

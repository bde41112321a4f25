//! Metrics, status and logs.

use serde_json::{Value, json};

use super::gateway;
use crate::harness::{Node, Process, Signal, driftless};

#[test]
fn metrics_count_requests_by_route_and_never_by_what_a_caller_made_up() {
    let (_node, http) = gateway(&[]);
    http.get("/v1/items/made/up").is(404);
    http.get("/v1/items/made/up/too").is(404);
    http.send("MADEUP", "/made-up", "").is(404);
    let metrics = http.get("/metrics").is(200).body;
    let requests =
        r#"driftless_http_requests_total{route="/v1/items/{*item}",method="GET",status="404"} 2"#;
    assert!(metrics.contains(requests) && metrics.ends_with("# EOF\n"), "{metrics}");
    assert!(!metrics.to_lowercase().contains("made"), "{metrics}");
}

#[test]
fn status_and_metrics_have_the_leases_of_each_volume() {
    let (node, http) = gateway(&["--volume-lease", "1h", "--best-effort", "b"]);
    node.run(&["txn", "--put", "a/x=1", "--put", "a/y=1", "--put", "b/x=1"]).ok();
    let mut shells = [node.shell(), node.shell()];
    shells.iter_mut().for_each(|shell| _ = shell.ask("get a/x"));
    shells[0].ask("get b/x");

    let leases = json!([
        {"volume": "a", "best_effort": false, "holders": 2, "active": 2, "objects": 4},
        {"volume": "b", "best_effort": true, "holders": 1, "active": 1, "objects": 1},
    ]);
    assert_eq!(http.get("/v1/status").is(200).json()["leases"], leases);
    assert_eq!(node.run(&["status", "--json"]).ok().records()[0]["leases"], leases);
    assert!(node.run(&["status"]).ok().stdout.contains("leases on a: 2 holders"));
    assert!(http.get("/metrics").body.contains(r#"driftless_leases{volume="a",kind="object"} 4"#));
}

#[test]
fn logs_may_be_json_and_hold_no_token() {
    let mut command = driftless(&["node", "--json", "--ephemeral", "--log-format", "json"]);
    command.args(["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
    command.env("RUST_LOG", "driftless=debug").env("DRIFTLESS_READ_TOKEN", "sesame");
    let mut node = Node::ready(Process::start(command));
    node.http().subscribe("select=a/x&access_token=sesame").wait_for("live");

    let log = node.process.end(Signal::SIGTERM).ok().stderr;
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let request = lines.iter().find(|line| line["message"] == "request").expect(&log);
    assert_eq!((&request["path"], &request["status"]), (&json!("/v1/subscribe"), &json!(200)));
    assert!(!log.contains("sesame"), "{log}");
}

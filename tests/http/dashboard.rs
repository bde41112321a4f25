//! The dashboard, in a real browser.

use serde_json::json;

use super::{Site, gateway};
use crate::harness::{Browser, Http, Node, Process, Signal, driftless};

fn open(http: &Http) -> Browser {
    Browser::open(&format!("http://{}/", http.address))
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_shows_the_tree_the_caches_and_what_a_tolerance_saves() {
    let (mut node, http) = gateway(&[]);
    node.publish("stocks/IBM", "100");
    node.run(&["put", "vault/alice", "rich"]).ok();
    let subscriber = node.subscribe(&["stocks/*", "--tolerance", "0.25"]);
    let mut member = node.member("office");
    member.ask("get vault/alice");

    let browser = open(&http);
    browser.wait_for("#trees", &subscriber.peer);
    browser.wait_for("#trees", "0.25 · ");
    browser.wait_for("#leases", "vault");
    browser.wait_for("#groups", "office");
    browser.wait_for("#copy", "100");

    browser.enter("#tolerance", "5");
    node.wait_for_tree(|edges| edges.iter().any(|it| it.tolerance.as_deref() == Some("5")));
    browser.wait_until("#sent", |text| text == "0");
    ["101", "102", "103", "110"].iter().for_each(|price| node.publish("stocks/IBM", price));
    browser.wait_until("#saved", |text| text == "75%");
    browser.wait_for("#copy", "110");
    browser.wait_for("#delivery", "of 4, half within");
    assert_eq!(browser.evaluate("document.querySelector('path.band').getBBox().height > 50"), true);

    let origins = "performance.getEntriesByType('resource').map(it => new URL(it.name).host)";
    assert_eq!(browser.evaluate(&format!("[...new Set({origins})]")), json!([http.address]));
    assert_eq!(browser.errors(), json!([]));
    node.process.end(Signal::SIGTERM);
    browser.wait_for("#health", "does not answer");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_asks_for_a_token_and_an_event_source_can_bear_one() {
    let mut command = driftless(&["node", "--json", "--ephemeral", "--listen", "127.0.0.1:0"]);
    command.args(["--http", "127.0.0.1:0"]).env("DRIFTLESS_READ_TOKEN", "sesame");
    let node = Node::ready(Process::start(command));
    node.publish("a/x", "42");

    let browser = open(&node.http());
    browser.wait_for("#health", "locked");
    browser.enter("#token", "barley");
    browser.wait_for("#login-problem", "wrong");
    browser.enter("#token", "sesame");
    browser.wait_for("#truth", "42");

    let source = "new EventSource('v1/subscribe?select=a/x&access_token=sesame')";
    let first =
        format!("new Promise(done => {source}.onmessage = it => done(JSON.parse(it.data)))");
    assert_eq!(browser.evaluate(&first)["value"], 42);
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_goes_on_after_a_restart_and_drops_an_item_that_was_deleted_meanwhile() {
    let site = Site::new();
    let mut node = site.start(&[]);
    node.publish("a/x", "42");
    let browser = open(&node.http());
    browser.wait_for("#copy", "42");

    node.process.end(Signal::SIGTERM).ok();
    browser.wait_for("#watch-note", "not live");
    let mut unseen = site.start_without_gateway(&[]);
    unseen.run(&["del", "a/x"]).ok();
    unseen.process.end(Signal::SIGTERM).ok();

    let node = site.start(&[]);
    ["#truth", "#copy"].iter().for_each(|trace| browser.wait_for(trace, "deleted"));
    node.publish("a/x", "43");
    ["#truth", "#copy"].iter().for_each(|trace| browser.wait_for(trace, "43"));
    browser.wait_until("#watch-note", str::is_empty);
}

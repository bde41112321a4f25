//! Whose a volume is, and how clients find that home.

use std::io::Write;

use serde_json::json;

use super::{Home, status, three_homes};
use crate::harness::{Finished, Node, Port, Signal, eventually};

fn claim(entry: &Node, flags: &[&str]) -> Finished {
    entry.run(&[&["node", "--listen", "127.0.0.1:0"], flags].concat())
}

#[test]
fn a_volume_is_claimed_once_by_a_node_or_by_a_first_write() {
    let founder = Node::start(&["--volume", "kept"]);
    let b = Node::start(&["--join", founder.address(), "--volume", "b"]);
    b.publish("streamed/x", "1");
    b.run(&["put", "emptied/x", "1"]).ok();
    b.run(&["del", "emptied/x"]).ok();
    for (volume, home) in
        [("b", &b), ("kept", &founder), ("streamed", &founder), ("emptied", &founder)]
    {
        claim(&b, &["--ephemeral", "--volume", "free", "--volume", volume])
            .fails(4, &[volume, &home.peer]);
    }
    claim(&b, &["--ephemeral", "--volume", "a/b"]).fails(2, &["one segment"]);

    let c = Node::start(&["--join", b.address(), "--volume", "free"]);
    let homes = status(&c)["homes"].as_array().unwrap().clone();
    let volumes =
        |node: &Node| &homes.iter().find(|it| it["peer"] == node.peer).unwrap()["volumes"];
    assert_eq!(
        [&founder, &b, &c].map(volumes),
        [&json!(["kept"]), &json!(["b"]), &json!(["free"])]
    );
}

#[test]
fn a_store_with_items_of_other_volumes_is_not_made_a_home_that_hides_them() {
    let (founder, mut other) = (Node::start(&[]), Home::start(&[]));
    other.node.publish("old/x", "1");
    other.kill();
    let data = other.data.path().to_str().unwrap();
    claim(&founder, &["--data", data, "--volume", "new"]).fails(2, &["old", "--volume"]);
    let _home = Node::start(&["--join", founder.address(), "--data", data, "--volume", "old"]);
    assert_eq!(founder.get("old/x")["value"], 1);
}

#[test]
fn running_clients_follow_a_volume_to_a_home_that_appears_later() {
    let founder = Node::start(&["--fanout", "1"]);
    let relay = Node::start(&["--join", founder.address()]);
    let (mut all, mut one) = (relay.subscribe(&["**"]), relay.subscribe(&["b/*"]));
    let (mut shell, mut publisher) = (relay.shell(), relay.publisher("b", &[]));
    assert_eq!(shell.ask("get b/strong")["error"], "not-found");

    let mut b = Node::start(&["--join", relay.address(), "--volume", "b"]);
    writeln!(publisher.process.stdin(), r#"{{"item":"x","value":1}}"#).unwrap();
    publisher.process.finish().ok();
    assert!(shell.ask("put b/strong 2")["version"].is_u64());
    relay.publish("a/x", "3");
    all.wait_until_live_with("a/x", 3);
    one.wait_until_live_with("b/strong", 2);
    eventually(|| match relay.run(&["list", "**", "--json"]).ok().records() {
        items if items.len() == 3 => Ok(()),
        items => Err(format!("{items:?}")),
    });
    b.publish("b/x", "4");
    all.wait_until_live_with("b/x", 4);
    assert!(all.all("stale").any(|event| event["reason"] == "new home"));

    b.process.end(Signal::SIGKILL);
    all.wait_for("stale");
    relay.run(&["get", "b/x"]).fails(5, &["the home of \"b\""]);
    assert_eq!(relay.get("a/x")["value"], 3);
}

#[test]
fn the_other_homes_go_on_while_the_founder_is_down_even_if_they_move() {
    let [mut founder, mut b, c] = three_homes();
    let mut watcher = founder.node.subscribe(&["b/*", "c/*"]);
    let mut shell = founder.node.shell();
    shell.ask("get a/x");
    founder.kill();

    eventually(|| {
        c.node
            .run(&["txn", "--put", "b/n=1", "--put", "c/n=1"])
            .code
            .filter(|it| *it == 0)
            .ok_or_else(String::new)
    });
    assert_eq!(shell.ask("get b/n")["value"], 1);
    c.node.publish("b/x", "1");
    watcher.wait_for_value("b/x", 1);
    assert_eq!(watcher.all("stale").count(), 0);
    c.node.run(&["get", "a/x"]).fails(5, &["the founder"]);
    assert_eq!(status(&b.node)["unreachable"], json!([founder.node.peer]));

    b.kill();
    (b.port, b.flags) = (Port::reserve(), Vec::new());
    b.restart();
    let mut newcomer = c.node.subscribe(&["b/x"]);
    assert!(shell.ask("put b/n 2")["version"].is_u64());
    c.node.publish("b/x", "2");
    watcher.wait_until_live_with("b/x", 2);
    newcomer.wait_until_live_with("b/x", 2);

    founder.restart();
    assert_eq!(
        eventually(|| founder
            .node
            .run(&["get", "b/n", "--json"])
            .records()
            .pop()
            .ok_or_else(String::new))["value"],
        2
    );
}

#[test]
fn a_home_that_is_replaced_ends_and_cannot_come_back() {
    let founder = Home::start(&[]);
    let mut old = founder.beside("b");
    let new = Node::start(&["--join", founder.node.address(), "--volume", "b", "--replace-home"]);
    old.node.process.finish().fails(4, &[&new.peer]);
    claim(&founder.node, &["--data", old.data.path().to_str().unwrap()]).fails(4, &[&new.peer]);
    founder.node.run(&["put", "b/n", "1"]).ok();
}

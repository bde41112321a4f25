//! A home that is started on an earlier copy of its data directory, while its clients run on.

use std::io::Write;

use serde_json::{Value, json};

use super::Home;
use crate::harness::{Node, Shell, Signal, eventually};

/// Reads an item until it has `value`. Only a lease from before the rollback may delay that.
#[track_caller]
fn wait_for_value(shell: &mut Shell, item: &str, value: impl Into<Value>) {
    let value = value.into();
    eventually(|| match shell.ask(&format!("get {item}")) {
        read if read["value"] == value => Ok(()),
        read => Err(format!("it reads {read}")),
    });
}

#[test]
fn caches_drop_a_lost_write_each_time_that_a_copy_is_put_back() {
    let mut home = Home::start(&[]);
    home.put("a/x", "first");
    let copy = home.copy();
    let version = home.put("a/x", "lost");
    let mut shells =
        [home.node.shell(), home.node.member("g"), home.node.member("g"), home.node.shell()];
    shells[3].ask("coherence null");
    shells.iter_mut().for_each(|shell| wait_for_value(shell, "a/x", "lost"));
    for value in ["second", "third"] {
        home.put_back(&copy);
        assert_eq!(home.put("a/x", value), version);
        // Under `null` coherence nothing else would take it to the home.
        shells[3].ask(&format!("get a/{value}"));
        shells.iter_mut().for_each(|shell| wait_for_value(shell, "a/x", value));
    }
}

#[test]
fn a_cache_keeps_its_copies_through_an_ordinary_restart() {
    let mut home = Home::start(&["--volume-lease", "1h"]);
    home.put("a/x", "kept");
    let mut shell = home.node.shell();
    shell.ask("get a/x");
    home.kill();
    home.restart();
    // The fetch of an absent item renews the leases, and brings no page.
    eventually(|| match shell.ask("get a/absent") {
        read if read["error"] == "not-found" => Ok(()),
        read => Err(format!("it reads {read}")),
    });
    assert_eq!(shell.ask("get a/x")["from"], "cache");
}

#[test]
fn an_open_transaction_on_a_lost_write_conflicts_at_whichever_home_it_commits() {
    let mut founder = Home::start(&[]);
    let _b = founder.beside("b");
    founder.put("a/x", "first");
    founder.put("a/kept", "first");
    let copy = founder.copy();
    let version = founder.put("a/x", "lost");
    let mut open = [("a/x", "a/y"), ("a/x", "b/y"), ("a/kept", "b/z")].map(|(read, written)| {
        let mut shell = founder.node.shell();
        shell.ask("begin");
        assert!(shell.ask(&format!("get {read}"))["value"].is_string());
        shell.ask(&format!("put {written} 1"));
        shell
    });
    founder.put_back(&copy);
    assert_eq!(founder.put("a/x", "second"), version);
    let errors = open.each_mut().map(|shell| shell.ask("commit")["error"].clone());
    assert_eq!(errors, [json!("conflict"), json!("conflict"), Value::Null]);
}

#[test]
fn a_subscriber_under_a_relay_ends_with_what_the_home_has_and_a_publisher_goes_on() {
    let mut home = Home::start(&["--fanout", "1"]);
    let writes = [("put", "a/same"), ("put", "a/lower"), ("pub", "a/streamed"), ("put", "a/back")];
    writes.iter().for_each(|(how, item)| _ = home.node.run(&[how, item, "first"]).ok());
    let copy = home.copy();

    let mut relay = Node::start(&["--join", &home.port.address]);
    let mut subscriber = home.node.subscribe(&["a/*"]);
    let mut publisher = home.node.publisher("a", &[]);
    writeln!(publisher.process.stdin(), r#"{{"item":"streamed","value":"lost"}}"#).unwrap();
    subscriber.wait_for_value("a/streamed", "lost");
    home.node.run(&["del", "a/back"]).ok();
    let [version, ..] = ["a/same", "a/lower", "a/gone"].map(|item| home.put(item, "lost"));
    subscriber.wait_for_value("a/gone", "lost");

    relay.process.signal(Signal::SIGSTOP);
    subscriber.process.signal(Signal::SIGSTOP);
    home.put_back(&copy);
    assert_eq!(home.put("a/same", "second"), version);
    writeln!(publisher.process.stdin(), r#"{{"item":"streamed","value":"second"}}"#).unwrap();
    publisher.process.finish().ok();
    relay.process.signal(Signal::SIGCONT);
    subscriber.process.signal(Signal::SIGCONT);

    subscriber.wait_until_live_with("a/same", "second");
    let last = |item| subscriber.events.iter().rfind(|event| event["item"] == item).unwrap();
    let values = ["a/lower", "a/streamed", "a/back"].map(|item| &last(item)["value"]);
    assert_eq!(values, ["first", "second", "first"]);
    assert_eq!(last("a/gone")["event"], "deleted");
}

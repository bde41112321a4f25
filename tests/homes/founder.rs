//! A founder that comes back without claims that it once granted.

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Home, status, three_homes};
use crate::harness::{Node, Port, Process, Signal, driftless, eventually};

/// Waits until a new client that joins `entry` finds this value.
#[track_caller]
fn wait_for_value(entry: &Node, item: &str, value: &str) {
    eventually(|| match entry.run(&["get", item, "--json"]).records().pop() {
        Some(record) if record["value"] == value => Ok(()),
        other => Err(format!("{item} is {other:?}")),
    });
}

/// The names and values that `list` gives, in order of name.
fn list(entry: &Node, selector: &str) -> Vec<(String, Value)> {
    let records = entry.run(&["list", selector, "--json"]).ok().records();
    records.iter().map(|it| (it["item"].as_str().unwrap().into(), it["value"].clone())).collect()
}

/// The founder takes writes to `b` before its home can claim it again. `copy` is what it starts on.
fn a_home_gets_its_volume_back(mut founder: Home, copy: &TempDir) {
    let mut b = founder.beside("b");
    b.put("b/x", "the home's");
    let mut knowing = founder.node.subscribe(&["**"]);
    b.node.process.signal(Signal::SIGSTOP);
    founder.put_back(copy);
    founder.put("b/x", "stray");
    founder.put("b/y", "stray");
    founder.node.publish("b/z", "stray");
    let mut unknowing = founder.node.subscribe(&["b/*"]);
    let mut shell = founder.node.shell();
    assert_eq!(shell.ask("get b/x")["value"], "stray");
    b.node.process.signal(Signal::SIGCONT);

    wait_for_value(&founder.node, "b/x", "the home's");
    founder.node.process.wait_for_log("lost+found/");
    let kept = eventually(|| match list(&founder.node, "lost+found/**") {
        kept if kept.len() == 3 => Ok(kept),
        kept => Err(format!("it has kept {kept:?}")),
    });
    for ((name, value), item) in kept.iter().zip(["/b/x", "/b/y", "/b/z"]) {
        assert!(name.ends_with(item) && value == "stray", "{kept:?}");
    }
    assert_eq!(list(&founder.node, "*/*"), [("b/x".into(), json!("the home's"))]);
    assert_eq!(shell.ask("get b/x")["value"], "the home's");

    // The founder's last write is behind the renaming in its tree, and the home's behind its values.
    founder.put("a/last", "written");
    knowing.wait_for_value("a/last", "written");
    founder.put("b/last", "written");
    for subscriber in [&mut knowing, &mut unknowing] {
        subscriber.wait_for_value("b/last", "written");
        let last = |item| subscriber.events.iter().rfind(|event| event["item"] == item);
        assert_eq!(last("b/x").unwrap()["value"], "the home's");
        assert!(last("b/y").is_none_or(|event| event["event"] == "deleted"));
    }
    assert!(b.node.process.is_running());
}

#[test]
fn a_founder_that_comes_back_empty_gives_a_volume_back_and_keeps_what_it_took() {
    a_home_gets_its_volume_back(Home::start(&[]), &TempDir::new().unwrap());
}

#[test]
fn so_does_one_from_a_snapshot_that_lacks_the_claim() {
    let mut founder = Home::start(&[]);
    // No other home may run, or it could bring the claim back before the stray writes.
    founder.put("a/early/x", "kept");
    let copy = founder.copy();
    a_home_gets_its_volume_back(founder, &copy);
}

#[test]
fn one_home_brings_back_the_claims_of_those_that_are_down_even_with_no_address_to_join() {
    let [mut founder, mut b, mut c] = three_homes();
    // The home of `c` made the last claim, so once it has saved anything its store has them all.
    c.put("c/x", "kept");
    b.put("b/x", "kept");
    [&mut b, &mut c].into_iter().for_each(Home::kill);
    founder.put_back(&TempDir::new().unwrap());
    founder.put("c/x", "stray");
    c.flags.clear();
    c.restart();
    wait_for_value(&founder.node, "c/x", "kept");
    founder.node.run(&["get", "b/x"]).fails(5, &["the home of \"b\""]);
    b.restart();
    wait_for_value(&founder.node, "b/x", "kept");
}

#[test]
fn a_replacement_that_the_founder_has_lost_stands() {
    let mut founder = Home::start(&[]);
    let mut old = founder.beside("b");
    let copy = founder.copy();
    old.kill();
    let mut new =
        Home::start(&["--join", &founder.port.address, "--volume", "b", "--replace-home"]);
    new.put("b/x", "new");
    new.node.process.signal(Signal::SIGSTOP);
    founder.put_back(&copy);
    old.port = Port::reserve();
    old.restart();
    new.node.process.signal(Signal::SIGCONT);
    old.node.process.finish().fails(4, &[&new.node.peer]);
    wait_for_value(&founder.node, "b/x", "new");
    assert!(new.node.process.is_running());
}

#[test]
fn a_home_whose_volume_was_claimed_meanwhile_says_so_and_runs_on() {
    let mut founder = Home::start(&[]);
    let mut old = founder.beside("b");
    old.node.process.signal(Signal::SIGSTOP);
    founder.put_back(&TempDir::new().unwrap());
    let mut new = founder.beside("b");
    old.node.process.signal(Signal::SIGCONT);
    old.node.process.wait_for_log("refuses it now");
    assert_eq!(status(&founder.node)["homes"][1]["peer"], new.node.peer);
    assert!(old.node.process.is_running() && new.node.process.is_running());
}

#[test]
fn a_home_of_another_network_takes_nothing_from_a_founder() {
    let [mut own, mut b, mut c] = three_homes();
    c.put("c/x", "the home's");
    [&mut own, &mut b, &mut c].into_iter().for_each(Home::kill);
    let other = Home::start(&[]);
    other.put("c/x", "the founder's");
    let data = c.data.path().to_str().unwrap();
    let args = ["node", "--listen", "127.0.0.1:0", "--data", data, "--join", &other.port.address];
    // On a slow machine the home starts without the founder's answer, and is refused as it runs.
    Process::start(driftless(&args)).wait_for_log(&other.node.peer);
    assert_eq!(list(&other.node, "**"), [("c/x".into(), json!("the founder's"))]);
    assert_eq!(status(&other.node)["homes"].as_array().unwrap().len(), 1);
}

#[test]
fn a_refused_home_does_not_get_its_volume_by_starting_while_the_founder_is_down() {
    let [mut founder, mut old, mut c] = three_homes();
    old.put("b/x", "old");
    c.put("c/x", "kept");
    old.kill();
    c.node.process.signal(Signal::SIGSTOP);
    founder.put_back(&TempDir::new().unwrap());
    let new = founder.beside("b");
    new.put("b/x", "new");
    c.node.process.signal(Signal::SIGCONT);
    wait_for_value(&founder.node, "c/x", "kept");
    wait_for_value(&c.node, "b/x", "new");

    founder.kill();
    old.restart();
    founder.restart();
    old.node.process.wait_for_log("refuses it now");
    for entry in [&old, &c, &new, &founder] {
        wait_for_value(&entry.node, "b/x", "new");
    }
}

#[test]
fn a_home_that_has_lost_one_volume_gets_its_others_back() {
    let mut founder = Home::start(&[]);
    let mut old = Home::start(&["--join", &founder.port.address, "--volume", "b", "--volume", "c"]);
    old.put("b/x", "kept");
    old.node.process.signal(Signal::SIGSTOP);
    founder.put_back(&TempDir::new().unwrap());
    founder.beside("c").put("c/x", "new");
    old.node.process.signal(Signal::SIGCONT);
    old.node.process.wait_for_log("refuses it now");
    wait_for_value(&founder.node, "b/x", "kept");

    // Once this write is stored, so is the directory, which only its store can now give the founder.
    founder.put("a/x", "stored");
    old.kill();
    founder.kill();
    founder.restart();
    founder.node.run(&["get", "b/x"]).fails(5, &["the home of \"b\""]);
}

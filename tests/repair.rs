//! Relays and homes that leave, freeze, die and come back.

use std::{thread, time::Duration};

use tempfile::TempDir;

use crate::harness::{Node, Port, Process, Signal, Subscriber};

/// A home that feeds a relay, which feeds a child, which feeds a grandchild. Every step of a whole
/// number passes their tolerances.
fn chain() -> (Node, [Subscriber; 3]) {
    let home = Node::start(&["--fanout", "1"]);
    let peers = ["0.1", "0.2", "0.3"].map(|tolerance| {
        home.subscribe(&["a/*", "--fanout", "1", "--tolerance", tolerance, "--stale-after", "1m"])
    });
    home.wait_for_edge(&peers[0].peer, &peers[1].peer);
    home.wait_for_edge(&peers[1].peer, &peers[2].peer);
    (home, peers)
}

/// A place where a node can be started again and again, with one key and one port.
struct Site {
    port: Port,
    data: TempDir,
}

impl Site {
    fn new() -> Self {
        Self { port: Port::reserve(), data: tempfile::tempdir().unwrap() }
    }

    fn start(&self, args: &[&str]) -> Node {
        let data = self.data.path().to_str().unwrap();
        Node::start(&[&["--listen", &self.port.address, "--data", data], args].concat())
    }
}

#[test]
fn peers_below_a_killed_relay_go_stale_and_recover_and_the_grandchild_stays_put() {
    let (home, [mut relay, mut child, mut grandchild]) = chain();
    relay.process.end(Signal::SIGKILL);
    assert_eq!(child.wait_for("stale")["reason"], "parent lost");
    assert_eq!(child.wait_for("live")["parent"], home.peer);
    assert_eq!(grandchild.wait_for("stale")["reason"], "upstream lost");
    assert_eq!(grandchild.wait_for("live")["parent"], child.peer);

    home.publish("a/x", "1");
    grandchild.wait_for_value("a/x", 1);
}

#[test]
fn peers_below_a_frozen_relay_catch_up_on_changes_and_deletions_and_so_does_the_relay() {
    let (home, mut peers) = chain();
    ["a/kept", "a/changed", "a/gone"].iter().for_each(|item| home.publish(item, "1"));
    peers.iter_mut().for_each(|peer| _ = peer.wait_for_value("a/gone", 1));

    peers[0].process.signal(Signal::SIGSTOP);
    home.run(&["del", "a/gone"]).ok();
    home.publish("a/changed", "2");
    let has_caught_up = |peer: &mut Subscriber| {
        peer.wait_until_live_with("a/changed", 2);
        assert_eq!(peer.all("deleted").map(|it| &it["item"]).collect::<Vec<_>>(), ["a/gone"]);
        assert_eq!(peer.values("a/kept"), [1]);
    };
    for peer in &mut peers[1..] {
        peer.wait_for("stale");
        has_caught_up(peer);
    }

    peers[0].process.signal(Signal::SIGCONT);
    has_caught_up(&mut peers[0]);
    home.publish("a/changed", "3");
    peers.iter_mut().for_each(|peer| peer.wait_until_live_with("a/changed", 3));
}

/// Ends `relay` with `signal` in the middle of a feed, which `below` must see whole.
fn hand_over(home: &Node, relay: &mut Process, signal: Signal, below: &mut [Subscriber]) {
    let mut publisher = home.publisher("a", &[]);
    let mut written = 1;
    publisher.send("x", written);
    below.iter_mut().for_each(|peer| _ = peer.wait_for_value("a/x", written));

    relay.signal(signal);
    while relay.is_running() && written < 20_000 {
        written += 1;
        publisher.send("x", written);
        thread::sleep(Duration::from_micros(200));
    }
    relay.finish().ok();
    publisher.send("x", written + 1);
    publisher.finish();

    for peer in below {
        peer.wait_for_value("a/x", written + 1);
        assert_eq!(peer.all("stale").next(), None);
        assert_eq!(peer.values("a/x"), (1..=written + 1).collect::<Vec<_>>());
    }
}

#[test]
fn a_subscriber_that_is_told_to_stop_hands_its_children_over_with_nothing_lost() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let (home, [mut relay, mut below @ ..]) = chain();
        hand_over(&home, &mut relay.process, signal, &mut below);
        home.wait_for_edge(&below[0].peer, &below[1].peer);
    }
}

#[test]
fn a_standing_relay_hands_over_more_children_than_its_parent_has_seats() {
    let home = Node::start(&["--fanout", "1"]);
    let mut relay = Node::start(&["--join", home.address()]);
    let mut below = [(); 4].map(|()| relay.subscribe(&["a/x", "--stale-after", "1m"]));
    hand_over(&home, &mut relay.process, Signal::SIGTERM, &mut below);
}

#[test]
fn a_subscriber_that_reaches_its_count_hands_its_child_over() {
    let home = Node::start(&["--fanout", "1"]);
    let mut relay = home.subscribe(&["a/x", "--count", "1"]);
    let mut leaf = home.subscribe(&["a/x", "--fanout", "0", "--stale-after", "1m"]);
    home.publish("a/x", "1");
    relay.process.finish().ok();

    home.publish("a/x", "2");
    leaf.wait_for_value("a/x", 2);
    assert_eq!(leaf.all("stale").next(), None);
}

#[test]
fn a_killed_relay_comes_back_with_its_key_and_port_and_takes_its_children_again() {
    let (home, site) = (Node::start(&["--fanout", "1"]), Site::new());
    let mut relay = site.start(&["--join", home.address()]);
    let leaves = [(); 2].map(|()| home.subscribe(&["a/x", "--fanout", "0"]));
    relay.process.end(Signal::SIGKILL);

    let again = site.start(&["--join", home.address()]);
    assert_eq!(again.peer, relay.peer);
    home.publish("a/x", "1");
    for mut leaf in leaves {
        leaf.wait_until_live_with("a/x", 1);
        home.wait_for_edge(&again.peer, &leaf.peer);
    }
}

#[test]
fn a_killed_home_keeps_what_was_finished_and_its_subscribers_resume() {
    let site = Site::new();
    let mut home = site.start(&["--fanout", "1"]);
    let mut peers = [(); 2].map(|()| home.subscribe(&["a/*"]));
    let mut publisher = home.publisher("a", &[]);
    (1..=1000).for_each(|value| publisher.send("x", value));
    publisher.finish();
    home.publish("a/gone", "1");
    home.run(&["del", "a/gone"]).ok();
    let before = home.get("a/x");

    home.process.end(Signal::SIGKILL);
    peers.iter_mut().for_each(|peer| _ = peer.wait_for("stale"));
    let again = site.start(&["--fanout", "1"]);
    assert_eq!(again.peer, home.peer);
    let after = again.get("a/x");
    assert_eq!(after["value"], 1000);
    assert!(after["version"].as_u64() >= before["version"].as_u64(), "{before} {after}");
    again.run(&["get", "a/gone"]).fails(3, &["a/gone"]);

    again.publish("a/x", "1001");
    for peer in &mut peers {
        peer.wait_until_live_with("a/x", 1001);
        let of_x = peer.all("value").filter(|event| event["item"] == "a/x");
        assert!(of_x.map(|event| event["version"].as_u64()).is_sorted_by(|a, b| a < b));
    }
}

#[test]
fn a_home_that_is_told_to_stop_stores_even_unfinished_writes_and_keeps_their_versions() {
    let site = Site::new();
    let mut home = site.start(&[]);
    let mut subscriber = home.subscribe(&["a/x"]);
    let mut publisher = home.publisher("a", &[]);
    publisher.send("x", 7);
    let seen = subscriber.wait_for_value("a/x", 7);
    drop(publisher);
    home.process.end(Signal::SIGTERM).ok();

    let kept = site.start(&[]).get("a/x");
    assert_eq!((&kept["value"], &kept["version"]), (&seen["value"], &seen["version"]));
}

#[test]
fn subscribers_drop_what_a_new_home_at_the_same_address_lacks() {
    let port = Port::reserve();
    let mut home = Node::start(&["--listen", &port.address]);
    home.publish("a/x", "1");
    let mut subscriber = home.subscribe(&["a/*"]);
    home.process.end(Signal::SIGKILL);

    let successor = Node::start(&["--listen", &port.address]);
    assert_eq!(subscriber.wait_for("deleted")["item"], "a/x");
    assert_eq!(subscriber.wait_for("live")["parent"], successor.peer);
}

#[test]
fn a_running_publisher_outlasts_its_home_and_sends_again_what_was_not_stored() {
    let site = Site::new();
    let mut home = site.start(&[]);
    let mut subscriber = home.subscribe(&["a/*"]);
    let mut publisher = home.publisher("a", &[]);
    publisher.send("before", 1);
    subscriber.wait_for_value("a/before", 1);

    home.process.end(Signal::SIGKILL);
    publisher.send("during", 2);
    publisher.process.wait_for_log("lost the home");
    let again = site.start(&[]);
    publisher.send("after", 3);
    publisher.finish();
    let values = ["a/before", "a/during", "a/after"].map(|item| again.get(item)["value"].clone());
    assert_eq!(values, [1, 2, 3]);
}

#[test]
fn a_frozen_home_makes_the_whole_tree_stale_until_it_thaws() {
    let (mut home, mut peers) = chain();
    home.process.signal(Signal::SIGSTOP);
    peers.iter_mut().for_each(|peer| _ = peer.wait_for("stale"));

    home.process.signal(Signal::SIGCONT);
    home.publish("a/x", "1");
    peers.iter_mut().for_each(|peer| peer.wait_until_live_with("a/x", 1));
}

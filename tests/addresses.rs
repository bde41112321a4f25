//! Listening and joining: transports, names, and things that are in use or absent.

use std::net::TcpListener;

use crate::harness::{Node, Port, Process, Subscriber, driftless, run};

const QUIC: &str = "/ip4/127.0.0.1/udp/0/quic-v1";

#[test]
fn a_tree_works_over_quic_alone() {
    let home = Node::start(&["--listen", QUIC, "--fanout", "1"]);
    assert!(home.address().ends_with("/quic-v1"), "{}", home.address());
    let relay = home.subscribe(&["a/x", "--listen", QUIC]);
    let mut leaf = home.subscribe(&["a/x", "--fanout", "0"]);
    assert_eq!(leaf.events[0]["parent"], relay.peer);

    home.publish("a/x", "1");
    leaf.wait_for_value("a/x", 1);
}

#[test]
fn a_node_is_reached_by_each_form_of_each_address() {
    let home = Node::start(&["--listen", "127.0.0.1:0", "--listen", QUIC]);
    home.publish("a/x", "1");
    let [tcp, quic] = &home.listen[..] else { panic!("{:?}", home.listen) };
    let port = tcp.rsplit('/').next().unwrap();
    for address in [
        format!("127.0.0.1:{port}"),
        format!("localhost:{port}"),
        format!("/dns4/localhost/tcp/{port}"),
        format!("{tcp}/p2p/{}", home.peer),
        format!("{quic}/p2p/{}", home.peer),
        quic.replace("/ip4/127.0.0.1", "/dns/localhost"),
    ] {
        assert_eq!(run(&["get", "a/x", "--join", &address]).ok().stdout, "1\n", "{address}");
    }
}

#[test]
fn an_address_that_names_a_peer_accepts_no_other() {
    let (home, other) = (Node::start(&[]), Node::start(&[]));
    let address = format!("{}/p2p/{}", home.address(), other.peer);
    run(&["status", "--join", &address]).fails(5, &[&address]);
}

#[test]
fn every_join_counts_on_either_side_of_the_command_and_overrides_the_environment() {
    let (home, closed) = (Node::start(&[]), Port::reserve());
    let (good, bad) = (home.address(), closed.address.as_str());
    let status = |args: &[&str], variable: &str| {
        let mut command = driftless(args);
        command.env("DRIFTLESS_JOIN", variable);
        Process::start(command).finish()
    };
    status(&["--join", good, "status", "--join", bad], bad).ok();
    status(&["--join", bad, "status", "--join", good], bad).ok();
    status(&["status", "--join", good, "--join", bad], "nonsense").ok();
    status(&["status"], &format!("{bad},{good}")).ok();
    status(&["status", "--join", bad], good).fails(5, &[bad]);
    status(&["status"], "nonsense").fails(2, &["DRIFTLESS_JOIN", "nonsense"]);
}

#[test]
fn a_node_told_to_join_only_itself_founds_the_network() {
    let port = Port::reserve();
    let home = Node::start(&["--listen", &port.address, "--join", &port.address]);
    assert_eq!(home.run(&["status", "--json"]).ok().records()[0]["home"], home.peer);
}

#[test]
fn children_dial_a_subscriber_where_it_says() {
    let (home, port) = (Node::start(&["--fanout", "1"]), Port::reserve());
    let name = port.address.replace("127.0.0.1", "localhost");
    let relay = home.subscribe(&["a/x", "--listen", &port.address, "--advertise", &name]);
    let leaf = driftless(&["sub", "a/x", "--json", "--fanout", "0", "--join", &port.address]);
    assert_eq!(Subscriber::live(Process::start(leaf)).events[0]["parent"], relay.peer);
}

#[test]
fn a_port_in_use_is_never_shared() {
    let home = Node::start(&["--listen", "127.0.0.1:0", "--listen", QUIC]);
    for address in &home.listen {
        let second = run(&["node", "--ephemeral", "--listen", address]);
        second.fails(1, &[address, "in use"]);
        assert_eq!(second.stdout, "");
        home.run(&["sub", "a/x", "--listen", address]).fails(1, &[address, "in use"]);
    }
}

#[test]
fn a_data_directory_in_use_is_never_shared() {
    let directory = tempfile::tempdir().unwrap();
    let data = directory.path().to_str().unwrap();
    let home = Node::start(&["--data", data]);
    run(&["node", "--listen", "127.0.0.1:0", "--data", data]).fails(1, &[data, "another"]);
    home.publish("a/x", "1");
}

#[test]
fn a_node_keeps_its_data_in_the_working_directory_unless_it_is_ephemeral() {
    let directory = tempfile::tempdir().unwrap();
    for (flags, is_kept) in [(&["--ephemeral"][..], false), (&[], true)] {
        let mut command = driftless(&["node", "--listen", "127.0.0.1:0"]);
        command.args(flags).current_dir(&directory);
        let mut node = Process::start(command);
        node.wait_for("ready", |it| it.stdout_since(0).starts_with("ready: home").then_some(()));
        assert_eq!(directory.path().join("driftless-data").exists(), is_kept);
    }
}

#[test]
fn with_no_node_every_command_is_unreachable_and_says_what_to_do() {
    let closed = Port::reserve();
    let commands: [&[&str]; 8] = [
        &["pub", "a/x", "1"],
        &["pub", "--file", "-", "--volume", "a"],
        &["sub", "a/x", "--for", "1ms"],
        &["sub", "a/x", "--once"],
        &["get", "a/x"],
        &["del", "a/x"],
        &["status"],
        &["node", "--ephemeral", "--listen", "127.0.0.1:0"],
    ];
    let start =
        |args: &[&str]| Process::start(driftless(&[args, &["--join", &closed.address]].concat()));
    for mut process in commands.map(start) {
        // Standard input is still open and empty, which must not hide the error.
        process.wait_for_log("no node");
        let finished = process.finish();
        finished.fails(5, &[&closed.address, "driftless node", "--join"]);
        assert_eq!(finished.stdout, "");
    }
}

#[test]
fn a_port_that_accepts_and_never_answers_is_unreachable() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = mute.local_addr().unwrap().to_string();
    run(&["get", "a/x", "--join", &address]).fails(5, &[&address]);
}

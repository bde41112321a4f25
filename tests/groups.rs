//! Shells and nodes with `--group`.

use serde_json::{Value, json};

use crate::harness::{Node, Process, Shell, Signal, eventually, run};

/// Each of these is a page by itself.
const PAGES: usize = 200;

fn home(args: &[&str]) -> Node {
    let home = Node::start(args);
    let value = "x".repeat(9000);
    let puts: String = (0..PAGES).map(|page| format!("put v/{page} {value}\n")).collect();
    home.run_with_input(&["shell"], &format!("begin\n{puts}put v/count 0\ncommit\n")).ok();
    home
}

fn group(home: &Node) -> Value {
    home.run(&["status", "--json"]).ok().records()[0]["groups"][0].clone()
}

fn wait_for_members(home: &Node, count: usize) -> Value {
    eventually(|| match group(home) {
        it if it["members"].as_array().map_or(0, Vec::len) == count => Ok(it),
        it => Err(format!("the group is {it}")),
    })
}

/// Starts shells one after another, so that the first is the redirector unless a node is.
fn join<const N: usize>(home: &Node, before: usize) -> [Shell; N] {
    std::array::from_fn(|index| {
        let command = home.command(&["shell", "--json", "--group", "<office>"]);
        let shell = Shell::new(Process::start(command));
        wait_for_members(home, before + index + 1);
        shell
    })
}

/// Waits until what `holder` has read comes to `asker` from a peer. A loaded machine can make a
/// member seem far, or a lender late, for a moment.
fn share(holder: &mut Shell, asker: &mut Shell, pages: &mut impl Iterator<Item = usize>) {
    eventually(|| {
        let get = format!("get v/{}", pages.next().expect("a page is left"));
        holder.ask(&get);
        let from = asker.ask(&get)["from"].clone();
        (from == "peer").then_some(()).ok_or_else(|| format!("it came from {from}"))
    });
}

#[test]
fn a_miss_comes_from_a_peer_a_commit_brings_its_value_and_status_counts_both() {
    let home = home(&["--volume-lease", "1h"]);
    let [mut ann, mut bob] = join(&home, 0);
    share(&mut ann, &mut bob, &mut (0..PAGES));

    let mut count = 0;
    eventually(|| {
        count += 1;
        bob.ask("get v/count");
        ann.ask(&format!("put v/count {count}"));
        let read = bob.ask("get v/count");
        assert_eq!(read["value"], count);
        (read["from"] == "cache").then_some(()).ok_or_else(|| read.to_string())
    });

    let is_counted = |it: &Value| ["peer", "cache"].iter().all(|from| it["reads"][from] != 0);
    let counted = eventually(|| Some(group(&home)).filter(is_counted).ok_or("no reads".into()));
    assert_eq!(counted["name"], "<office>");
    assert!(counted["hit_rate"].as_f64().is_some_and(|rate| rate > 0.0 && rate < 1.0));
    assert!(home.run(&["status"]).ok().stdout.contains("group <office>: 2 members"));

    // The lease is an hour, so this returns only if the redirector has given it back.
    ann.process.finish().ok();
    bob.process.finish().ok();
    home.run(&["put", "v/count", "0"]).ok();
}

#[test]
fn a_node_is_preferred_and_keeps_what_a_member_that_has_left_read() {
    let home = home(&[]);
    let [_first] = join(&home, 0);
    let node = Node::start(&["--join", home.address(), "--group", "<office>"]);
    assert_eq!(wait_for_members(&home, 2)["redirector"], node.peer);

    let mut pages = 0..PAGES;
    eventually(|| {
        let get = format!("get v/{}\n", pages.next().expect("a page is left"));
        let visit = || home.run_with_input(&["shell", "--json", "--group", "<office>"], &get).ok();
        assert_eq!(visit().records()[0]["from"], "home");
        let from = visit().records()[0]["from"].clone();
        (from == "peer").then_some(()).ok_or_else(|| format!("it came from {from}"))
    });
}

#[test]
fn after_a_redirector_is_killed_or_frozen_peers_serve_again_and_nothing_is_stale_or_lost() {
    for signal in [Signal::SIGKILL, Signal::SIGSTOP] {
        let (home, pages) = (home(&["--volume-lease", "2s"]), &mut (0..PAGES));
        let [mut redirector, mut ann, mut bob] = join(&home, 0);
        share(&mut ann, &mut bob, pages);
        for count in 1..=40 {
            ann.send(&format!("put v/count {count}"));
            if count == 20 {
                redirector.process.signal(signal);
            }
            assert_eq!(ann.answer(), json!({"item": "v/count", "version": count + 1}));
            assert_eq!(bob.ask("get v/count")["value"], count);
        }
        wait_for_members(&home, 2);
        share(&mut ann, &mut bob, pages);
        if signal == Signal::SIGSTOP {
            redirector.process.signal(Signal::SIGCONT);
            assert_eq!(redirector.ask("get v/count")["value"], 40);
        }
    }
}

#[test]
fn bad_arguments_are_named() {
    run(&["shell", "--group", ""]).fails(2, &["group"]);
    run(&["node", "--ephemeral", "--listen", "127.0.0.1:0", "--group", "a"]).fails(2, &["--join"]);
    run(&["sim", "group", "--writer", "outside"]).fails(2, &["--workload hot"]);
    run(&["sim", "group", "--rtt", "2s"]).fails(2, &["--rtt"]);
}

#[test]
fn a_simulated_group_fetches_each_page_about_once_and_a_member_that_writes_sends_its_values() {
    let figures = |args: &[&str]| {
        let run = run(&[&["sim", "group", "--json", "--transactions", "150"], args].concat());
        run.ok().records().remove(0)
    };
    let number = |of: &Value, at: &str| of.pointer(at).and_then(Value::as_f64).unwrap();
    let cold = figures(&["--clients", "5"]);
    assert!(number(&cold, "/grouped_s") < 0.8 * number(&cold, "/alone_s"), "{cold}");
    assert!(number(&cold, "/grouped/peer_fetches") > 100.0, "{cold}");
    assert_eq!(number(&cold, "/alone/peer_fetches"), 0.0);

    let [inside, outside] =
        ["inside", "outside"].map(|it| figures(&["--workload", "hot", "--writer", it]));
    assert!(number(&inside, "/saving") > 0.2 && number(&outside, "/saving") > 0.2);
}

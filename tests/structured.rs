//! Views, patches and links, through the commands.

use serde_json::json;

use crate::harness::{Node, Shell, Signal, run};

const GRID: &str = r#"{"rows":[[1,2],[3,4],[5,6]],"status":"open"}"#;

#[test]
fn a_view_is_sent_whole_and_only_when_its_part_changes() {
    let node = Node::start(&[]);
    for (write, item) in [("pub", "lab/streamed"), ("put", "lab/strong")] {
        node.run(&[write, item, GRID]).ok();
        let view = format!("{item}#/rows/0:2");
        let mut subscriber = node.subscribe(&[&view]);
        node.run(&["patch", item, "/rows/2/0", "50"]).ok();
        let patched = node.run(&["patch", item, "/rows/1/0", "-3.5", "--json"]).ok().records();

        let seen = [json!([[1, 2], [3, 4]]), json!([[1, 2], [-3.5, 4]])];
        let event = subscriber.wait_for_value(item, seen[1].clone());
        assert_eq!(subscriber.values(item), seen);
        assert_eq!(
            (&event["view"], &event["version"]),
            (&json!("/rows/0:2"), &patched[0]["version"])
        );
        assert_eq!(node.get(&view)["value"], seen[1]);
        assert_eq!(
            node.run(&["sub", &view, "--once", "--json"]).ok().records()[0]["value"],
            seen[1]
        );
    }
    // Each has kept its kind.
    node.run(&["put", "lab/streamed", "1"]).fails(2, &["streamed"]);
    node.run(&["pub", "lab/strong", "1"]).fails(2, &["strong"]);
}

#[test]
fn a_bad_pointer_slice_or_patch_is_exit_2_and_changes_nothing() {
    let node = Node::start(&[]);
    for (write, item) in [("pub", "lab/streamed"), ("put", "lab/strong")] {
        node.run(&[write, item, GRID]).ok();
        let before = node.get(item);
        for (pointer, value, cause) in [
            ("rows", "1", "start with"),
            ("/rows/2:1", "[]", "ends before"),
            ("/rows/3", "1", "past the end"),
            ("/rows/0:1", "1", "only an array"),
            ("/status/x", "1", "neither a record nor an array"),
            ("/none/x", "1", "no field"),
        ] {
            node.run(&["patch", item, pointer, value]).fails(2, &[cause]);
        }
        for command in ["get", "sub"] {
            node.run(&[command, &format!("{item}#/rows/x~")]).fails(2, &["pointer"]);
        }
        node.run(&["get", &format!("{item}#/none")]).fails(3, &["/none"]);
        assert_eq!(node.get(item), before);
    }
    node.run(&["patch", "lab/none", "/a", "1"]).fails(3, &["lab/none"]);
}

#[test]
fn a_quote_that_is_halted_is_sent_though_its_price_is_within_tolerance() {
    let node = Node::start(&[]);
    node.publish("q/IBM", r#"{"price":100,"status":"open"}"#);
    let mut subscriber = node.subscribe(&["q/*", "--tolerance", "0.05"]);
    node.run(&["patch", "q/IBM", "/price", "100.05"]).ok();
    node.run(&["patch", "q/IBM", "/status", "halted"]).ok();
    subscriber.wait_for_value("q/IBM", json!({"price": 100.05, "status": "halted"}));
    assert_eq!(subscriber.values("q/IBM").len(), 2);
}

#[test]
fn a_followed_view_keeps_up_with_its_links_and_their_cycles() {
    let node = Node::start(&[]);
    let link = |item: &str| json!({ "$link": item });
    node.publish("l/a", &json!({"next": link("l/b")}).to_string());
    node.run(&["put", "l/b", &json!({"n": 1, "next": link("l/c")}).to_string()]).ok();
    let mut subscriber = node.subscribe(&["l/a", "--follow", "5"]);

    node.publish("l/c", &json!({"next": link("l/a")}).to_string());
    let ring = json!({"next": {"n": 1, "next": {"next": link("l/a")}}});
    subscriber.wait_for_value("l/a", ring.clone());
    let got = |depth| node.run(&["get", "l/a", "--follow", depth, "--json"]).ok().records();
    assert_eq!(got("5")[0]["value"], ring);
    assert_eq!(got("1")[0]["value"], json!({"next": {"n": 1, "next": link("l/c")}}));

    node.run(&["patch", "l/a", "/next", &link("l/c").to_string()]).ok();
    node.run(&["patch", "l/b", "/n", "2"]).ok();
    node.publish("l/c", "7");
    subscriber.wait_for_value("l/a", json!({"next": 7}));
    assert_eq!(subscriber.values("l/a").len(), 4);
}

#[test]
fn a_followed_view_past_its_limit_is_refused() {
    let node = Node::start(&[]);
    node.run_with_input(&["pub", "l/large", "-"], &"x".repeat(600_000)).ok();
    node.publish("l/twice", r#"[{"$link":"l/large"},{"$link":"l/large"}]"#);
    for command in ["get", "sub"] {
        node.run(&[command, "l/twice", "--follow", "1"]).fails(2, &["l/twice", "1 MiB"]);
    }
}

#[test]
fn a_tenth_of_the_data_costs_at_most_twelve_percent_of_the_bytes() {
    let figures = run(&["sim", "views", "--coverage", "0.1", "--json"]).ok().records().remove(0);
    for bytes in figures["experiments"].as_object().unwrap().values().chain([&figures]) {
        let share = bytes["view_bytes"].as_f64().unwrap() / bytes["whole_bytes"].as_f64().unwrap();
        assert!((0.09..=0.12).contains(&share), "{figures}");
    }
}

#[test]
fn a_shell_caches_a_view_and_changes_its_coherence_as_it_runs() {
    let home = Node::start(&["--volume-lease", "1h"]);
    let mut shell = home.shell();
    shell.ask(r#"put lab/grid {"rows":[1,2,3]}"#);
    // Its own copy of the whole would be invalidated by any write.
    let (mut shell, _) = (home.shell(), shell.process.finish().ok());
    let get = |shell: &mut Shell| {
        let answer = shell.ask("get lab/grid#/rows/0:2");
        (answer["value"].to_string(), answer["from"].as_str().unwrap().to_owned())
    };
    assert_eq!(get(&mut shell), ("[1,2]".into(), "home".into()));
    shell.process.signal(Signal::SIGSTOP);
    home.run(&["patch", "lab/grid", "/rows/2", "30"]).ok();
    shell.process.signal(Signal::SIGCONT);
    assert_eq!(get(&mut shell), ("[1,2]".into(), "cache".into()));

    shell.ask("coherence 1h");
    home.run(&["patch", "lab/grid", "/rows/0", "10"]).ok();
    assert_eq!(get(&mut shell), ("[1,2]".into(), "cache".into()));
    shell.ask("coherence strict");
    shell.ask("patch lab/grid /rows/1 20");
    assert_eq!(get(&mut shell), ("[10,20]".into(), "home".into()));
    assert_eq!(shell.ask("coherence sometimes")["error"], "invalid");
    home.run(&["get", "lab/grid", "--coherence", "-1"]).fails(2, &["coherence"]);
    home.run(&["get", "lab/grid", "--coherence", "strict"]).ok();
}

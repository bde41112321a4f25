//! Tolerances by field, through each command and request that takes one.

use serde_json::{Value, json};

use crate::harness::{Node, Signal, encoded, run};

const PRICES: &str = "bid=0.05,ask=1%,*=any";
const MISSPELT: &str = "bdi=0.05,*=any";

fn quote(bid: f64, size: u32) -> Value {
    json!({"bid": bid, "ask": 11, "size": size})
}

fn node_with_quote() -> Node {
    let node = Node::start(&["--http", "127.0.0.1:0"]);
    node.run(&["put", "q/IBM", &quote(10.0, 1).to_string()]).ok();
    node
}

#[test]
fn sub_and_event_streams_are_sent_only_what_a_field_needs_and_status_shows_it() {
    let node = node_with_quote();
    let mut subscriber = node.subscribe(&["q/*", "--tolerance", PRICES]);
    let spellings = [encoded(PRICES), PRICES.replace('%', "%25")];
    let mut streams =
        spellings.map(|it| node.http().subscribe(&format!("select=q/*&tolerance={it}")));
    streams.iter_mut().for_each(|stream| _ = stream.wait_for("live"));
    node.wait_for_tree(|edges| edges.iter().all(|it| it.tolerance.as_deref() == Some(PRICES)));
    assert!(node.run(&["status"]).ok().stdout.contains(PRICES));

    for value in [quote(10.05, 2), quote(10.06, 3)] {
        node.run(&["put", "q/IBM", &value.to_string()]).ok();
    }
    assert_eq!(subscriber.wait_for("value")["value"], quote(10.06, 3));
    for stream in &mut streams {
        assert_eq!(stream.wait_for("value")["value"], quote(10.06, 3));
    }
    assert_eq!(subscriber.process.end(Signal::SIGTERM).ok().stderr, "");
}

#[test]
fn the_shell_keeps_a_copy_until_a_field_needs_another() {
    let node = node_with_quote();
    let mut shell = node.shell();
    shell.ask(&format!("coherence {PRICES}"));
    shell.ask("get q/IBM");
    for (written, read) in [(quote(10.05, 2), quote(10.0, 1)), (quote(10.06, 3), quote(10.06, 3))] {
        node.run(&["put", "q/IBM", &written.to_string()]).ok();
        let answer = shell.ask("get q/IBM");
        // A busy machine may let the lease run out, and then the home is asked.
        assert_eq!(answer["value"], if answer["from"] == "home" { written } else { read });
    }
    let refusal = shell.ask("coherence bid=soon");
    assert!(refusal["message"].as_str().unwrap().contains("bid=soon"), "{refusal}");
}

#[test]
fn a_field_that_matches_nothing_gets_one_warning_on_standard_error() {
    let node = node_with_quote();
    for (args, input) in [
        (&["sub", "q/*", "--json", "--count", "1", "--tolerance", MISSPELT][..], ""),
        (&["get", "q/IBM", "--json", "--coherence", MISSPELT], ""),
        (&["shell", "--json", "--coherence", MISSPELT], "get q/IBM\nget q/IBM\n"),
    ] {
        let finished = node.run_with_input(args, input).ok();
        assert!(finished.records().iter().all(|it| it["value"] == quote(10.0, 1)), "{finished:?}");
        let [warning] = Vec::from_iter(finished.stderr.lines())[..] else { panic!("{finished:?}") };
        assert!(warning.contains("\"bdi\"") && warning.ends_with("ask, bid, size"), "{warning}");
    }
}

#[test]
fn an_event_stream_has_the_warning_and_goes_on() {
    let node = node_with_quote();
    let stream = node.http().subscribe(&format!("select=q/*&tolerance={MISSPELT}"));
    let [value, warning, live] = &Vec::from_iter(stream.take(3))[..] else { panic!("it ended") };
    assert_eq!([&value["event"], &warning["event"], &live["event"]], ["value", "warning", "live"]);
    assert_eq!(warning["unmatched"], json!(["bdi"]));
    assert_eq!(warning["fields"], json!(["ask", "bid", "size"]));
}

#[test]
fn a_malformed_tolerance_is_refused_with_its_part_and_an_example() {
    const BAD: &str = "bid=0.05,ask=soon";
    let node = node_with_quote();
    for args in [
        ["sub", "q/*", "--tolerance"],
        ["get", "q/IBM", "--coherence"],
        ["shell", "--json", "--coherence"],
    ] {
        run(&[&args[..], &[BAD]].concat()).fails(2, &["\"ask=soon\"", "for example"]);
        assert!(run(&[args[0], "--help"]).ok().stdout.contains("FIELD=PART"));
    }
    let response = node.http().get(&format!("/v1/subscribe?select=q/*&tolerance={BAD}"));
    response.fails(400, "invalid", "\"ask=soon\"").fails(400, "invalid", "for example");
}

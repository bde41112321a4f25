//! The examples in `docs/http.md`, run as they are written.

use std::process::Command;

use serde_json::Value;

use super::gateway;
use crate::harness::Process;

const MANUAL: &str = include_str!("../../docs/http.md");

/// Each command of a `console` block, and the lines under it.
fn examples() -> impl Iterator<Item = (&'static str, Vec<&'static str>)> {
    let blocks = MANUAL.split("```console").skip(1).filter_map(|rest| rest.split("```").next());
    blocks.flat_map(|block| block.split("\n$ ").skip(1)).map(|example| {
        let mut lines = example.lines();
        (lines.next().unwrap(), lines.filter(|line| !line.is_empty()).collect())
    })
}

/// Whether a line is as the manual shows it, where a field that is `…` may be anything.
fn is_like(shown: &str, printed: &str) -> bool {
    let parse = |line: &str| serde_json::from_str::<Value>(line.trim_start_matches("data: "));
    match (parse(shown), parse(printed)) {
        (Ok(Value::Object(shown)), Ok(Value::Object(printed))) => {
            shown.keys().eq(printed.keys())
                && shown.iter().all(|(name, value)| value == "…" || *value == printed[name])
        }
        _ => shown == printed,
    }
}

#[test]
#[ignore = "needs curl"]
fn the_manuals_curl_examples_print_what_it_says() {
    let (_node, http) = gateway(&[]);
    let mut started = Vec::new();
    for (example, shown) in examples() {
        let line = example.replace("localhost:7471", &http.address);
        let mut command = Command::new("sh");
        command.args(["-c", &format!("exec {}", line.trim_end_matches('&'))]).env("no_proxy", "*");
        let mut process = Process::start(command);
        if line.ends_with('&') {
            process.wait_for("live", |it| it.stdout_since(0).contains("live").then_some(()));
        } else {
            process.finish().ok();
        }
        started.push((example, shown, process));
    }
    assert!(started.len() >= 10, "the manual's examples were not found");
    for (example, shown, mut process) in started {
        let printed = process.wait_for(example, |process| {
            let text = process.stdout_since(0);
            let lines = Vec::from_iter(text.lines().filter(|it| !it.is_empty()).map(String::from));
            (lines.len() >= shown.len()).then_some(lines)
        });
        let are_alike = shown.iter().zip(&printed).all(|(shown, printed)| is_like(shown, printed));
        assert!(are_alike && shown.len() == printed.len(), "{example} printed {printed:#?}");
    }
}

//! `driftless feed tune`.

use std::{fmt::Write, path::Path, process::Command};

use serde_json::{Value, json};

use crate::harness::{Finished, run, run_with_input};

fn tune(input: &str, tolerances: &[&str]) -> Finished {
    let mut args = vec!["feed", "tune", "-", "--json"];
    args.extend(tolerances.iter().flat_map(|tolerance| ["--tolerance", tolerance]));
    run_with_input(&args, input.as_bytes())
}

fn column(lines: &[Value], name: &str) -> Vec<u64> {
    lines.iter().map(|line| line[name].as_u64().unwrap()).collect()
}

fn quotes() -> String {
    run(&["feed", "walk", "--quotes", "--items", "3", "--rows", "2000"]).ok().stdout
}

#[test]
fn it_counts_what_a_direct_filter_sends_and_names_the_field_to_blame() {
    let quotes = quotes();
    let (mut copies, mut expected) = (std::collections::HashMap::new(), 0);
    for row in quotes.lines().skip(1).map(|row| Vec::from_iter(row.split(','))) {
        let cents = [2, 3].map(|at| (row[at].parse::<f64>().unwrap() * 100.0).round() as i64);
        let is_near = |copy: &[i64; 2]| (0..2).all(|at| (copy[at] - cents[at]).abs() <= 5);
        if !copies.get(row[1]).is_some_and(is_near) {
            copies.insert(row[1], cents);
            expected += 1;
        }
    }
    let tolerances =
        ["0v", "bid=0.05,ask=0.05,*=any", "ask=0.059,bid=0.05,*=any", "ask_size=0,*=any"];
    let lines = tune(&quotes, &tolerances).ok().records();
    assert_eq!(column(&lines, "writes"), [2000; 4]);
    assert_eq!(column(&lines, "updates")[..3], [2000, expected, expected]);
    assert_eq!(lines[1]["tolerance"], tolerances[1]);
    assert_eq!(lines[1]["saved"], (2000 - expected) as f64 / 2000.0);
    assert!(lines[1]["rounded_to"].is_null() && lines[2]["rounded_to"].is_string());
    for (bytes, updates) in column(&lines, "bytes").into_iter().zip(column(&lines, "updates")) {
        assert!((10..120).contains(&(bytes / updates)), "{bytes} bytes in {updates} updates");
    }
    let later = lines[3]["updates"].as_u64().unwrap() - 3;
    assert_eq!(lines[3]["causes"], json!([{"field": "ask_size", "updates": later}]));
}

#[test]
fn a_limit_of_time_runs_on_the_feeds_own_clock_however_long_the_feed_is() {
    // Each year has a burst of three writes, half a second apart.
    let mut feed = String::from("time,item,value\n");
    for year in 1980..2020 {
        for (second, value) in [("00", 1), ("00.5", 2), ("01", 3)] {
            writeln!(feed, "{year}-01-01T00:00:{second}Z,a,{year}.{value}").unwrap();
        }
    }
    let lines = tune(&feed, &["100ms", "10s", "0.5", "0.5,1h"]).ok().records();
    assert_eq!(column(&lines, "updates"), [120, 41, 40, 80]);
    tune("item,value\na,1\n", &["1s"]).fails(2, &["\"1s\"", "needs a time"]);
}

#[test]
fn there_may_be_more_tolerances_than_a_home_has_lanes() {
    let tolerances = Vec::from_iter((0..300).map(|at| format!("a=1,f{at}=any")));
    let feed = r#"{"item":"x","value":{"a":1}} {"item":"x","value":{"a":3}}"#.replace(' ', "\n");
    let lines = tune(&feed, &Vec::from_iter(tolerances.iter().map(String::as_str))).ok().records();
    assert_eq!(column(&lines, "updates"), [2; 300]);
}

#[test]
fn the_default_ladder_is_by_field_and_can_be_pasted_into_a_shell() {
    let quotes = quotes().replacen("bid,", "Bob's bid,", 1);
    let table = run_with_input(&["feed", "tune", "-", "--fields", "all"], quotes.as_bytes()).ok();
    let row = |start: &str| table.stdout.lines().find(|line| line.starts_with(start)).unwrap();
    assert!(row("0 ").contains("_size ("), "{table:?}");
    assert!(row("Under").contains("bid_size (a size)"), "{table:?}");
    let word = row("'Bob").split("  ").next().unwrap();
    let echoed = Command::new("sh").args(["-c", &format!("printf %s {word}")]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&echoed.stdout), "Bob's bid=0,ask=0,*=any");

    let updates = column(&tune(&self::quotes(), &[]).ok().records(), "updates");
    assert!(
        updates[..8].is_sorted_by(|a, b| a >= b) && updates[7] * 20 < updates[0],
        "{updates:?}"
    );
}

#[test]
fn a_field_that_matches_nothing_is_a_warning_and_other_mistakes_exit_2() {
    let quotes = quotes();
    let misspelt = tune(&quotes, &["bdi=0.05,ask=1,*=any"]).ok();
    let warning =
        "\"bdi\" matches nothing in the feed, whose fields are ask, ask_size, bid, bid_size";
    assert!(misspelt.stderr.contains(warning) && !misspelt.stderr.contains("field \"ask\""));
    run(&["feed", "tune", "-", "--tolerance", "bid=abc"]).fails(2, &["bid=abc", "for example"]);
    tune("time,item,value\n", &[]).fails(2, &["no values"]);
    tune("symbol,price\nA,1\nA,oops\n", &[]).fails(2, &["line 3"]);
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_day_gives_its_known_counts() {
    let trades = [("0", 56_094), ("0.01", 10_043), ("0.05", 1_344), ("0.25", 53), ("0.1%", 372)];
    let quotes = [
        ("0", 281_469),
        ("0.05", 277_882),
        ("bid=0,ask=0,*=any", 15_739),
        ("bid=0.05,ask=0.05,*=any", 862),
        ("bid=0.1%,*=any", 166),
        ("0.02,bid_size=5000,ask_size=5000", 11_520),
    ];
    for (file, answers) in [("trades.csv", &trades[..]), ("quotes.csv.gz", &quotes)] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/ticks").join(file);
        let mut command = crate::harness::driftless(&["feed", "tune", "--json"]);
        command
            .arg(path)
            .args(answers.iter().flat_map(|(tolerance, _)| ["--tolerance", tolerance]));
        let stdout = command.output().unwrap().stdout;
        let lines = serde_json::Deserializer::from_slice(&stdout).into_iter().map(Result::unwrap);
        let expected = Vec::from_iter(answers.iter().map(|(_, updates)| *updates));
        assert_eq!(column(&Vec::from_iter(lines), "updates"), expected, "{file}");
    }
}

//! At any depth, a subscriber prints exactly what a direct filter at its rung gives.
//!
//! The filter here shares nothing with the product's: it works on whole millionths.

use std::{collections::BTreeMap, fmt::Write, fs, path::Path};

use driftless_feeds::Walk;

use crate::harness::{Node, Subscriber};

#[derive(Clone, Copy, Debug)]
enum Rung {
    Within(&'static str),
    WithinPercent(&'static str),
    VersionsBehind(u64),
}

/// Each tolerance as it is typed, and the rung that it is rounded down to. They join in this order.
const TOLERANCES: [(&str, Rung); 12] = [
    ("0.25", Rung::Within("0.25")),
    ("0.05", Rung::Within("0.05")),
    ("0.1%", Rung::WithinPercent("0.1")),
    ("0.01", Rung::Within("0.01")),
    ("1", Rung::Within("1")),
    ("0", Rung::Within("0")),
    ("0.057", Rung::Within("0.05")),
    ("10v", Rung::VersionsBehind(10)),
    ("0.02", Rung::Within("0.02")),
    ("0.033%", Rung::WithinPercent("0.03")),
    ("0.01", Rung::Within("0.01")),
    ("0.13", Rung::Within("0.125")),
];

/// The versions and prices of each item, in order.
type Streams = BTreeMap<String, Vec<(u64, i128)>>;

pub fn millionths(decimal: &str) -> i128 {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    assert!(fraction.len() <= 6, "{decimal}");
    format!("{whole}{fraction:0<6}").parse().unwrap()
}

fn written(csv: &str) -> Streams {
    let mut streams = Streams::new();
    for row in csv.lines().skip(1) {
        let [_, symbol, price] = row.split(',').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let stream = streams.entry(format!("stocks/{symbol}")).or_default();
        stream.push((stream.len() as u64 + 1, millionths(price)));
    }
    streams
}

fn filtered(mut streams: Streams, rung: Rung) -> Streams {
    for stream in streams.values_mut() {
        stream.dedup_by(|&mut (version, price), &mut (sent_version, sent)| match rung {
            Rung::Within(limit) => (price - sent).abs() <= millionths(limit),
            Rung::WithinPercent(limit) => {
                (price - sent).abs() * millionths("100") <= millionths(limit) * sent.abs()
            }
            Rung::VersionsBehind(limit) => version - sent_version <= limit,
        });
    }
    streams
}

fn printed(subscriber: &Subscriber) -> Streams {
    let mut streams = Streams::new();
    for event in subscriber.all("value").filter(|event| event["item"] != "stocks/end") {
        let update = (event["version"].as_u64().unwrap(), millionths(&event["value"].to_string()));
        streams.entry(event["item"].as_str().unwrap().to_owned()).or_default().push(update);
    }
    streams
}

/// Sends `file` through a binary tree of twelve subscribers, checks each against the filter, and
/// returns how many values of each item they printed, by tolerance.
fn check_through_a_tree(file: &Path) -> BTreeMap<&'static str, Vec<usize>> {
    let written = written(&fs::read_to_string(file).unwrap());
    let home = Node::start(&["--fanout", "2"]);
    let mut subscribers = TOLERANCES.map(|(tolerance, _)| {
        home.subscribe(&["stocks/*", "--fanout", "2", "--tolerance", tolerance])
    });
    home.wait_for_tree(|edges| edges.len() == 12 && edges.iter().any(|edge| edge.depth >= 3));

    home.run(&["pub", "--file", file.to_str().unwrap(), "--volume", "stocks"]).ok();
    home.publish("stocks/end", "true");

    let mut counts = BTreeMap::new();
    for (subscriber, (tolerance, rung)) in subscribers.iter_mut().zip(TOLERANCES) {
        subscriber.wait_for_value("stocks/end", true);
        let (printed, expected) = (printed(subscriber), filtered(written.clone(), rung));
        assert!(printed.keys().eq(expected.keys()), "at {tolerance}");
        for (item, expected) in &expected {
            let stale: Vec<_> = subscriber.all("stale").collect();
            let difference = printed[item].iter().zip(expected).find(|(a, b)| a != b);
            assert_eq!(difference, None, "{item} at {tolerance}, with {stale:?}");
            assert_eq!(printed[item].len(), expected.len(), "{item} at {tolerance}");
        }
        counts.insert(tolerance, printed.values().map(Vec::len).collect());
    }
    counts
}

#[test]
fn every_subscriber_in_a_tree_prints_what_a_direct_filter_gives() {
    let mut csv = String::from("time,item,value\n");
    for row in Walk::new(4, 7).take(10_000) {
        writeln!(csv, "{},{},{}", row.time.unwrap(), row.item, row.value).unwrap();
    }
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("walk.csv");
    fs::write(&file, csv).unwrap();

    let counts = check_through_a_tree(&file);
    let totals = ["0", "0.01", "0.05", "0.25"].map(|it| counts[it].iter().sum::<usize>());
    assert!(totals.is_sorted_by(|a, b| a > b) && totals[3] > 4, "too dull a feed: {totals:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn a_day_of_real_trades_gives_the_known_counts_at_any_depth() {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/ticks/trades.csv");
    let counts = check_through_a_tree(&file);
    // AIG, BAC, IBM and SPY.
    assert_eq!(counts["0"], [4_382, 10_569, 10_598, 30_545]);
    assert_eq!(counts["0.01"], [851, 139, 5_212, 3_841]);
    assert_eq!(counts["0.05"], [74, 9, 979, 282]);
    assert_eq!(counts["0.25"], [2, 1, 36, 14]);
    assert_eq!(counts["0.1%"], [111, 139, 78, 44]);
}

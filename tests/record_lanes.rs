//! At any depth, a subscriber prints exactly the records that a direct filter by field gives.
//!
//! The filter here shares nothing with the product's: it works on whole millionths.

use std::{collections::BTreeMap, fs::File, io, path::Path};

use flate2::read::GzDecoder;

use self::Limit::{Any, Percent, Within};
use crate::{
    harness::{Node, Subscriber, run},
    lanes::millionths,
};

const FIELDS: [&str; 4] = ["bid", "ask", "bid_size", "ask_size"];

#[derive(Clone, Copy)]
enum Limit {
    Within(&'static str),
    Percent(&'static str),
    Any,
}

/// Each tolerance as it is typed, and its rung for each of [`FIELDS`]. They join in this order.
const TOLERANCES: [(&str, [Limit; 4]); 12] = [
    ("bid=0.05,ask=0.05,*=any", [Within("0.05"), Within("0.05"), Any, Any]),
    ("bid=0.1%,*=any", [Percent("0.1"), Any, Any, Any]),
    ("ask=0.25,*=any", [Any, Within("0.25"), Any, Any]),
    ("0.05", [Within("0.05"); 4]),
    ("bid=0,ask=0,*=any", [Within("0"), Within("0"), Any, Any]),
    ("*=any,/ask=0.057,bid=5e-2", [Within("0.05"), Within("0.05"), Any, Any]),
    ("0", [Within("0"); 4]),
    (
        "0.02,bid_size=5000,ask_size=5000",
        [Within("0.02"), Within("0.02"), Within("5000"), Within("5000")],
    ),
    ("bid_size=any,ask_size=any,0.01", [Within("0.01"), Within("0.01"), Any, Any]),
    ("bid=0.13,ask=0.033%,*=any", [Within("0.125"), Percent("0.03"), Any, Any]),
    ("bid_size=20000,*=any", [Any, Any, Within("20000"), Any]),
    ("*=any", [Any; 4]),
];

/// The versions and fields of each item, in order.
type Streams = BTreeMap<String, Vec<(u64, [i128; 4])>>;

fn written(csv: &str) -> Streams {
    let mut streams = Streams::new();
    let mut rows = csv.lines().map(|row| Vec::from_iter(row.split(',')));
    let header = rows.next().unwrap();
    let columns = FIELDS.map(|field| header.iter().position(|it| *it == field).unwrap());
    for row in rows {
        let stream = streams.entry(format!("quotes/{}", row[1])).or_default();
        stream.push((stream.len() as u64 + 1, columns.map(|at| millionths(row[at]))));
    }
    streams
}

fn filtered(mut streams: Streams, limits: [Limit; 4]) -> Streams {
    let is_within = |limit, sent: i128, now: i128| match limit {
        Within(most) => (now - sent).abs() <= millionths(most),
        Percent(most) => (now - sent).abs() * millionths("100") <= millionths(most) * sent.abs(),
        Any => true,
    };
    for stream in streams.values_mut() {
        stream.dedup_by(|(_, now), (_, sent)| {
            (0..4).all(|at| is_within(limits[at], sent[at], now[at]))
        });
    }
    streams
}

fn printed(subscriber: &Subscriber) -> Streams {
    let mut streams = Streams::new();
    for event in subscriber.all("value").filter(|event| event["item"] != "quotes/end") {
        let fields = FIELDS.map(|field| millionths(&event["value"][field].to_string()));
        let stream = streams.entry(event["item"].as_str().unwrap().to_owned()).or_default();
        stream.push((event["version"].as_u64().unwrap(), fields));
    }
    streams
}

/// Sends `csv` through a binary tree of twelve subscribers, checks each against
/// the filter, and returns how many records of each item they printed, by tolerance.
fn check_through_a_tree(csv: &str) -> BTreeMap<&'static str, Vec<usize>> {
    // The replay is as fast as the home can go, and nobody may be made to skip.
    let relaying = ["--fanout", "2", "--backlog", "512MiB"];
    let (written, home) = (written(csv), Node::start(&relaying));
    let mut subscribers = TOLERANCES.map(|(tolerance, _)| {
        home.subscribe(&[&["quotes/*", "--tolerance", tolerance], &relaying[..]].concat())
    });
    home.wait_for_tree(|edges| edges.len() == 12 && edges.iter().any(|edge| edge.depth >= 3));

    // In pieces, so that each has its own deadline, and a busy machine keeps up.
    let rows = Vec::from_iter(csv.split_inclusive('\n'));
    for piece in rows[1..].chunks(rows.len().div_ceil(20)) {
        let piece = [&rows[..1], piece].concat().concat();
        home.run_with_input(&["pub", "--file", "-", "--volume", "quotes"], &piece).ok();
    }
    home.publish("quotes/end", "true");

    let mut counts = BTreeMap::new();
    for (subscriber, (tolerance, limits)) in subscribers.iter_mut().zip(TOLERANCES) {
        subscriber.wait_for_value("quotes/end", true);
        let (printed, expected) = (printed(subscriber), filtered(written.clone(), limits));
        let stale: Vec<_> = subscriber.all("stale").collect();
        assert!(printed.keys().eq(expected.keys()), "at {tolerance}");
        for (item, expected) in &expected {
            let difference = printed[item].iter().zip(expected).find(|(a, b)| a != b);
            assert_eq!(difference, None, "{item} at {tolerance}, with {stale:?}");
            assert_eq!(printed[item].len(), expected.len(), "{item} at {tolerance}");
        }
        counts.insert(tolerance, printed.values().map(Vec::len).collect());
        subscriber.events = Vec::new();
    }
    counts
}

#[test]
fn every_subscriber_in_a_tree_prints_the_records_that_a_direct_filter_gives() {
    let csv = run(&["feed", "walk", "--quotes", "--items", "3", "--rows", "5000", "--seed", "7"])
        .ok()
        .stdout;
    let counts = check_through_a_tree(&csv);
    let totals = ["0", "bid=0,ask=0,*=any", "bid=0.05,ask=0.05,*=any", "*=any"]
        .map(|it| counts[it].iter().sum::<usize>());
    assert!(totals.is_sorted_by(|a, b| a > b), "too dull a feed: {totals:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn a_day_of_real_quotes_gives_the_known_counts_at_any_depth() {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/ticks/quotes.csv.gz");
    let csv = io::read_to_string(GzDecoder::new(File::open(file).unwrap())).unwrap();
    let counts = check_through_a_tree(&csv);
    // AIG, BAC and IBM.
    assert_eq!(counts["0"], [175_751, 84_416, 21_302]);
    assert_eq!(counts["0.05"], [175_576, 84_414, 17_892]);
    assert_eq!(counts["bid=0,ask=0,*=any"], [4_993, 221, 10_525]);
    assert_eq!(counts["bid=0.05,ask=0.05,*=any"], [73, 6, 783]);
    assert_eq!(counts["bid=0.1%,*=any"], [86, 26, 54]);
    assert_eq!(counts["0.02,bid_size=5000,ask_size=5000"], [395, 8_714, 2_411]);
}

//! The dashboard, in a real browser.

use driftless::Tolerance;
use driftless_overlay::model::{Bounds, Field};
use serde_json::json;

use super::{Site, gateway};
use crate::harness::{Browser, Http, Node, Process, Signal, driftless};

fn open(http: &Http) -> Browser {
    Browser::open(&format!("http://{}/", http.address))
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_shows_the_tree_the_caches_and_what_a_tolerance_saves() {
    let (mut node, http) = gateway(&[]);
    node.publish("stocks/IBM", "100");
    node.run(&["put", "vault/alice", "rich"]).ok();
    let subscriber = node.subscribe(&["stocks/*", "--tolerance", "0.25"]);
    let mut member = node.member("office");
    member.ask("get vault/alice");

    let browser = open(&http);
    browser.wait_for("#trees", &subscriber.peer);
    browser.wait_for("#trees", "0.25 · ");
    browser.wait_for("#leases", "vault");
    browser.wait_for("#groups", "office");
    browser.wait_for("#copy", "100");

    browser.enter("#tolerance", "5");
    node.wait_for_tree(|edges| edges.iter().any(|it| it.tolerance.as_deref() == Some("5")));
    browser.wait_until("#sent", |text| text == "0");
    ["101", "102", "103", "110"].iter().for_each(|price| node.publish("stocks/IBM", price));
    browser.wait_until("#saved", |text| text == "75%");
    browser.wait_for("#copy", "110");
    browser.wait_for("#delivery", "of 4, half within");
    assert_eq!(browser.evaluate("document.querySelector('path.band').getBBox().height > 50"), true);

    let origins = "performance.getEntriesByType('resource').map(it => new URL(it.name).host)";
    assert_eq!(browser.evaluate(&format!("[...new Set({origins})]")), json!([http.address]));
    assert_eq!(browser.errors(), json!([]));
    node.process.end(Signal::SIGTERM);
    browser.wait_for("#health", "does not answer");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_asks_for_a_token_and_an_event_source_can_bear_one() {
    let mut command = driftless(&["node", "--json", "--ephemeral", "--listen", "127.0.0.1:0"]);
    command.args(["--http", "127.0.0.1:0"]).env("DRIFTLESS_READ_TOKEN", "sesame");
    let node = Node::ready(Process::start(command));
    node.publish("a/x", "42");

    let browser = open(&node.http());
    browser.wait_for("#health", "locked");
    browser.enter("#token", "barley");
    browser.wait_for("#login-problem", "wrong");
    browser.enter("#token", "sesame");
    browser.wait_for("#truth", "42");

    let source = "new EventSource('v1/subscribe?select=a/x&access_token=sesame')";
    let first =
        format!("new Promise(done => {source}.onmessage = it => done(JSON.parse(it.data)))");
    assert_eq!(browser.evaluate(&first)["value"], 42);
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_goes_on_after_a_restart_and_drops_an_item_that_was_deleted_meanwhile() {
    let site = Site::new();
    let mut node = site.start(&[]);
    node.publish("a/x", "42");
    let browser = open(&node.http());
    browser.wait_for("#copy", "42");

    node.process.end(Signal::SIGTERM).ok();
    browser.wait_for("#watch-note", "not live");
    let mut unseen = site.start_without_gateway(&[]);
    unseen.run(&["del", "a/x"]).ok();
    unseen.process.end(Signal::SIGTERM).ok();

    let node = site.start(&[]);
    ["#truth", "#copy"].iter().for_each(|trace| browser.wait_for(trace, "deleted"));
    node.publish("a/x", "43");
    ["#truth", "#copy"].iter().for_each(|trace| browser.wait_for(trace, "43"));
    browser.wait_until("#watch-note", str::is_empty);
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_browses_and_searches_more_items_than_it_shows() {
    let (node, http) = gateway(&[]);
    let row = |index| format!("{}\n", json!({"item": format!("Room{index:04}"), "value": index}));
    let feed: String = (0..3000).map(row).collect();
    node.run_with_input(&["pub", "--file", "-", "--volume", "site"], &feed).ok();

    let browser = open(&http);
    browser.wait_for("#matches", "1–50 of 3,000");
    browser.click("#next");
    browser.wait_for("#items", "site/Room0099");
    browser.enter("#search", "room299");
    browser.wait_for("#matches", "1–10 of 10");
    browser.click("#items [value='site/Room2998']");
    browser.wait_for("#copy", "2998");
    assert_eq!(browser.errors(), json!([]));

    for (search, outcome) in
        [("*/Room0007", "1–1 of 1"), ("attic", "No item matches"), ("site/R*", "whole segments")]
    {
        browser.enter("#search", search);
        browser.wait_for("#matches", outcome);
    }
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_charts_a_nested_field_in_its_own_band() {
    let (node, http) = gateway(&[]);
    let publish = |price: f64, size: u32| {
        let book = json!({"bids": [{"price": price, "size": size}], "venue": "N"});
        node.publish("books/IBM", &book.to_string());
    };
    let band_height = "document.querySelector('path.band').getBBox().height";
    publish(100.5, 7);
    let browser = open(&http);
    browser.wait_for("#copy", "100.5");
    let suggested = browser.evaluate("document.querySelector('#tolerance').value");
    assert_eq!(suggested, "/bids/0/price=0.02,*=any");

    browser.enter("#tolerance", "/bids/*/price=5,*=any");
    browser.wait_until("#part", |text| text == "5");
    browser.wait_until("#sent", |text| text == "0");
    [(101.5, 8), (102.5, 9), (110.5, 10), (111.5, 11)].iter().for_each(|it| publish(it.0, it.1));
    browser.wait_until("#saved", |text| text == "75%");
    browser.wait_for("#copy", "110.5");
    assert_eq!(browser.evaluate(&format!("{band_height} > 50")), true);

    browser.click("#fields [value='/bids/0/size']");
    for (shown, expected) in [("#part", "any"), ("#truth", "11"), ("#copy", "10")] {
        browser.wait_until(shown, |text| text == expected);
    }
    let steps = "document.querySelector('path.truth').getAttribute('d').split('H').length";
    assert_eq!(browser.evaluate(&format!("{steps} > 3")), true, "the field has its past");

    browser.run("location.reload()");
    browser.wait_until("#part", |text| text == "any");
    browser.click("#fields [value='venue']");
    browser.wait_for("#chart", "Choose a field that is a number");
    assert_eq!(browser.errors(), json!([]));

    browser.enter("#tolerance", "vneue=1s,*=any");
    browser.wait_for("#watch-note", "matches nothing");
    browser.enter("#tolerance", "venue=wide");
    browser.wait_for("#watch-note", "a field takes a distance");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_spells_a_field_and_finds_its_band_as_the_home_does() {
    let tolerances = [
        "2",
        "10%,30s",
        "10v",
        "bid=1",
        "bid=1, *=any",
        "3,bid=1m",
        "/bid=1e1,30s",
        "3,*=5m",
        "*=4,book=any",
        "book=1,/book/*=2,/*/0=3,/book/*/p=4,/book/1/*=5,/*/*/p=6",
        "/a~2b=1,/~3=2,/a=b=3,/~0~1=4,/*=5",
    ];
    let places: [&[&str]; 11] = [
        &["bid"],
        &["book"],
        &["book", "0"],
        &["book", "0", "p"],
        &["book", "1", "p"],
        &["book", "1", "q"],
        &["other", "0", "p"],
        &["a,b"],
        &["*"],
        &["a=b"],
        &["~/"],
    ];
    let (_node, http) = gateway(&[]);
    let browser = open(&http);
    let names =
        format!("import('/dashboard/fields.js').then(it => {}.map(it.spell))", json!(places));
    assert_eq!(browser.evaluate(&names), json!(places.map(|steps| Field::of(steps).to_string())));
    for text in tolerances {
        let bounds = Bounds::from(text.parse::<Tolerance>().unwrap());
        let slack = |steps| bounds.rule_at(steps).distance.map_or(0.0, |it| it.around(200.0));
        let drawn = browser.evaluate(&format!(
            "import('/dashboard/tolerance.js').then(({{Tolerance, slackOf}}) =>
                {}.map(steps => slackOf(new Tolerance({text:?}).limitsAt(steps), 200)))",
            json!(places)
        ));
        assert_eq!(serde_json::from_value::<Vec<f64>>(drawn).unwrap(), places.map(slack), "{text}");
    }
}

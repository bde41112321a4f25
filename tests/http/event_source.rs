//! A real browser's `EventSource`, bare and in the manual's sample, while nodes come and go.

use super::{Site, code_block, gateway};
use crate::harness::{Browser, Node, Port, Postgres, Signal, eventually};

/// A page of another origin than the gateway's. It follows `stocks/*` twice: with the manual's sample,
/// and with an `EventSource` that nothing helps.
pub struct Page {
    browser: Browser,
    _server: Node,
}

impl Page {
    pub fn following(gateway_url: &str) -> Self {
        // Any document will do that has no content security policy.
        let (_server, http) = gateway(&[]);
        let browser = Browser::open(&format!("http://{}/healthz", http.address));
        let sample = code_block(include_str!("../../docs/http.md"), "js");
        let sample = sample.replace("http://localhost:7471", gateway_url);
        browser.run(&format!(
            "document.body.innerHTML = '<p id=sample></p><p id=bare></p>';
            const [logged, heard] = document.body.children;
            console.log = (...words) => (logged.textContent = words.join(' '));
            new EventSource('{gateway_url}/v1/subscribe?select=stocks/*').onmessage =
              ({{ data }}) => (heard.textContent += data);
            {sample}"
        ));
        Self { browser, _server }
    }

    /// Waits until this is the last line that the sample has logged.
    #[track_caller]
    pub fn shows(&self, line: &str) {
        self.browser.wait_until("#sample", |logged| logged == line);
    }

    /// Waits until the bare `EventSource` has had `text` in an event.
    #[track_caller]
    pub fn hears(&self, text: &str) {
        self.browser.wait_for("#bare", text);
    }

    /// Waits until the browser has logged an error with `text` in it.
    #[track_caller]
    pub fn fails_with(&self, text: &str) {
        eventually(|| match self.browser.errors().to_string() {
            errors if errors.contains(text) => Ok(()),
            errors => Err(errors),
        });
    }
}

pub const ANY_ORIGIN: [&str; 2] = ["--allow-origin", "*"];

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_page_survives_a_stop_and_a_kill_and_forgets_what_was_deleted_meanwhile() {
    let site = Site::new();
    let mut node = site.start(&ANY_ORIGIN);
    ["stocks/A", "stocks/B"].iter().for_each(|item| node.publish(item, "1"));
    let page = Page::following(&format!("http://{}", site.http.address));
    page.shows(r#"live {"stocks/A":1,"stocks/B":1}"#);
    page.hears("live");

    node.process.end(Signal::SIGTERM).ok();
    page.hears("the gateway is stopping");
    page.shows(r#"stale {"stocks/A":1,"stocks/B":1}"#);
    let mut unseen = site.start_without_gateway(&[]);
    unseen.run(&["del", "stocks/A"]).ok();
    unseen.process.end(Signal::SIGTERM).ok();
    let mut node = site.start(&ANY_ORIGIN);
    page.shows(r#"live {"stocks/B":1}"#);

    node.process.end(Signal::SIGKILL);
    page.shows(r#"stale {"stocks/B":1}"#);
    let node = site.start(&ANY_ORIGIN);
    node.publish("stocks/B", "2");
    page.shows(r#"live {"stocks/B":2}"#);
    page.hears(r#""value":2"#);
    node.run(&["del", "stocks/B"]).ok();
    page.shows("live {}");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_page_that_connects_while_the_home_is_down_is_live_when_it_is_back() {
    let site = Site::new();
    let mut home = site.start_without_gateway(&[]);
    let (_relay, http) = gateway(&["--join", home.address(), "--allow-origin", "*"]);
    home.process.end(Signal::SIGKILL);
    let page = Page::following(&format!("http://{}", http.address));
    page.hears("stale");
    page.shows("stale {}");

    let home = site.start_without_gateway(&[]);
    home.publish("stocks/A", "1");
    page.shows(r#"live {"stocks/A":1}"#);
    page.hears(r#""value":1"#);
}

#[test]
#[ignore = "needs Chromium, chromedriver and PostgreSQL"]
fn a_page_survives_a_rolling_restart_in_which_its_node_stands_by() {
    let (server, port) = (Postgres::start(), Port::reserve());
    let args = ["--store", &server.url(), "--http", &port.address, "--allow-origin", "*"];
    let mut first = Node::start(&args);
    let mut second = Node::stand_by(&args[..2]);
    first.publish("stocks/A", "1");
    let page = Page::following(&format!("http://{}", port.address));
    page.shows(r#"live {"stocks/A":1}"#);

    first.process.end(Signal::SIGTERM).ok();
    second.wait_until("ready");
    let first = Node::stand_by(&args);
    page.hears("the home does not answer");
    first.http().get("/v1/subscribe?select=stocks/*").is(503);

    second.publish("stocks/A", "2");
    second.process.end(Signal::SIGTERM).ok();
    page.shows(r#"live {"stocks/A":2}"#);
    page.hears(r#""value":2"#);
}

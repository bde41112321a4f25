//! Headless Chromium, driven through `chromedriver`, which must be on the `PATH`.

use std::process::Command;

use serde_json::{Value, json};

use super::{Http, Process, eventually};

const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    // The name in the manual's examples, for which tests make a certificate of their own.
    "--host-resolver-rules=MAP node.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--ignore-certificate-errors",
    "--window-size=1280,1200",
];

pub struct Browser {
    driver: Http,
    session: String,
    _process: Process,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let mut command = Command::new("chromedriver");
        command.arg("--port=0");
        let mut _process = Process::start(command);
        let port = _process.wait_for("port", |process| {
            let log = process.stdout_since(0);
            Some(log.split_once("successfully on port ")?.1.split_once('.')?.0.to_owned())
        });
        // Chromium has no sandbox for root, and will not start there unless it is told so.
        let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
        let args: Vec<_> = FLAGS.into_iter().chain(is_root.then_some("--no-sandbox")).collect();
        let wanted = json!({"capabilities": {"alwaysMatch": {
            "goog:chromeOptions": {"args": args},
            "goog:loggingPrefs": {"browser": "SEVERE"},
        }}});
        let driver = Http::new(&format!("127.0.0.1:{port}"));
        let started = driver.send("POST", "/session", &wanted.to_string()).is(200).json();
        let session = format!("/session/{}", started["value"]["sessionId"].as_str().unwrap());
        let browser = Self { driver, session, _process };
        browser.post("/url", json!({"url": url}));
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        let path = format!("{}{path}", self.session);
        self.driver.send("POST", &path, &body.to_string()).is(200).json()["value"].take()
    }

    /// The value of an expression in the page, once it has settled if it is a promise.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// Runs statements in the page.
    #[track_caller]
    pub fn run(&self, script: &str) {
        self.post("/execute/sync", json!({"script": script, "args": []}));
    }

    /// Waits until the text of the element that `selector` finds satisfies `is_wanted`.
    #[track_caller]
    pub fn wait_until(&self, selector: &str, is_wanted: impl Fn(&str) -> bool) {
        eventually(|| {
            let text = self.evaluate(&format!("document.querySelector({selector:?})?.textContent"));
            text.as_str().is_some_and(&is_wanted).then_some(()).ok_or(format!("{selector}: {text}"))
        });
    }

    #[track_caller]
    pub fn wait_for(&self, selector: &str, text: &str) {
        self.wait_until(selector, |shown| shown.contains(text));
    }

    /// Types `text` over what a field holds, and presses Enter.
    #[track_caller]
    pub fn enter(&self, selector: &str, text: &str) {
        const SELECT_ALL: &str = "\u{e009}a\u{e000}";
        const ENTER: char = '\u{e007}';
        let keys = json!({"text": format!("{SELECT_ALL}{text}{ENTER}")});
        self.post(&format!("{}/value", self.element(selector)), keys);
    }

    /// Clicks on an element, once it is there.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.wait_for(selector, "");
        self.post(&format!("{}/click", self.element(selector)), json!({}));
    }

    /// The driver's path for an element.
    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = self.post("/element", json!({"using": "css selector", "value": selector}));
        let id = found.as_object().and_then(|it| it.values().next()?.as_str()).unwrap();
        format!("/element/{id}")
    }

    /// What the console has shown in red since the last call.
    pub fn errors(&self) -> Value {
        self.post("/se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.driver.send("DELETE", &self.session, "");
    }
}

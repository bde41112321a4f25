//! A running `driftless sub --json`, and the events that it has printed.

use serde_json::Value;

use super::{Process, process::parse};

/// A subscriber that has been live.
pub struct Subscriber {
    pub process: Process,
    pub peer: String,
    /// Every event up to the one last waited for.
    pub events: Vec<Value>,
    bytes_read: usize,
}

impl Subscriber {
    /// Waits until `process` is live.
    #[track_caller]
    pub fn live(process: Process) -> Self {
        let mut this = Self { process, peer: String::new(), events: Vec::new(), bytes_read: 0 };
        this.peer = this.wait_for("live")["peer"].as_str().expect("it names itself").to_owned();
        this
    }

    /// Reads on to the next event that satisfies `is_wanted`.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut is_wanted: impl FnMut(&Value) -> bool) -> Value {
        self.process.wait_for(what, |process| {
            process.stdout_since(self.bytes_read).split_inclusive('\n').find_map(|line| {
                self.bytes_read += line.len();
                self.events.push(parse(line));
                self.events.last().filter(|event| is_wanted(event)).cloned()
            })
        })
    }

    /// Reads on to the next event of this kind, such as `stale`.
    #[track_caller]
    pub fn wait_for(&mut self, kind: &str) -> Value {
        self.wait_until(kind, |event| event["event"] == kind)
    }

    /// Reads on to where `item` takes `value`.
    #[track_caller]
    pub fn wait_for_value(&mut self, item: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        let what = format!("{item} = {value}");
        self.wait_until(&what, |event| event["item"] == item && event["value"] == value)
    }

    /// Reads on until `item` has `value` and the subscriber is live, in whichever order.
    #[track_caller]
    pub fn wait_until_live_with(&mut self, item: &str, value: impl Into<Value>) {
        self.wait_for_value(item, value);
        let last = |kind| self.events.iter().rposition(|event| event["event"] == kind);
        if last("stale") > last("live") {
            self.wait_for("live");
        }
    }

    /// The events of this kind that have been read.
    pub fn all(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.events.iter().filter(move |event| event["event"] == kind)
    }

    /// The values of `item` that have been read, in order.
    pub fn values(&self, item: &str) -> Vec<Value> {
        let of_item = self.all("value").filter(|event| event["item"] == item);
        of_item.map(|event| event["value"].clone()).collect()
    }
}

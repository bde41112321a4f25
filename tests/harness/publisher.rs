//! A running `driftless pub --file -`, fed a row at a time.

use std::io::Write;

use serde_json::{Value, json};

use super::Process;

/// A publisher whose feed is still open.
pub struct Publisher {
    pub process: Process,
}

impl Publisher {
    /// Adds a row to the feed. `series` is the item's name within the volume.
    #[track_caller]
    pub fn send(&mut self, series: &str, value: impl Into<Value>) {
        let row = json!({"item": series, "value": value.into()}).to_string() + "\n";
        if self.process.stdin().write_all(row.as_bytes()).is_err() {
            panic!("the publisher has ended: {:?}", self.process.finish());
        }
    }

    /// Ends the feed, and returns once all of it is stored.
    #[track_caller]
    pub fn finish(mut self) {
        self.process.finish().ok();
    }
}

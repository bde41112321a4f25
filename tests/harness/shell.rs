//! A running `driftless shell --json`.

use std::io::Write;

use serde_json::Value;

use super::{Process, process::parse};

pub struct Shell {
    pub process: Process,
    bytes_read: usize,
}

impl Shell {
    pub fn new(process: Process) -> Self {
        Self { process, bytes_read: 0 }
    }

    pub fn send(&mut self, line: &str) {
        writeln!(self.process.stdin(), "{line}").expect("the shell reads its input");
    }

    #[track_caller]
    pub fn answer(&mut self) -> Value {
        let next =
            |it: &Process| it.stdout_since(self.bytes_read).lines().next().map(str::to_owned);
        let line = self.process.wait_for("answer", next);
        self.bytes_read += line.len() + 1;
        parse(&line)
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> Value {
        self.send(line);
        self.answer()
    }
}

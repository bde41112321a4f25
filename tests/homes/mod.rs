//! Networks of several homes.

mod claims;
mod founder;
mod machines;
mod rollback;
mod transactions;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Node, Port, Signal, copy_of, run, run_with_input};

/// A home that keeps its data, and can be started again.
struct Home {
    node: Node,
    port: Port,
    data: TempDir,
    flags: Vec<String>,
}

impl Home {
    fn start(flags: &[&str]) -> Self {
        let (port, data) = (Port::reserve(), TempDir::new().unwrap());
        let flags: Vec<_> = flags.iter().map(ToString::to_string).collect();
        Self { node: Self::run(&port, &data, &flags), port, data, flags }
    }

    fn run(port: &Port, data: &TempDir, flags: &[String]) -> Node {
        let mut args = vec!["--listen", &port.address, "--data", data.path().to_str().unwrap()];
        if !flags.iter().any(|flag| flag == "--volume-lease") {
            args.extend(["--volume-lease", "500ms"]);
        }
        args.extend(flags.iter().map(String::as_str));
        Node::start(&args)
    }

    fn beside(&self, volume: &str) -> Self {
        Self::start(&["--join", &self.port.address, "--volume", volume])
    }

    fn kill(&mut self) {
        self.node.process.end(Signal::SIGKILL);
    }

    /// Stops it, and moves it to a new directory. Returns the dump.
    fn move_store(&mut self) -> String {
        if self.node.process.is_running() {
            self.node.process.end(Signal::SIGTERM).ok();
        }
        let dump = run(&["dump", "--with-key", "--data", self.data.path().to_str().unwrap()]).ok();
        self.data = TempDir::new().unwrap();
        let restore = ["restore", "--data", self.data.path().to_str().unwrap()];
        run_with_input(&restore, dump.stdout.as_bytes()).ok();
        dump.stdout
    }

    fn restart(&mut self) {
        self.node = Self::run(&self.port, &self.data, &self.flags);
    }

    /// Writes a strong item, and returns its version.
    fn put(&self, item: &str, value: &str) -> Value {
        self.node.run(&["put", item, value, "--json"]).ok().records()[0]["version"].clone()
    }

    /// Copies its data directory as a snapshot of the disk would, in the middle of a run.
    fn copy(&mut self) -> TempDir {
        self.node.process.signal(Signal::SIGSTOP);
        let copy = copy_of(self.data.path());
        self.node.process.signal(Signal::SIGCONT);
        copy
    }

    /// Kills it, and starts it on what its data directory was.
    fn put_back(&mut self, copy: &TempDir) {
        self.kill();
        self.data = copy_of(copy.path());
        self.restart();
    }
}

/// The founder, and the homes of `b` and `c`.
fn three_homes() -> [Home; 3] {
    let founder = Home::start(&[]);
    let (b, c) = (founder.beside("b"), founder.beside("c"));
    [founder, b, c]
}

fn status(node: &Node) -> Value {
    node.run(&["status", "--json"]).ok().records().remove(0)
}

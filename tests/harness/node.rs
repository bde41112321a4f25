//! A running `driftless node`, and commands run against it.

use std::process::Command;

use serde::Deserialize;
use serde_json::Value;

use super::{
    Finished, Http, Process, Publisher, Shell, Subscriber, driftless, eventually, process::parse,
};

/// A node that is ready.
pub struct Node {
    pub process: Process,
    pub peer: String,
    /// The multiaddrs that it listens on.
    pub listen: Vec<String>,
}

/// An edge of `status --json`.
#[derive(Clone, Debug, Deserialize)]
pub struct Edge {
    pub parent: String,
    pub child: String,
    pub selector: Option<String>,
    pub tolerance: Option<String>,
    pub depth: usize,
}

impl Node {
    /// Starts a node. Unless `args` say otherwise, it is on a free port and keeps nothing.
    #[track_caller]
    pub fn start(args: &[&str]) -> Self {
        Self::ready(Self::spawn(args))
    }

    /// The same for a node whose store has a home already, and so stands by.
    #[track_caller]
    pub fn stand_by(args: &[&str]) -> Self {
        Self::announced("standby", Self::spawn(args))
    }

    fn spawn(args: &[&str]) -> Process {
        let mut command = driftless(&["node", "--json"]);
        command.args(args);
        if !args.contains(&"--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        if !args.contains(&"--data") && !args.contains(&"--store") {
            command.arg("--ephemeral");
        }
        Process::start(command)
    }

    /// Waits until a `node --json` is ready.
    #[track_caller]
    pub fn ready(process: Process) -> Self {
        Self::announced("ready", process)
    }

    #[track_caller]
    fn announced(event: &str, mut process: Process) -> Self {
        let ready = process.wait_for(event, |it| it.stdout_since(0).lines().next().map(parse));
        assert_eq!(ready["event"], event);
        let peer = String::deserialize(&ready["peer"]).expect("it names its peer id");
        let listen = Vec::deserialize(&ready["listen"]).expect("it lists its addresses");
        Self { process, peer, listen }
    }

    /// Waits until `event` is the last that it has printed: `ready` or `standby`.
    #[track_caller]
    pub fn wait_until(&mut self, event: &str) {
        let last = |it: &Process| it.stdout_since(0).lines().last().map(parse);
        self.process.wait_for(event, |it| last(it).filter(|last| last["event"] == event));
    }

    pub fn address(&self) -> &str {
        &self.listen[0]
    }

    /// A client of the gateway that it was started with.
    pub fn http(&self) -> Http {
        let first = parse(self.process.stdout_since(0).lines().next().expect("it has started"));
        Http::new(first["http"].as_str().expect("it names its gateway"))
    }

    /// The binary with `args`, joined to this node.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = driftless(&["--join", self.address()]);
        command.args(args);
        command
    }

    /// Runs a command against this node to its end.
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Finished {
        self.run_with_input(args, "")
    }

    #[track_caller]
    pub fn run_with_input(&self, args: &[&str], input: &str) -> Finished {
        Process::start(self.command(args)).finish_with(input.as_bytes())
    }

    /// Writes an item, and returns once that is stored.
    #[track_caller]
    pub fn publish(&self, item: &str, value: &str) {
        self.run(&["pub", item, value]).ok();
    }

    /// Starts `pub --file -` into `volume`, with `args`.
    pub fn publisher(&self, volume: &str, args: &[&str]) -> Publisher {
        let mut command = self.command(&["pub", "--file", "-", "--volume", volume]);
        command.args(args);
        Publisher { process: Process::start(command) }
    }

    pub fn shell(&self) -> Shell {
        Shell::new(Process::start(self.command(&["shell", "--json"])))
    }

    /// A shell in `group`.
    pub fn member(&self, group: &str) -> Shell {
        Shell::new(Process::start(self.command(&["shell", "--json", "--group", group])))
    }

    /// The record that `get --json` prints.
    #[track_caller]
    pub fn get(&self, item: &str) -> Value {
        parse(&self.run(&["get", item, "--json"]).ok().stdout)
    }

    /// Starts `sub --json` with `args`, and waits until it is live.
    #[track_caller]
    pub fn subscribe(&self, args: &[&str]) -> Subscriber {
        let mut command = self.command(&["sub", "--json"]);
        command.args(args);
        Subscriber::live(Process::start(command))
    }

    #[track_caller]
    pub fn edges(&self) -> Vec<Edge> {
        let status = parse(&self.run(&["status", "--json"]).ok().stdout);
        Vec::deserialize(&status["edges"]).expect("it lists edges")
    }

    /// Waits until the tree's edges satisfy `condition`, and returns them.
    #[track_caller]
    pub fn wait_for_tree(&self, condition: impl Fn(&[Edge]) -> bool) -> Vec<Edge> {
        eventually(|| match self.edges() {
            edges if condition(&edges) => Ok(edges),
            edges => Err(format!("the tree under {} is {edges:#?}", self.peer)),
        })
    }

    /// Waits until `parent` feeds `child`.
    #[track_caller]
    pub fn wait_for_edge(&self, parent: &str, child: &str) {
        self.wait_for_tree(|edges| edges.iter().any(|it| it.parent == parent && it.child == child));
    }
}

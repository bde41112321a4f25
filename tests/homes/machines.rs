//! The recipe of the page on deployment, on three machines that are network namespaces.

use std::process::{self, Command};

use tempfile::TempDir;

use crate::harness::{Finished, Node, Process, Subscriber, driftless, eventually};

/// Three machines at 10.0.0.1 to 10.0.0.3, and the switch between them. Nothing leads outside.
struct Machines {
    prefix: String,
    data: TempDir,
}

const SWITCH: usize = 0;

fn ip(args: &str) {
    let status = Command::new("ip").args(args.split(' ')).status().expect("iproute2 is installed");
    assert!(status.success(), "ip {args}");
}

impl Machines {
    fn new() -> Self {
        let this =
            Self { prefix: format!("driftless-{}", process::id()), data: TempDir::new().unwrap() };
        let switch = this.name(SWITCH);
        ip(&format!("netns add {switch}"));
        ip(&format!("-n {switch} link add name wires up type bridge"));
        for number in 1..=3 {
            let machine = this.name(number);
            ip(&format!("netns add {machine}"));
            ip(&format!(
                "-n {switch} link add port{number} type veth peer name eth0 netns {machine}"
            ));
            ip(&format!("-n {switch} link set port{number} master wires up"));
            ip(&format!("-n {machine} address add 10.0.0.{number}/24 dev eth0"));
            ip(&format!("-n {machine} link set eth0 up"));
            ip(&format!("-n {machine} link set lo up"));
        }
        this
    }

    fn name(&self, number: usize) -> String {
        format!("{}-{number}", self.prefix)
    }

    /// Its cable stays in, so nobody is told.
    fn set_cut_off(&self, number: usize, is_cut_off: bool) {
        let change = if is_cut_off { "nomaster" } else { "master wires" };
        ip(&format!("-n {} link set port{number} {change}", self.name(SWITCH)));
    }

    fn start(&self, number: usize, args: &str) -> Process {
        let inner = driftless(&[]);
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name(number)]).arg(inner.get_program());
        command.args(args.split(' ')).arg("--json").env_clear().env("PATH", env!("PATH"));
        command.env("DRIFTLESS_SECRET", "the secret of the three machines");
        Process::start(command)
    }

    fn node(&self, number: usize, flags: &str) -> Node {
        let data = self.data.path().join(number.to_string());
        let place = format!("--listen 10.0.0.{number}:7470 --data {}", data.display());
        Node::ready(self.start(number, &format!("node {place} --volume-lease 2s {flags}")))
    }

    /// Runs a command on a machine, joined to that machine's own node.
    fn run(&self, number: usize, args: &str) -> Finished {
        self.start(number, &format!("--join 10.0.0.{number}:7470 {args}")).finish()
    }

    fn value(&self, number: usize, item: &str) -> serde_json::Value {
        let read = || self.run(number, &format!("get {item}"));
        eventually(|| read().records().pop().ok_or_else(|| read().stderr))["value"].clone()
    }
}

impl Drop for Machines {
    fn drop(&mut self) {
        for number in 0..=3 {
            Command::new("ip").args(["netns", "delete", &self.name(number)]).status().ok();
        }
    }
}

#[test]
#[ignore = "needs root, to make network namespaces"]
fn each_side_of_a_partition_serves_its_own_volumes_and_all_recovers() {
    let machines = Machines::new();
    let _founder = machines.node(1, "--volume config");
    let _prices = machines.node(2, "--join 10.0.0.1:7470 --volume prices");
    let _bank = machines.node(3, "--join 10.0.0.1:7470 --volume bank");
    let mut far = Subscriber::live(machines.start(1, "--join 10.0.0.1:7470 sub prices/*"));
    let mut near = Subscriber::live(machines.start(3, "--join 10.0.0.3:7470 sub prices/*"));
    machines.run(2, "txn --put config/fee=1 --put bank/alice=100").ok();

    machines.set_cut_off(1, true);
    far.wait_for("stale");
    machines.run(3, "pub prices/IBM 182").ok();
    near.wait_until_live_with("prices/IBM", 182);
    machines.run(2, "txn --put prices/close=182 --put bank/alice=90").ok();
    machines.run(1, "put config/fee 2").ok();
    machines.run(2, "get config/fee").fails(5, &["the founder"]);
    machines.run(1, "get bank/alice").fails(5, &["10.0.0.3:7470"]);

    machines.set_cut_off(1, false);
    far.wait_until_live_with("prices/IBM", 182);
    assert_eq!([machines.value(1, "bank/alice"), machines.value(3, "config/fee")], [90, 2]);
    machines.run(1, "txn --put config/fee=3 --put bank/alice=80").ok();
}

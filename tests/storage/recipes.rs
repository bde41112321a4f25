//! The recipes of `docs/storage.md`, run as they are written, with shell functions for systemd and ssh.

use std::{fs, process::Command};

use tempfile::TempDir;

use super::list;
use crate::harness::{Finished, Node, Process};

const MANUAL: &str = include_str!("../../docs/storage.md");

/// A machine is a directory, and its service is a real node that ends with the script.
const MACHINES: &str = r#"
set -e -o pipefail
machine=$ROOT/old
driftless() { "$BINARY" "$@"; }
client() { driftless --join "$(grep -o '/ip4/[^"]*' "$machine/ready")" "$@"; }
ssh() { machine=$ROOT/new; shift; "${@/"$ROOT/old"/"$ROOT/new"}"; }
systemctl() {
    if [[ $1 =~ start|enable ]]; then
        rm -f "$machine/ready"
        "$BINARY" node --json --listen 127.0.0.1:0 --volume-lease 100ms \
            --data "$machine/var/lib/driftless" >"$machine/ready" &
        service=$!
        until grep -qs ready "$machine/ready"; do kill -0 "$service"; sleep 0.02; done
    elif [[ -n $service ]]; then
        kill "$service" && wait "$service" && service=
    fi
}
trap 'systemctl stop' EXIT
mkdir -p "$ROOT"/{old/var/backups,old/usr/local/bin,new,target/release}
ln -s /bin/true "$ROOT/target/release/driftless"
"#;

struct Machines(TempDir);

impl Machines {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Runs shell commands in order. One that is a heading of the manual stands for its recipe.
    fn run(&self, steps: &[&str]) -> Finished {
        let recipe = |step: &&str| match step.starts_with("## ") {
            true => MANUAL
                .split_once(&format!("\n{step}\n\n```sh\n"))
                .unwrap()
                .1
                .split("```")
                .next()
                .unwrap()
                .to_owned(),
            false => format!("{step}\n"),
        };
        let script: String = steps.iter().map(recipe).collect();
        let script =
            script.replace(" /var/", " $ROOT/old/var/").replace(" /usr/", " $ROOT/old/usr/");
        let mut bash = Command::new("bash");
        bash.args(["-c", &format!("{MACHINES}{script}")]).current_dir(self.0.path());
        bash.env_clear().env("PATH", "/usr/bin:/bin").env("ROOT", self.0.path());
        bash.env("BINARY", env!("CARGO_BIN_EXE_driftless"));
        Process::start(bash).finish().ok()
    }

    fn home(&self, machine: &str) -> Node {
        let data = self.0.path().join(machine).join("var/lib/driftless");
        Node::start(&["--data", data.to_str().unwrap()])
    }

    fn peer(&self, machine: &str) -> String {
        fs::read_to_string(self.0.path().join(machine).join("ready")).unwrap()
    }
}

const FILL: &str = "systemctl start; client put bank/alice 100; client pub prices/IBM 182.2";

#[test]
fn a_backup_of_a_running_home_brings_back_a_damaged_one() {
    let machines = Machines::new();
    let damage = "client put bank/alice 0; systemctl stop; : > /var/lib/driftless/items.redb";
    let said = machines.run(&[FILL, "## Backup", damage, "## Restore"]);
    assert!(said.stderr.contains("this is a backup"), "{}", said.stderr);
    let items = list(&machines.home("old"));
    assert!(items.iter().map(|it| it["value"].as_f64().unwrap()).eq([100.0, 182.2]));
}

#[test]
fn a_move_leaves_the_same_home_on_the_new_machine_with_no_warning() {
    let machines = Machines::new();
    assert_eq!(machines.run(&[FILL, "## Move"]).stderr, "");
    let (old, new) = (machines.home("old"), machines.home("new"));
    assert!(new.peer == old.peer && machines.peer("new").contains(&old.peer));
    assert_eq!((list(&new).len(), list(&new)), (2, list(&old)));
}

#[test]
fn an_upgrade_migrates_a_released_store_and_keeps_a_copy_to_go_back_to() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/fixtures/format-1/founder");
    let unpack = format!("cp -r '{fixture}' old/data; gunzip old/data/*.gz");
    let install = "mkdir -p /var/lib; mv old/data /var/lib/driftless";
    let verify =
        "for it in /var/lib/driftless /var/backups/*; do driftless verify --data $it; done";
    let said = Machines::new().run(&[&unpack, install, "## Upgrade", verify]).stdout;
    let (holds, formats): (Vec<_>, Vec<_>) =
        said.lines().map(|line| line.split_once(", in format ").unwrap()).unzip();
    assert!(formats.iter().map(|it| &it[..1]).eq(["1", "3", "1"]), "{said}");
    assert!(holds.iter().all(|it| *it == holds[0]), "{said}");
}

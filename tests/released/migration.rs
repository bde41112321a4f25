//! Kills a home at each write of its migration from a released format.

use std::process::Command;

use serde_json::{Value, json};

use super::{Fixture, Place};
use crate::harness::{Process, Signal, eventually, run};

/// Every item's value and every other row. A run that begins may reissue versions, and enters its
/// address in the directory of homes.
fn contents(fixture: &Fixture) -> Vec<Value> {
    let lines = run(&["dump", "--with-key", &fixture.flag("founder")]).ok().records();
    let kept = |it: &Value| match (it.get("item"), it.get("table")) {
        (Some(item), _) => Some(json!([item, it["kind"], it["value"], it["published"]])),
        (_, Some(table)) if table != "strong" => Some(it.clone()),
        _ => None,
    };
    lines.iter().filter_map(kept).collect()
}

fn format(fixture: &Fixture) -> u64 {
    let verified = run(&["verify", "--json", &fixture.flag("founder")]).ok().records();
    verified[0]["format"].as_u64().unwrap()
}

/// Starts the founder, which is killed when one of its threads makes `call` for the `nth` time.
fn kill_at(fixture: &Fixture, call: &str, nth: usize) {
    let mut strace = Command::new("strace");
    // With -D the node is the child, and not the tracer.
    strace.args(["-D", "-f", "-qq", "-o", "/dev/null", "-e", &format!("trace={call}"), "-e"]);
    strace
        .arg(format!("inject={call}:signal=KILL:when={nth}"))
        .arg(env!("CARGO_BIN_EXE_driftless"));
    strace.args(["node", "--listen", "127.0.0.1:0", &fixture.flag("founder")]);
    let mut node = Process::start(strace);
    eventually(|| {
        if node.is_running() && node.stdout_since(0).contains("ready") {
            node.end(Signal::SIGKILL);
        }
        if node.is_running() { Err("it is still starting".into()) } else { Ok(()) }
    });
}

/// Kills a home one call later each time, until it has got past its migration.
fn kill_at_each(call: &str, fixture: &Fixture, old_format: u64) {
    let before = contents(fixture);
    for nth in 1.. {
        if let Place::Postgres(server) = &fixture.place {
            // The next home need not wait out the lease of the last.
            server.sql("UPDATE founder.driftless_hold SET term_ms = 0");
        }
        kill_at(fixture, call, nth);
        // A home that has got as far as serving adds a receipt for entering that address.
        let mut after = contents(fixture);
        after.retain(|row| row["table"] != "receipts" || before.contains(row));
        assert!(after == before, "killed at {call} number {nth}");
        match format(fixture) {
            3 => return assert!(nth > 2, "{call} is not what it writes with"),
            format => assert_eq!(format, old_format),
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn a_kill_at_any_write_of_a_directorys_migration_loses_nothing() {
    for (name, format) in [("format-1", 1), ("format-2", 2)] {
        kill_at_each("pwrite64", &Fixture::directories(name, &["founder"]), format);
    }
}

#[test]
#[ignore = "needs PostgreSQL and strace"]
fn a_kill_at_any_message_of_a_migration_in_postgres_loses_nothing() {
    let fixture = Fixture::postgres();
    kill_at_each("sendto", &fixture, 2);
    let Place::Postgres(server) = &fixture.place else { unreachable!() };
    assert_eq!(server.sql("SELECT DISTINCT kind FROM founder.driftless_rows"), "log");
}

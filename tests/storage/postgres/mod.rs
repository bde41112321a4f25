//! A store in PostgreSQL: passwords, settings and formats here, and the rest by topic.

mod oracle;
mod outages;
mod schemas;
mod tls;
mod urls;

use std::process::Command;

use crate::harness::{Finished, Node, Port, Postgres, Process, Signal, driftless, run};

fn node(args: &[&str]) -> Command {
    driftless(&[&["node", "--json", "--listen", "127.0.0.1:0"], args].concat())
}

#[track_caller]
fn refused(url: &str) -> Finished {
    Process::start(node(&["--store", url])).finish()
}

#[track_caller]
fn assert_no_password(finished: &Finished) {
    assert!(!format!("{finished:?}").contains("sesame"), "{finished:?}");
}

#[test]
fn no_error_and_no_help_shows_a_password() {
    let port = Port::reserve();
    let url = format!("postgres://ann:sesame@{}/shop", port.address);
    for (args, code, words) in [
        (&["--store", &url][..], 1, &["postgres://ann@127.0.0.1", "refused"][..]),
        (&["--store", "postgres://ann:open@sesame@127.0.0.1/shop"], 2, &["%40"]),
        (&["--store", &url, "--ephemeral"], 2, &["--ephemeral"]),
        (&["--store", &url, "--join", &port.address], 2, &["relay"]),
        (&[&url], 2, &["unexpected"]),
    ] {
        let finished = Process::start(node(args)).finish();
        finished.fails(code, words);
        assert_no_password(&finished);
    }
    let mut help = driftless(&["node", "--help"]);
    help.env("DRIFTLESS_STORE", &url);
    assert_no_password(&Process::start(help).finish().ok());
    assert!(run(&["node", "--help"]).stdout.contains("DRIFTLESS_STORE"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_url_and_the_password_may_come_from_the_environment_and_are_never_logged() {
    let server = Postgres::start();
    let wrong = refused(&server.url().replace("open-", "shut-"));
    wrong.fails(1, &["password authentication failed"]);
    assert_no_password(&wrong);

    let mut command = node(&[]);
    command.env("DRIFTLESS_STORE", format!("postgres://ann@127.0.0.1:{}/shop", server.port()));
    command.env("PGPASSWORD", Postgres::PASSWORD).env("RUST_LOG", "trace");
    let mut home = Node::ready(Process::start(command));
    home.run(&["put", "a/x", "1"]).ok();
    assert_no_password(&home.process.end(Signal::SIGTERM).ok());
    assert_eq!(server.sql("SELECT count(*) FROM driftless_rows WHERE value LIKE '%a/x%'"), "1");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_later_format_is_refused_untouched() {
    let server = Postgres::start();
    server.sql(
        "SET ROLE ann; CREATE TABLE driftless_meta AS SELECT 'format' AS name, 99::int8 AS number",
    );
    refused(&server.url()).fails(1, &["format 99", "upgrade"]);
    assert_eq!(server.sql("SELECT count(*) FROM pg_tables WHERE tableowner = 'ann'"), "1");
    assert_eq!(server.sql("TABLE driftless_meta"), "format|99");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn commits_wait_for_the_disk_whatever_the_default_and_a_server_that_never_syncs_is_named() {
    let mut server = Postgres::start();
    server.crash();
    server.resume(&["synchronous_commit=off", "fsync=off"]);
    let mut home = Node::start(&["--store", &server.url()]);
    home.process.wait_for_log("fsync=off");
    server.sql(
        "ALTER TABLE driftless_rows ADD synced text DEFAULT current_setting('synchronous_commit')",
    );
    home.run(&["put", "a/x", "1"]).ok();
    assert_eq!(server.sql("SELECT synced FROM driftless_rows WHERE value LIKE '%a/x%'"), "on");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_save_that_the_server_refuses_is_refused_whole_and_the_next_goes_through() {
    let server = Postgres::start();
    let home = Node::start(&["--store", &server.url(), "--volume-lease", "100ms"]);
    server.sql("ALTER TABLE driftless_rows ADD CONSTRAINT no_room CHECK (value NOT LIKE '%a/y%')");
    home.run(&["txn", "--put", "a/x=1", "--put", "a/y=1"]).fails(1, &["refused", "no_room"]);
    home.run(&["put", "a/z", "1"]).ok();
    let stored = run(&["verify", "--store", &server.url()]).ok().stdout;
    assert!(stored.contains(" 1 item of a"), "{stored}");
}

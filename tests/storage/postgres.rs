//! Connecting to PostgreSQL: passwords, TLS, settings and formats.

use std::process::Command;

use crate::harness::{Finished, Node, Port, Postgres, Process, Signal, driftless, eventually, run};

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
fn homes_in_two_schemas_of_one_database_are_apart() {
    let server = Postgres::start();
    let url = |schema| format!("{}?options=-csearch_path%3D{schema}", server.url());
    refused(&url("bank")).fails(1, &["no schema"]);
    server.sql("CREATE SCHEMA bank AUTHORIZATION ann");
    let [bank, public] = ["bank", "public"].map(|schema| Node::start(&["--store", &url(schema)]));
    bank.run(&["put", "a/x", "1"]).ok();
    assert_ne!(bank.peer, public.peer);
    assert_eq!(
        server.sql("SELECT count(*) FROM public.driftless_rows WHERE value LIKE '%a/x%'"),
        "0"
    );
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

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_is_used_and_checked_as_sslmode_says() {
    let mut server = Postgres::start();
    refused(&format!("{}?sslmode=require", server.url())).fails(1, &["does not support TLS"]);

    let certify = |name: &str, more: &str| {
        let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        let args = format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.crt {more}");
        server.run("openssl", &args.split_whitespace().collect::<Vec<_>>());
    };
    certify("root", "");
    certify("stranger", "");
    let leaf = "-addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE";
    certify("server", &format!("-CA root.crt -CAkey root.key {leaf}"));
    server.crash();
    server.resume(&["ssl=on", "ssl_cert_file=../server.crt", "ssl_key_file=../server.key"]);

    let url = |host, mode, root: &str| {
        let root =
            if root.is_empty() { "" } else { &format!("&sslrootcert={}", server.path(root)) };
        format!("{}?sslmode={mode}{root}", server.url().replace("127.0.0.1", host))
    };
    let encrypted = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
        WHERE application_name = 'driftless'";
    for (host, mode, root, is_encrypted) in [
        ("127.0.0.1", "disable", "", "f"),
        ("127.0.0.1", "prefer", "", "t"),
        ("127.0.0.1", "require", "", "t"),
        ("127.0.0.1", "verify-ca", "root.crt", "t"),
        ("localhost", "verify-full", "root.crt", "t"),
        ("localhost", "verify-full", "server.crt", "t"),
    ] {
        let mut home = Node::start(&["--store", &url(host, mode, root)]);
        eventually(|| match server.sql(encrypted) {
            found if found == is_encrypted => Ok(()),
            found => Err(format!("{mode}: {found}")),
        });
        home.process.end(Signal::SIGTERM).ok();
    }
    for (host, mode, root, cause) in [
        ("127.0.0.1", "verify-full", "root.crt", "not valid for name"),
        ("localhost", "verify-full", "stranger.crt", "UnknownIssuer"),
        ("localhost", "verify-full", "", "UnknownIssuer"),
        ("localhost", "require", "stranger.crt", "UnknownIssuer"),
        ("localhost", "verify-full", "missing.crt", "missing.crt"),
    ] {
        refused(&url(host, mode, root)).fails(1, &[cause]);
    }
}

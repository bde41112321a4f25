//! Servers and links that are frozen, slow or full, and a database that goes back in time.

use std::{io::Write, net::TcpListener};

use crate::{
    harness::{Node, Postgres, Process, Signal},
    storage::cable::Cable,
};

fn home(url: &str) -> Node {
    Node::start(&["--store", url, "--volume-lease", "100ms"])
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_home_finds_the_promoted_server_behind_frozen_ones() {
    let primary = Postgres::start();
    let (cable, frozen) = (Cable::to(&primary), TcpListener::bind("127.0.0.1:0").unwrap());
    home(&primary.url()).process.end(Signal::SIGTERM).ok();
    let replica = primary.lagging_replica();
    let more = format!(",{},127.0.0.1:{}/shop", frozen.local_addr().unwrap(), replica.port());
    let mut home = home(&cable.url.replace("/shop", &format!("{more}?connect_timeout=3")));

    cable.lose_answers();
    replica.promote();
    home.wait_until("standby");
    home.wait_until("ready");
    home.run(&["put", "a/x", "1"]).ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_standby_that_waits_for_a_frozen_server_stops_when_told_to() {
    let server = Postgres::start();
    let cable = Cable::to(&server);
    let mut home = home(&format!("{}?connect_timeout=3600", cable.url));
    cable.lose_answers();
    home.wait_until("standby");
    home.process.end(Signal::SIGTERM).ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_save_whose_connection_is_stuck_is_made_on_another() {
    let server = Postgres::start();
    let cable = Cable::to(&server);
    let home = home(&cable.url);
    cable.stick_at("a/stuck", 1);
    home.run(&["put", "a/stuck", "1"]).ok();
    cable.wait_until_stuck();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_save_that_was_left_open_on_the_server_does_not_block_the_next_try() {
    let server = Postgres::start();
    let cable = Cable::to(&server);
    let home = home(&cable.url);
    let mut shell = home.shell();
    cable.stick_at("COMMIT", 1);
    shell.send(&format!("put a/x {}", "x".repeat(200_000)));
    cable.wait_until_stuck();
    cable.cut_off_clients();
    assert!(shell.answer()["version"].is_u64());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_home_whose_saves_all_get_stuck_gives_way_to_its_standby() {
    let server = Postgres::start();
    let cable = Cable::to(&server);
    let old = home(&cable.url);
    let mut new = Node::stand_by(&["--store", &server.url(), "--volume-lease", "100ms"]);
    cable.stick_at("a/stuck", usize::MAX);
    let _put = Process::start(old.command(&["put", "a/stuck", "1"]));
    new.wait_until("ready");
    new.run(&["put", "a/stuck", "2"]).ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_large_value_crosses_a_slow_link_at_the_first_try() {
    let server = Postgres::start();
    let cable = Cable::to(&server);
    let mut old = home(&cable.url);
    let (value, connections) = ("0123456789".repeat(100_000), cable.connections());
    cable.slow_to(140_000);
    assert!(old.shell().ask(&format!("put a/x x{value}"))["version"].is_u64());
    assert_eq!(cable.connections(), connections);

    old.process.end(Signal::SIGTERM).ok();
    assert!(home(&server.url()).get("a/x")["value"] == format!("x{value}"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_server_that_is_at_work_on_a_save_is_waited_for() {
    let server = Postgres::start();
    let home = home(&server.url());
    server.sql(
        "CREATE SEQUENCE tries; GRANT ALL ON tries TO ann;
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN PERFORM nextval(''tries''), pg_sleep(7); RETURN NULL; END';
        CREATE TRIGGER dawdle AFTER UPDATE ON driftless_fence EXECUTE FUNCTION dawdle()",
    );
    home.run(&["put", "a/x", "1"]).ok();
    assert_eq!(server.sql("SELECT last_value FROM tries"), "1");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_save_that_waits_for_a_lock_without_end_is_refused() {
    let server = Postgres::start();
    let (home, mut session) = (home(&server.url()), server.session());
    writeln!(session.stdin(), "BEGIN; LOCK driftless_rows; SELECT 1;").unwrap();
    session.wait_for("lock", |it| it.stdout_since(0).contains('1').then_some(()));
    home.run(&["put", "a/x", "1"]).fails(1, &["refused", "lock timeout"]);
    session.finish();
    home.run(&["put", "a/x", "2"]).ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_full_disk_is_waited_out() {
    let server = Postgres::start();
    let mut home = home(&server.url());
    home.run(&["put", "a/x", "1"]).ok();
    server.sql(
        "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN RAISE disk_full USING MESSAGE = ''No space left on device''; END';
        CREATE TRIGGER no_room BEFORE UPDATE ON driftless_hold EXECUTE FUNCTION no_room()",
    );
    home.process.wait_for_log("No space left on device");
    home.wait_until("standby");
    server.sql("DROP FUNCTION no_room CASCADE");
    home.wait_until("ready");
    assert_eq!(home.get("a/x")["value"], 1);
}

/// A home in whose database `a/x` is 2, and a promoted replica in which it is still 1.
fn ahead_of_a_replica(primary: &Postgres) -> (Node, Cable, Postgres) {
    let cable = Cable::to(primary);
    let home = home(&cable.url);
    home.run(&["put", "a/x", "1"]).ok();
    let replica = primary.lagging_replica();
    replica.promote();
    home.run(&["put", "a/x", "2"]).ok();
    (home, cable, replica)
}

#[track_caller]
fn begins_again_from_the_replica(home: &mut Node) {
    home.process.wait_for_log("gone back in time");
    let runs = |it: &Process| it.stdout_since(0).matches("ready").count();
    home.process.wait_for("second run", |it| (runs(it) > 1).then_some(()));
    assert_eq!(home.get("a/x")["value"], 1);
    home.run(&["put", "a/z", "1"]).ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_idle_home_notices_that_its_database_has_gone_back_in_time() {
    let primary = Postgres::start();
    let (mut home, cable, replica) = ahead_of_a_replica(&primary);
    cable.switch_to(&replica);
    begins_again_from_the_replica(&mut home);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_save_is_made_in_a_database_that_lacks_an_earlier_one() {
    let primary = Postgres::start();
    let (mut home, cable, replica) = ahead_of_a_replica(&primary);
    let mut writer = home.shell();
    writer.ask("get a/y");
    // With the renewals stuck, only the save can notice.
    cable.stick_at("SELECT epoch, save", 1);
    cable.wait_until_stuck();
    cable.switch_to(&replica);
    writer.send("put a/y 1");
    begins_again_from_the_replica(&mut home);
}

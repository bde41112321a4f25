//! `dump` and `restore`, from and to both kinds of store.

use std::{
    fs,
    io::Read,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    process::Command,
};

use super::{Store, list, version};
use crate::harness::{Node, Process, Signal, driftless, run};

on_both_stores!(
    a_volume_moves_out_and_back_with_its_kinds_versions_and_times,
    a_dump_of_a_running_home_is_of_one_moment,
    a_restore_leaves_other_volumes_and_replaces_only_when_told,
    a_dump_with_its_key_makes_the_same_peer_and_takes_over_no_other,
    a_store_that_is_empty_or_in_use_is_refused,
    a_home_moves_away_and_back_over_its_old_store,
);

/// Starts a home with two volumes, whose items have had several versions.
fn filled(store: &Store) -> Node {
    let home = store.home(&[]);
    for value in ["1", r#"{"a":[2.5]}"#] {
        home.run(&["put", "bank/strong", value]).ok();
        home.run(&["pub", "bank/streamed", value]).ok();
        home.run(&["put", "bank/gone", value]).ok();
    }
    home.run(&["del", "bank/gone"]).ok();
    home.run(&["put", "bankers/x", "1"]).ok();
    home
}

fn a_volume_moves_out_and_back_with_its_kinds_versions_and_times(store: &Store) {
    let (first, last) = (Store::directory(), Store::directory());
    let mut home = filled(&first);
    let before = list(&home);
    home.process.end(Signal::SIGTERM).ok();

    let text = first.run(&["dump", "--volume", "bank"], "").ok().stdout;
    let restored = store.run(&["restore", "--json"], &text).ok().stdout;
    assert_eq!(restored.trim(), r#"{"volumes":["bank"],"items":2}"#);
    last.run(&["restore"], &store.run(&["dump"], "").ok().stdout).ok();
    for store in [store, &last] {
        let home = store.home(&[]);
        assert_eq!(list(&home), before[..2]);
        home.run(&["put", "bank/streamed", "3"]).fails(2, &["streamed"]);
        home.run(&["pub", "bank/strong", "3"]).fails(2, &["strong"]);
        home.publish("bank/streamed", "3");
        assert_eq!(version(&home, "bank/streamed"), before[0]["version"].as_u64().unwrap() + 1);
        home.run(&["put", "bank/gone", "3"]).ok();
        assert!(version(&home, "bank/gone") > 3);
    }
}

fn a_dump_of_a_running_home_is_of_one_moment(store: &Store) {
    let (home, big) = (store.home(&[]), "x".repeat(500_000));
    for item in ["a/1", "a/2", "a/3"] {
        home.run_with_input(&["put", item, "-"], &big).ok();
    }
    home.publish("z/last", "old");
    let before = list(&home);

    // The dump has begun, and its pipe is full, when the last item in it is written again.
    let (flag, place) = store.flag();
    let mut dump = Process::start_unread(driftless(&["dump", flag, &place]));
    let (mut pipe, mut first) = (dump.take_stdout(), [0]);
    pipe.read_exact(&mut first).unwrap();
    home.publish("z/last", "new");
    dump.collect(b"{".chain(pipe));

    let copy = Store::directory();
    copy.run(&["restore"], &dump.finish().ok().stdout).ok();
    assert!(list(&copy.home(&[])) == before);
}

fn a_restore_leaves_other_volumes_and_replaces_only_when_told(store: &Store) {
    let mut home = filled(store);
    let (backup, before) = (store.run(&["dump"], "").ok().stdout, list(&home));
    home.run(&["txn", "--put", "bank/strong=later", "--put", "bank/new=1"]).ok();
    home.publish("ticks/x", "1");
    let later = version(&home, "bank/strong");
    home.process.end(Signal::SIGKILL);

    let crashed = store.run(&["dump"], "").ok().stdout;
    store.run(&["restore"], &backup).fails(4, &["bank", "--replace"]);
    store.run(&["restore", "--replace"], &backup[..backup.len() - 9]).fails(2, &["cut short"]);
    store.run(&["restore", "--volume", "shop"], &backup).fails(3, &["shop"]);
    assert_eq!(store.run(&["dump"], "").ok().stdout, crashed);

    store.run(&["restore", "--replace", "--volume", "bank"], &backup).ok();
    let home = store.home(&[]);
    let after = list(&home);
    assert!(after[..3].iter().zip(&before).all(|(now, then)| now["value"] == then["value"]));
    assert_eq!((after.len(), &after[3]["item"]), (4, &"ticks/x".into()));
    assert_eq!(version(&home, "bank/strong"), later + 1);
    assert!(version(&home, "ticks/x") > 1_000_000, "the crash may have forgotten versions");
}

fn a_dump_with_its_key_makes_the_same_peer_and_takes_over_no_other(store: &Store) {
    let (first, other) = (Store::directory(), Store::directory());
    let home = filled(&first);
    assert!(!first.run(&["dump"], "").ok().stdout.contains("key"));
    store.run(&["restore"], &first.run(&["dump", "--with-key"], "").ok().stdout).ok();
    assert_eq!(store.home(&[]).peer, home.peer);

    drop(other.home(&[]));
    let text = store.run(&["dump", "--with-key"], "").ok().stdout;
    other.run(&["restore"], &text).fails(1, &["another node's key"]);
}

fn a_home_moves_away_and_back_over_its_old_store(store: &Store) {
    filled(store).process.end(Signal::SIGTERM).ok();
    let (away, old) = (Store::directory(), store.run(&["dump", "--with-key"], "").ok().stdout);
    away.run(&["restore"], &old).ok();
    let mut home = away.home(&[]);
    home.run(&["del", "bankers/x"]).ok();
    home.run(&["put", "bank/strong", "later"]).ok();
    let before = list(&home);
    home.process.end(Signal::SIGTERM).ok();

    let new = away.run(&["dump", "--with-key"], "").ok().stdout;
    let restored = store.run(&["restore", "--replace", "--json"], &new).ok();
    assert_eq!((&restored.records()[0]["whole"], &*restored.stderr), (&true.into(), ""));
    assert_eq!(list(&store.home(&[])), before);
    let warning = store.run(&["restore", "--replace"], &old).ok().stderr;
    assert!(warning.contains("no older than the dump"), "{warning}");
}

#[test]
fn a_restore_that_fails_leaves_no_store_that_a_node_takes_for_new() {
    let [store, first, other] = [(); 3].map(|()| Store::directory());
    let _homes = [filled(&first), other.home(&[])];
    let [text, strangers] =
        [&first, &other].map(|it| it.run(&["dump", "--with-key"], "").ok().stdout);
    store.run(&["restore"], &text).ok();
    // All but the key is lost, and the wrong dump is tried first.
    fs::remove_file(format!("{}/items.redb", store.flag().1)).unwrap();
    store.run(&["restore"], &strangers).fails(1, &["another node's key"]);
    store.run(&["node", "--listen", "127.0.0.1:0"], "").fails(1, &["did not finish"]);
    assert_eq!(store.run(&["restore", "--json"], &text).ok().records()[0]["whole"], true);
    assert_eq!(list(&store.home(&[])).len(), 3);
}

fn a_store_that_is_empty_or_in_use_is_refused(store: &Store) {
    store.run(&["dump"], "").fails(1, &["no node has kept anything"]);
    let home = filled(store);
    let missing = store.run(&["dump", "--volume", "shop"], "");
    missing.fails(3, &["shop"]);
    assert_eq!(missing.stdout, "");
    let text = store.run(&["dump"], "").ok().stdout;
    store.run(&["restore", "--replace"], &text).fails(1, &["stop it"]);
    store.run(&["dump", "--join", home.address()], "").fails(2, &["--data or --store"]);
}

#[test]
fn a_file_is_replaced_only_by_a_whole_dump() {
    let (store, directory) = (Store::directory(), tempfile::tempdir().unwrap());
    let (_home, path) = (filled(&store), directory.path().join("backup"));
    let file = path.to_str().unwrap();
    let said = store.run(&["dump", "--output", file], "").ok().stdout;
    assert_eq!(said, "dumped 3 items of bank, bankers\n");
    let whole = fs::read(file).unwrap();
    store.run(&["dump", "-o", file, "--volume", "bank", "--volume", "shop"], "").fails(3, &[]);
    assert_eq!(fs::read(file).unwrap(), whole);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);

    let data = directory.path().join("data");
    let restore = |file| run(&["restore", file, "--data", data.to_str().unwrap()]);
    restore(env!("CARGO_MANIFEST_PATH")).fails(2, &["line 1"]);
    assert!(!data.exists());
    restore(file).ok();
}

/// systemd's `DynamicUser=` runs a service as a user who, seen from outside, owns none of its files.
#[test]
#[ignore = "needs root"]
fn root_dumps_and_restores_for_a_home_that_runs_as_another_user() {
    const SERVICE: u32 = 61_234;
    let (store, programs) = (Store::directory(), tempfile::tempdir().unwrap());
    let (data, binary) = (store.flag().1, programs.path().join("driftless"));
    fs::copy(env!("CARGO_BIN_EXE_driftless"), &binary).unwrap();
    for directory in [data.as_ref(), programs.path()] {
        chown(directory, Some(SERVICE), Some(SERVICE)).unwrap();
    }
    let mut command = Command::new(binary);
    command.args(["node", "--json", "--listen", "127.0.0.1:0", "--data", &data]).env_clear();
    command.uid(SERVICE).gid(SERVICE);
    let home = Node::ready(Process::start(command));
    home.run(&["put", "a/x", "1"]).ok();
    chown(format!("{data}/key"), Some(65_534), None).unwrap();
    let text = store.run(&["dump", "--with-key"], "").ok().stdout;
    drop(home);

    fs::remove_file(format!("{data}/items.redb")).unwrap();
    store.run(&["restore"], &text).ok();
    assert_eq!(fs::metadata(format!("{data}/items.redb")).unwrap().uid(), SERVICE);
}

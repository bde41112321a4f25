//! Damage, as an operator meets it. The store's own tests try thousands of places.

use std::fs;

use super::Store;
use crate::harness::Signal;

on_both_stores!(a_flipped_bit_is_neither_served_nor_dumped, verify_reads_a_store_in_use);

/// Turns a balance of 1,000,000 into one of 9,000,000 wherever it is stored, or back.
fn flip_a_bit(store: &Store, from: &str, to: &str) {
    match store {
        Store::Directory(directory) => {
            let file = directory.path().join("items.redb");
            let mut bytes = fs::read(&file).unwrap();
            while let Some(at) = bytes.windows(from.len()).position(|it| it == from.as_bytes()) {
                bytes[at..][..to.len()].copy_from_slice(to.as_bytes());
            }
            // In place, and never shorter, since a home may have it open.
            let mut file = fs::File::options().write(true).open(file).unwrap();
            std::io::Write::write_all(&mut file, &bytes).unwrap();
        }
        Store::Postgres(server) => {
            let place = format!("placing '{to}' from position('{from}' in value)");
            let set = format!("SET value = overlay(value {place}) WHERE value LIKE '%{from}%'");
            server.sql(&format!("UPDATE driftless_rows {set}"));
        }
    }
}

fn a_flipped_bit_is_neither_served_nor_dumped(store: &Store) {
    let mut home = store.home(&[]);
    home.run(&["put", "bank/alice", r#"{"balance":1000000}"#]).ok();
    home.process.end(Signal::SIGTERM).ok();

    flip_a_bit(store, ":1000000", ":9000000");
    for command in [&["verify"][..], &["dump"], &["node", "--listen", "127.0.0.1:0"]] {
        let refused = store.run(command, "");
        refused.fails(1, &["is damaged", "restore a dump"]);
        assert_eq!(refused.stdout, "");
    }
    flip_a_bit(store, ":9000000", ":1000000");
    assert_eq!(store.home(&[]).get("bank/alice")["value"]["balance"], 1_000_000);
}

fn verify_reads_a_store_in_use(store: &Store) {
    store.run(&["verify"], "").fails(1, &["no node has kept anything"]);
    let home = store.home(&[]);
    home.run(&["put", "bank/alice", r#"{"balance":1000000}"#]).ok();
    let said = store.run(&["verify", "--json"], "").ok().stdout;
    assert_eq!(said.trim(), r#"{"format":3,"checksums":true,"volumes":["bank"],"items":1}"#);
    flip_a_bit(store, ":1000000", ":9000000");
    store.run(&["verify"], "").fails(1, &["is damaged"]);
}

#[test]
fn a_home_whose_file_is_removed_can_still_be_dumped() {
    let store = Store::directory();
    let home = store.home(&[]);
    home.run(&["put", "bank/a", "1"]).ok();
    fs::remove_file(format!("{}/items.redb", store.flag().1)).unwrap();
    home.run(&["put", "bank/a", "2"]).fails(1, &["cannot write to its store"]);
    assert_eq!(store.run(&["dump", "--with-key"], "").ok().records()[1]["value"], 1);
}

#[test]
fn a_home_whose_directory_is_removed_refuses_writes_says_so_and_serves_reads() {
    let store = Store::directory();
    let mut home = store.home(&[]);
    home.run(&["put", "bank/a", "1"]).ok();
    fs::remove_dir_all(store.flag().1).unwrap();
    home.run(&["put", "bank/b", "2"]).fails(1, &["cannot write to its store"]);
    home.run(&["pub", "feed/c", "3"]).fails(1, &["cannot write to its store"]);
    assert_eq!(home.get("bank/a")["value"], 1);
    home.process.end(Signal::SIGTERM).fails(1, &["refusing writes", "items.redb has been removed"]);
}

//! What every store does.

use driftless::Client;
use futures::future::try_join_all;

use super::{Store, list, version};
use crate::harness::{Port, Signal};

on_both_stores!(
    a_clean_stop_keeps_the_identity_and_every_item_as_it_was,
    a_crash_loses_nothing_acknowledged_and_no_version_is_used_twice,
    a_name_that_changes_kind_is_stored_as_the_last,
    a_publisher_carries_on_through_a_crash,
    saves_of_many_megabytes_are_stored_whole,
);

fn a_clean_stop_keeps_the_identity_and_every_item_as_it_was(store: &Store) {
    let mut home = store.home(&[]);
    let longest = format!("a/{}", "é".repeat(511));
    home.run(&["put", "a/'); DROP TABLE driftless_rows; --", r#"{"nul":"\u0000"}"#]).ok();
    home.run(&["put", &longest, "-0.5"]).ok();
    home.publish(r"b/\x00", "7");
    home.publish(r"b/\x00", "8");
    let before = list(&home);
    assert_eq!(before.len(), 3);
    home.process.end(Signal::SIGTERM).ok();

    let next = store.home(&[]);
    assert_eq!((list(&next), &next.peer), (before, &home.peer));
}

fn a_crash_loses_nothing_acknowledged_and_no_version_is_used_twice(store: &Store) {
    let home = store.home(&[]);
    home.run(&["txn", "--put", "a/strong=1", "--put", "a/gone=1"]).ok();
    home.publish("a/streamed", "2");
    let [strong, gone, streamed] =
        ["a/strong", "a/gone", "a/streamed"].map(|it| version(&home, it));
    home.run(&["del", "a/gone"]).ok();
    drop(home);

    let home = store.home(&[]);
    let values: Vec<_> = list(&home).iter().map(|it| it["value"].clone()).collect();
    assert_eq!(values, [2, 1]);
    assert_eq!(version(&home, "a/strong"), strong);
    assert!(version(&home, "a/streamed") > streamed);
    home.run(&["put", "a/gone", "2"]).ok();
    assert!(version(&home, "a/gone") > gone + 1);
}

fn a_name_that_changes_kind_is_stored_as_the_last(store: &Store) {
    let mut home = store.home(&[]);
    for (first, then, item) in [("put", "pub", "a/streamed"), ("pub", "put", "a/strong")] {
        for command in [&[first, item, "1"][..], &["del", item], &[then, item, "2"]] {
            home.run(command).ok();
        }
    }
    home.process.end(Signal::SIGTERM).ok();

    let home = store.home(&[]);
    home.run(&["put", "a/streamed", "3"]).fails(2, &["streamed"]);
    home.run(&["pub", "a/strong", "3"]).fails(2, &["strong"]);
    assert!(list(&home).iter().map(|it| &it["value"]).eq([2, 2].iter()));
}

fn a_publisher_carries_on_through_a_crash(store: &Store) {
    let port = Port::reserve();
    let home = store.home(&["--listen", &port.address]);
    let (mut publisher, mut subscriber) = (home.publisher("a", &[]), home.subscribe(&["a/*"]));
    publisher.send("before", 1);
    subscriber.wait_for_value("a/before", 1);
    drop(home);
    publisher.send("during", 2);

    let home = store.home(&["--listen", &port.address]);
    publisher.finish();
    assert!(list(&home).iter().map(|it| &it["value"]).eq([1, 2].iter()));
}

fn saves_of_many_megabytes_are_stored_whole(store: &Store) {
    let (home, big) = (store.home(&[]), "x".repeat(1_000_000));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let client = Client::connect(home.address()).await.unwrap();
        let puts = (0..12).map(|number| client.put(format!("big/{number}"), big.as_str()));
        try_join_all(puts).await.unwrap();
        for number in 0..20_000 {
            client.publish(format!("small/{number}"), number).await.unwrap();
        }
        client.close().await.unwrap();
    });
    drop(home);

    let items = list(&store.home(&[]));
    assert_eq!(items.len(), 20_012);
    assert!(items[..12].iter().all(|it| it["value"] == big));
}

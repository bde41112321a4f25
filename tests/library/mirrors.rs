//! Mirrors: what they hold, and that they never say live of a copy that is not.

use std::{thread, time::Duration};

use driftless::{Client, Error, Mirror, StaleReason};
use futures::FutureExt;
use tokio::runtime::{Builder, Runtime};

use super::support::{ITEM, client_of, eventually, home_and_client, node, publish};

async fn live_mirror(client: &Client, selector: &str, tolerance: &str) -> Mirror {
    let mirror = client.mirror(selector, tolerance).await.unwrap();
    eventually("the mirror to be live", mirror.live()).await.unwrap();
    mirror
}

async fn until(mirror: &mut Mirror, holds: impl Fn(&Mirror) -> bool) {
    while !holds(mirror) {
        eventually("a change", mirror.changed()).await.unwrap();
    }
}

fn number(mirror: &Mirror, item: &str) -> Option<i64> {
    mirror.snapshot().get(item)?.update.value.as_i64()
}

fn stale_reason(mirror: &Mirror) -> Option<StaleReason> {
    if let Err(Error::Stale { reason, .. }) = mirror.get(ITEM) { Some(reason) } else { None }
}

#[tokio::test]
async fn a_mirror_follows_values_and_deletions_within_its_tolerance() {
    let (_home, client) = home_and_client().await;
    publish(&client, [100]).await;
    let mut mirror = client.mirror("test/*", "5").await.unwrap();
    assert_eq!(stale_reason(&mirror), Some(StaleReason::Starting));
    eventually("the mirror to be live", mirror.live()).await.unwrap();
    let first = mirror.snapshot();

    publish(&client, [110, 112]).await;
    client.put("test/other", 1).await.unwrap();
    until(&mut mirror, |it| it.snapshot().len() == 2).await;
    assert_eq!(mirror.get(ITEM).unwrap().unwrap().update.value.as_i64(), Some(110));

    client.delete(ITEM).await.unwrap();
    until(&mut mirror, |it| it.get(ITEM).unwrap().is_none()).await;
    assert!(first.was_live());
    assert_eq!(Vec::from_iter(first.iter().map(|it| it.update.value.as_i64())), [Some(100)]);
}

#[tokio::test]
async fn a_view_is_read_by_its_items_name() {
    let (_home, client) = home_and_client().await;
    client.put(ITEM, "[7,8]".parse::<driftless::Value>().unwrap()).await.unwrap();
    assert_eq!(number(&live_mirror(&client, "test/*#/1", "0").await, ITEM), Some(8));
}

#[tokio::test]
async fn a_silent_item_shows_until_it_is_written_again() {
    let (home, client) = home_and_client().await;
    let mut mirror = live_mirror(&client, ITEM, "0").await;
    let feed = client_of(&home).expect_every(Duration::from_millis(50)).connect().await.unwrap();
    let is_silent = |it: &Mirror| it.get(ITEM).unwrap().map(|entry| entry.is_silent);
    publish(&feed, [1]).await;
    until(&mut mirror, |it| is_silent(it) == Some(true)).await;
    publish(&client, [1]).await;
    until(&mut mirror, |it| is_silent(it) == Some(false)).await;
}

#[tokio::test]
async fn other_threads_read_and_wait_without_a_runtime() {
    let (_home, client) = home_and_client().await;
    let mirror = live_mirror(&client, ITEM, "0").await;
    let readers = [(); 4].map(|()| {
        let mut mirror = mirror.clone();
        tokio::task::spawn_blocking(move || {
            let read = move || {
                let mut seen = Vec::new();
                while seen.last() != Some(&Some(999)) {
                    futures::executor::block_on(mirror.changed()).unwrap();
                    seen.push(number(&mirror, ITEM));
                }
                seen
            };
            thread::spawn(read).join().unwrap()
        })
    });
    publish(&client, 0..1000).await;
    for reader in readers {
        assert!(eventually("the last value", reader).await.unwrap().is_sorted());
    }
}

#[tokio::test]
async fn without_its_home_it_is_stale_and_a_snapshot_has_the_last_copies() {
    let (home, client) = home_and_client().await;
    publish(&client, [1]).await;
    let mut mirror = live_mirror(&client, ITEM, "0").await;
    home.stop().await.unwrap();
    until(&mut mirror, |it| !it.is_live()).await;
    assert!(stale_reason(&mirror).is_some() && !mirror.snapshot().was_live());
    assert_eq!(number(&mirror, ITEM), Some(1));
}

/// To the mirror, a process that was frozen looks the same: time has passed and no task has run.
#[test]
fn while_its_runtime_does_not_run_it_goes_stale_and_afterwards_it_catches_up() {
    let elsewhere = Runtime::new().unwrap();
    let (home, writer) = elsewhere.block_on(home_and_client());
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let builder = client_of(&home).stale_after(Duration::from_secs(2));
    let client = runtime.block_on(builder.connect()).unwrap();
    let mut mirror = runtime.block_on(live_mirror(&client, ITEM, "0"));

    elsewhere.block_on(publish(&writer, [1]));
    crate::harness::eventually(|| stale_reason(&mirror).ok_or("it is still live".to_owned()));
    assert_eq!(stale_reason(&mirror), Some(StaleReason::Late));

    runtime.block_on(until(&mut mirror, Mirror::is_live));
    assert_eq!(number(&mirror, ITEM), Some(1));
    drop(runtime);
    assert!(matches!(mirror.get(ITEM), Err(Error::Closed)));
}

#[tokio::test]
async fn it_stays_live_while_nothing_is_written() {
    let home = node().start().await.unwrap();
    let stale_after = Duration::from_secs(2);
    let client = client_of(&home).stale_after(stale_after).connect().await.unwrap();
    let mirror = live_mirror(&client, ITEM, "0").await;
    tokio::time::sleep(stale_after).await;
    eventually("a later mark to count", mirror.live()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn once_its_client_is_closed_every_read_and_wait_fails() {
    let (_home, client) = home_and_client().await;
    let mut mirror = live_mirror(&client, ITEM, "0").await;
    client.close().await.unwrap();
    assert!(matches!(mirror.get(ITEM), Err(Error::Closed)) && !mirror.snapshot().was_live());
    assert!(matches!(mirror.live().now_or_never(), Some(Err(Error::Closed))));
    assert!(matches!(mirror.changed().now_or_never(), Some(Err(Error::Closed))));
}

#[tokio::test]
async fn a_refused_mirror_says_why_for_good() {
    let home = node().fanout(1).start().await.unwrap();
    let leaf = async || client_of(&home).fanout(0).connect().await.unwrap();
    let (first, second) = (leaf().await, leaf().await);
    let seated = live_mirror(&first, ITEM, "0").await;
    let refused = second.mirror(ITEM, "0").await.unwrap();
    assert!(matches!(eventually("a refusal", refused.live()).await, Err(Error::NoRoom)));
    assert!(matches!(refused.get(ITEM), Err(Error::NoRoom)));

    // Dropping a mirror gives its seat up.
    drop(seated);
    eventually("a free seat", async {
        while second.mirror(ITEM, "0").await.unwrap().live().await.is_err() {}
    })
    .await;
}

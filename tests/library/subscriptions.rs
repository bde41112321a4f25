//! A subscription's life: how it starts, is read, shares a client, and ends.

use driftless::{Error, Event, StaleReason, Value};
use futures::{StreamExt, TryStreamExt};

use super::support::{ITEM, Watcher, client_of, eventually, home_and_client, publish, values};

#[tokio::test]
async fn a_stream_gives_first_values_then_live_then_changes_and_ends_with_its_client() {
    let (home, client) = home_and_client().await;
    publish(&client, [1, 2]).await;
    let mut stream = client.subscribe(ITEM, "0").await.unwrap().map_ok(|event| match event {
        Event::Value(update) => format!("{} = {}", update.item, update.value),
        Event::Live { parent, depth, .. } => format!("live at {depth} under {parent}"),
        Event::Deleted { item, .. } => format!("{item} deleted"),
        other => format!("{other:?}"),
    });
    let mut two = async || {
        eventually("two events", stream.by_ref().take(2).try_collect::<Vec<_>>()).await.unwrap()
    };
    assert_eq!(two().await, ["test/item = 2", &format!("live at 1 under {}", home.peer_id())]);

    publish(&client, [3]).await;
    client.delete(ITEM).await.unwrap();
    assert_eq!(two().await, ["test/item = 3", "test/item deleted"]);

    client.close().await.unwrap();
    let rest = eventually("the stream's end", stream.collect::<Vec<_>>()).await;
    assert!(rest.is_empty(), "{rest:?}");
}

#[tokio::test]
async fn try_recv_gives_what_is_waiting_and_does_not_wait() {
    let (_home, client) = home_and_client().await;
    let mut subscription = Watcher::live(&client, ITEM, "0").await.subscription;
    assert_eq!(subscription.try_recv().unwrap(), None);

    publish(&client, [1]).await;
    let polling = async {
        loop {
            match subscription.try_recv().unwrap() {
                Some(event) => return event,
                None => tokio::task::yield_now().await,
            }
        }
    };
    let event = eventually("an event", polling).await;
    assert!(matches!(&event, Event::Value(update) if update.value == 1.into()), "{event:?}");
}

#[tokio::test]
async fn an_item_that_several_selectors_match_comes_once() {
    let (_home, client) = home_and_client().await;
    client.publish("stocks/IBM", 1).await.unwrap();
    client.flush().await.unwrap();
    let selectors = ["stocks/IBM", "stocks/*", "stocks/**", "*/IBM", "stocks/IBM"];
    let mut watcher = Watcher::new(client.subscribe_all(selectors, "0v").await.unwrap());
    assert_eq!(watcher.values_until_live().await, values([1]));

    let writes = [("stocks/IBM", 2), ("stocks/eu/SAP", 3), ("bonds/T10", 4), ("bonds/IBM", 5)];
    for (item, value) in writes {
        client.publish(item, value).await.unwrap();
    }
    client.delete("stocks/IBM").await.unwrap();
    assert_eq!(watcher.values_until_deleted().await, values([2, 3, 5]));
}

#[tokio::test]
async fn subscriptions_of_one_client_each_keep_their_own_tolerance() {
    let (_home, client) = home_and_client().await;
    let mut exact = Watcher::live(&client, ITEM, "0").await;
    let mut loose = Watcher::live(&client, "test/*", "3").await;
    publish(&client, 0..10).await;
    client.delete(ITEM).await.unwrap();
    assert_eq!(exact.values_until_deleted().await, values(0..10));
    assert_eq!(loose.values_until_deleted().await, values([0, 4, 8]));
}

#[tokio::test]
async fn dropping_a_subscription_leaves_its_twin_alone_and_a_new_one_joins_their_lane() {
    let (_home, client) = home_and_client().await;
    let mut kept = Watcher::live(&client, ITEM, "3").await;
    drop(Watcher::live(&client, ITEM, "3").await);
    publish(&client, 0..7).await;
    assert_eq!([kept.update().await.value, kept.update().await.value], *values([0, 4]));

    let mut again = Watcher::live(&client, ITEM, "3").await;
    assert_eq!(again.copies[ITEM], 4.into());
    publish(&client, 7..10).await;
    client.delete(ITEM).await.unwrap();
    assert_eq!(kept.values_until_deleted().await, values([8]));
    assert_eq!(again.values_until_deleted().await, values([8]));
}

#[tokio::test]
async fn a_client_leaves_the_tree_with_its_last_subscription_and_can_come_back() {
    let (_home, client) = home_and_client().await;
    for round in 0..3 {
        publish(&client, [round]).await;
        let watcher = Watcher::live(&client, ITEM, "0").await;
        assert_eq!(watcher.copies[ITEM], round.into());
        drop(watcher);
        let leaving = async { while !client.status().await.unwrap().edges.is_empty() {} };
        eventually("the tree to be empty", leaving).await;
    }
}

#[tokio::test]
async fn a_subscription_that_is_not_read_is_told_that_it_lagged_and_ends_on_the_right_values() {
    const ITEMS: i32 = 20;
    // About 1 MB, far more than the backlog and the events already handed over can hold.
    const WRITES: i32 = 5_000;
    let entry = |write| (format!("ticks/{}", write % ITEMS), Value::from(format!("{write:200}")));
    let (home, publisher) = home_and_client().await;
    let client = client_of(&home).backlog(16 << 10).connect().await.unwrap();
    let mut unread = Watcher::live(&client, "ticks/*", "0").await;
    let mut read = Watcher::live(&client, ITEM, "0").await;

    publisher.publish("ticks/doomed", 0).await.unwrap();
    for (item, value) in (0..WRITES).map(entry) {
        publisher.publish(item, value).await.unwrap();
    }
    publisher.delete("ticks/doomed").await.unwrap();
    // Updates keep their order, so all of the above has reached the client once this has.
    publish(&publisher, ["done"]).await;
    assert_eq!(read.update().await.value, "done".into());

    assert_eq!(unread.until_stale().await, StaleReason::Lagged);
    unread.until_live().await;
    assert_eq!(unread.copies, (WRITES - ITEMS..WRITES).map(entry).collect());
}

#[tokio::test]
async fn closing_a_client_stores_its_writes_and_ends_its_clones() {
    let (home, client) = home_and_client().await;
    let clone = client.clone();
    let mut subscription = Watcher::live(&clone, "other/*", "0").await.subscription;
    client.publish(ITEM, 1).await.unwrap();
    client.close().await.unwrap();

    assert!(matches!(eventually("the end", subscription.recv()).await, Err(Error::Closed)));
    assert!(matches!(clone.publish(ITEM, 2).await, Err(Error::Closed)));
    assert!(matches!(clone.subscribe(ITEM, "0").await, Err(Error::Closed)));
    assert!(matches!(clone.get(ITEM).await, Err(Error::Closed)));
    let reader = client_of(&home).connect().await.unwrap();
    assert_eq!(reader.get(ITEM).await.unwrap().unwrap().value, 1.into());
}

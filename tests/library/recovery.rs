//! Connections that break and homes that stop.

use std::time::Duration;

use driftless::{Client, Error, Node, StaleReason};

use super::support::{
    ITEM, Loss, Proxy, Watcher, client_of, eventually, home_and_client, node, publish, values,
};

#[tokio::test]
async fn a_publisher_that_is_cut_off_sends_again_with_nothing_lost_or_applied_twice() {
    let (home, subscriber) = home_and_client().await;
    let mut watcher = Watcher::live(&subscriber, ITEM, "0v").await;
    let proxy = Proxy::to(&home).await;
    let publisher = Client::connect(proxy.address.to_string()).await.unwrap();
    publish(&publisher, 0..10).await;

    // The home applies these, but the publisher never learns of it.
    proxy.lose(Loss::Answers);
    for value in 10..20 {
        publisher.publish(ITEM, value).await.unwrap();
    }
    for value in 0..20 {
        assert_eq!(watcher.update().await.value, value.into());
    }

    // These leave the publisher, but never arrive.
    proxy.lose(Loss::Everything);
    for value in 20..30 {
        publisher.publish(ITEM, value).await.unwrap();
    }
    assert_eq!(subscriber.get(ITEM).await.unwrap().unwrap().value, 19.into());

    proxy.cut();
    publish(&publisher, 30..40).await;
    publisher.delete(ITEM).await.unwrap();
    assert_eq!(watcher.values_until_deleted().await, values(20..40));
}

#[tokio::test]
async fn a_node_started_again_has_its_identity_and_values_and_its_clients_resume() {
    let directory = tempfile::tempdir().unwrap();
    let home = node().data(directory.path()).start().await.unwrap();
    let (address, peer_id) = (home.addresses()[0].clone(), home.peer_id().clone());
    let client = client_of(&home).connect().await.unwrap();
    for item in ["test/kept", "test/deleted", ITEM] {
        client.publish(item, 1).await.unwrap();
    }
    client.delete("test/deleted").await.unwrap();
    let before = client.get("test/kept").await.unwrap().unwrap();
    let mut watcher = Watcher::live(&client, "test/*", "0").await;

    home.stop().await.unwrap();
    assert_eq!(watcher.until_stale().await, StaleReason::ParentLost);
    client.publish(ITEM, 2).await.unwrap();
    let home = Node::builder().listen(address).data(directory.path()).start().await.unwrap();
    assert_eq!(home.peer_id(), &peer_id);

    let after = client.get("test/kept").await.unwrap().unwrap();
    assert_eq!(
        (after.value, after.version, after.time),
        (before.value, before.version, before.time)
    );
    watcher.until_live().await;
    while watcher.copies[ITEM] != 2.into() {
        watcher.update().await;
    }
    assert_eq!(watcher.copies.keys().collect::<Vec<_>>(), [ITEM, "test/kept"]);
}

#[tokio::test]
async fn a_port_or_a_directory_in_use_is_never_shared() {
    let directory = tempfile::tempdir().unwrap();
    let first = node().data(directory.path()).start().await.unwrap();
    let same_port = Node::builder().listen(&first.addresses()[0]).ephemeral().start().await;
    assert!(matches!(same_port, Err(Error::Listen { .. })));
    let same_directory = node().data(directory.path()).start().await;
    assert!(matches!(same_directory, Err(Error::Store { .. })));
}

#[tokio::test]
async fn a_flush_fails_once_the_home_has_been_gone_for_longer_than_its_patience() {
    let home = node().start().await.unwrap();
    // With the peer id, another test's node that is given the same port is not taken for this one.
    let address = format!("{}/p2p/{}", home.addresses()[0], home.peer_id());
    let client = Client::builder().join(address).patience(Duration::ZERO).connect().await.unwrap();
    home.stop().await.unwrap();

    client.publish(ITEM, 1).await.unwrap();
    let outcome = eventually("the flush to fail", client.flush()).await;
    assert!(matches!(outcome, Err(Error::Unreachable { .. })), "{outcome:?}");
}

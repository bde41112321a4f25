//! Reading and deleting at the home, without a subscription.

use driftless::{Client, Node, Value};

use super::support::{ITEM, Watcher, client_of, home_and_client, node, publish};

#[tokio::test]
async fn get_sees_the_writes_and_deletions_of_its_own_client() {
    let (_home, client) = home_and_client().await;
    assert_eq!(client.get(ITEM).await.unwrap(), None);
    client.publish(ITEM, 1).await.unwrap();
    let first = client.get(ITEM).await.unwrap().unwrap();
    assert_eq!(first.value, 1.into());

    assert!(client.delete(ITEM).await.unwrap());
    assert!(!client.delete(ITEM).await.unwrap());
    assert_eq!(client.get(ITEM).await.unwrap(), None);

    client.publish(ITEM, 1).await.unwrap();
    assert!(client.get(ITEM).await.unwrap().unwrap().version > first.version);
}

#[tokio::test]
async fn a_list_of_many_pages_has_each_matching_item_once_in_order_of_name() {
    // About 1 MiB, and a page is a quarter of that.
    const ITEMS: usize = 2_000;
    let entry = |number| (format!("shelf/{number:04}"), Value::from(format!("{number:500}")));
    let (_home, client) = home_and_client().await;
    for (item, value) in (0..ITEMS).rev().map(entry) {
        client.publish(format!("{item}/below"), 0).await.unwrap();
        client.publish(item, value).await.unwrap();
    }

    let listed = client.list("shelf/*").await.unwrap();
    assert_eq!(listed.len(), ITEMS);
    for (number, update) in listed.into_iter().enumerate() {
        assert_eq!((update.item.to_string(), update.value), entry(number));
    }
}

#[tokio::test]
async fn the_address_of_a_standing_relay_leads_to_the_home() {
    let (home, publisher) = home_and_client().await;
    let relay = node().join(&home.addresses()[0]).start().await.unwrap();
    publish(&publisher, [1]).await;
    let client = client_of(&relay).connect().await.unwrap();
    assert_eq!(client.get(ITEM).await.unwrap().unwrap().value, 1.into());
    assert_eq!(&client.status().await.unwrap().home, home.peer_id());
}

#[tokio::test]
async fn a_home_that_listens_on_quic_alone_serves_as_any_other() {
    let home = Node::builder().listen("/ip4/127.0.0.1/udp/0/quic-v1").ephemeral();
    let home = home.start().await.unwrap();
    let client = Client::connect(&home.addresses()[0]).await.unwrap();
    publish(&client, [1]).await;
    assert_eq!(Watcher::live(&client, ITEM, "0").await.copies[ITEM], 1.into());
}

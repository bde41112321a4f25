//! Readers, their coherence, and locks.

use std::time::Duration;

use driftless::{Access, Client, Error, Node, Origin, Reader, Value};
use serde_json::json;

async fn network(clients: usize, group: Option<&str>) -> (Node, Vec<Client>) {
    let home = Node::builder().listen("127.0.0.1:0").ephemeral().start().await.unwrap();
    let builder = Client::builder().join(&home.addresses()[0]).patience(Duration::from_secs(1));
    let builder = group.into_iter().fold(builder, |builder, group| builder.group(group));
    let clients = futures::future::try_join_all((0..clients).map(|_| builder.clone().connect()));
    (home, clients.await.unwrap())
}

fn value(json: serde_json::Value) -> Value {
    Value::from_serialize(&json).unwrap()
}

async fn read(reader: &mut Reader) -> (String, Origin) {
    let reading = reader.read().await.unwrap();
    let values =
        reading.updates.iter().map(|it| it.as_ref().map_or("-".into(), |it| it.value.to_string()));
    (values.collect::<Vec<_>>().join(" "), reading.origin)
}

#[tokio::test]
async fn a_reader_follows_its_views_and_links_alone_or_in_a_group() {
    for group in [None, Some("office")] {
        let (_home, clients) = network(2, group).await;
        let [writer, client] = &clients[..] else { panic!() };
        writer
            .put("v/a", value(json!({ "x": 1, "y": 1, "next": { "$link": "v/b" } })))
            .await
            .unwrap();
        writer.put("v/b", 10).await.unwrap();
        writer.put("v/c", 20).await.unwrap();
        let mut reader = client.reader(["v/a#/x", "v/a#follow=1/next", "v/a#/z"], "full").unwrap();
        assert_eq!(read(&mut reader).await, ("1 10 -".into(), Origin::Home));

        writer.patch("v/a", "/y", 2).await.unwrap();
        writer.put("v/c", 21).await.unwrap();
        assert_eq!(read(&mut reader).await, ("1 10 -".into(), Origin::Cache));
        writer.patch("v/a", "/next", value(json!({ "$link": "v/c" }))).await.unwrap();
        writer.patch("v/a", "/z", 3).await.unwrap();
        assert_eq!(read(&mut reader).await, ("1 21 3".into(), Origin::Home));

        reader.set_views(["v/c"]).unwrap();
        reader.set_coherence("null").unwrap();
        read(&mut reader).await;
        writer.put("v/c", 22).await.unwrap();
        assert_eq!(read(&mut reader).await, ("21".into(), Origin::Cache));
        client.put("v/c", 23).await.unwrap();
        assert_eq!(read(&mut reader).await, ("23".into(), Origin::Home));
    }
}

#[tokio::test]
async fn a_reader_keeps_its_copy_while_each_field_is_within_its_part() {
    let (_home, clients) = network(2, None).await;
    let [writer, client] = &clients[..] else { panic!() };
    let quote = |bid: f64, size: u32| value(json!({ "bid": bid, "size": size }));
    writer.put("v/q", quote(1.0, 1)).await.unwrap();
    writer.put("v/list", value(json!([{ "$link": "v/q" }]))).await.unwrap();
    let mut plain = client.reader(["v/q"], "bid=0.05,*=any").unwrap();
    let mut followed = client.reader(["v/list#follow=1"], "/0/bid=0.05,*=any").unwrap();
    for (bid, size, kept) in [(1.0, 1, 1), (1.05, 2, 1), (1.06, 3, 3)] {
        writer.put("v/q", quote(bid, size)).await.unwrap();
        assert!(read(&mut plain).await.0.ends_with(&format!(":{kept}}}")));
        assert!(read(&mut followed).await.0.ends_with(&format!(":{size}}}]")));
    }
}

#[tokio::test]
async fn members_of_a_group_write_and_read_a_large_item_by_diffs() {
    let (_home, clients) = network(3, Some("office")).await;
    let mut cells = vec![0; 2000];
    for round in 0..30 {
        cells[round] = round;
        match round % 2 {
            0 => clients[round % 3].put("v/big", value(json!(cells))).await.unwrap(),
            _ => {
                clients[round % 3].patch("v/big", &format!("/{round}"), round as i64).await.unwrap()
            }
        };
        for client in &clients {
            assert_eq!(client.get_as::<Vec<usize>>("v/big").await.unwrap().unwrap(), cells);
        }
    }
}

#[tokio::test]
async fn a_strict_reading_keeps_writers_out_until_it_is_dropped() {
    let (_home, clients) = network(2, None).await;
    let [writer, client] = &clients[..] else { panic!() };
    writer.put("v/a", value(json!([0, 0]))).await.unwrap();
    let mut reader = client.reader(["v/a#/0"], "strict").unwrap();
    let reading = reader.read().await.unwrap();
    writer.patch("v/a", "/1", 1).await.unwrap();
    assert!(matches!(writer.patch("v/a", "/0", 1).await, Err(Error::Unavailable { .. })));
    assert!(reading.is_held());
    drop(reading);
    writer.patch("v/a", "/0", 2).await.unwrap();
    assert_eq!(read(&mut reader).await.0, "2");

    client.publish("v/streamed", 1).await.unwrap();
    reader.set_views(["v/streamed"]).unwrap();
    assert!(matches!(reader.read().await, Err(Error::Streamed { .. })));
}

#[tokio::test]
async fn tasks_and_clients_take_turns_under_a_lock() {
    let (home, _) = network(0, None).await;
    let mut tasks = Vec::new();
    for _ in 0..3 {
        let client = Client::connect(&home.addresses()[0]).await.unwrap();
        tasks.extend([client.clone(), client].map(async |client| {
            for _ in 0..20 {
                let lock = client.lock_volume("v", Access::Write).await?;
                let count = client.get_as::<i64>("v/count").await?.unwrap_or(0);
                lock.put("v/count", count + 1).await?;
            }
            Ok::<_, Error>(client)
        }));
    }
    let clients = futures::future::try_join_all(tasks).await.unwrap();
    assert_eq!(clients[0].get_as::<i64>("v/count").await.unwrap(), Some(120));
    let lock = clients[0].lock("v/count", Access::Read).await.unwrap();
    assert!(matches!(lock.put("v/count", 0).await, Err(Error::Invalid(_))));
}

#[tokio::test]
async fn a_request_for_a_lock_that_is_given_up_leaves_none_behind() {
    let (_home, clients) = network(3, None).await;
    let first = clients[0].lock_volume("v", Access::Write).await.unwrap();
    let impatient = clients[1].lock_volume("v", Access::Write);
    assert!(tokio::time::timeout(Duration::from_millis(100), impatient).await.is_err());
    drop(first);
    assert!(clients[2].lock_volume("v", Access::Write).await.unwrap().is_held());
}

#[tokio::test]
async fn an_item_that_a_link_lacks_is_part_of_the_view() {
    let (_home, clients) = network(2, None).await;
    let [writer, client] = &clients[..] else { panic!() };
    writer.put("a/head", value(json!([{ "$link": "b/x" }]))).await.unwrap();
    let mut reader = client.reader(["a/head#follow=1"], "strict").unwrap();
    let reading = reader.read().await.unwrap();
    assert!(matches!(writer.put("b/x", 1).await, Err(Error::Unavailable { .. })));
    drop(reading);
    reader.set_coherence("null").unwrap();
    client.put("b/x", 2).await.unwrap();
    assert_eq!(read(&mut reader).await.0, "[2]");
}

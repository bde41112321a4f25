//! Nonsense from a caller is named in an error, and nonsense from a peer closes that link alone.

use std::{error::Error as _, io};

use driftless::{Client, Error, ItemName};
use driftless_overlay::wire::{HomeId, Message, Packed};

use super::support::{ITEM, Stranger, Watcher, eventually, home_and_client, publish};

async fn assert_closes_only_its_link(bytes: &[u8]) {
    let (home, client) = home_and_client().await;
    let mut watcher = Watcher::live(&client, ITEM, "0").await;
    let (mut offender, mut neighbour) = Stranger::two_links_to(&home).await;
    offender.send(bytes).await;
    eventually("the link to close", async { while offender.receive().await.is_some() {} }).await;

    // An idle link is closed too in the end, but then this one would have gone with it.
    neighbour.send(&Stranger::frames(&[Message::Locate(HomeId::FOUNDER)])).await;
    let answer = neighbour.receive().await;
    assert!(matches!(answer, Some(Message::Located(_))), "{answer:?}");
    publish(&client, [1]).await;
    assert_eq!(watcher.update().await.value, 1.into());
}

#[tokio::test]
async fn a_malformed_frame_closes_its_link_alone() {
    assert_closes_only_its_link(b"\x05hello").await;
}

#[tokio::test]
async fn an_oversized_frame_closes_its_link_alone_before_its_body_comes() {
    const ONE_BYTE_OVER_4_MIB: [u8; 4] = [0x81, 0x80, 0x80, 0x02];
    assert_closes_only_its_link(&ONE_BYTE_OVER_4_MIB).await;
}

#[tokio::test]
async fn a_message_out_of_place_closes_its_link_alone() {
    assert_closes_only_its_link(&Stranger::frames(&[Message::Stored(7)])).await;
}

#[tokio::test]
async fn writes_that_do_not_unpack_close_their_link_alone() {
    let greeting = Message::Publish {
        home: HomeId::FOUNDER,
        session: 1,
        first: 0,
        expect_every: None,
        templates: false,
    };
    let writes = Message::Writes(Packed(vec![0xff; 32]));
    assert_closes_only_its_link(&Stranger::frames(&[greeting, writes])).await;
}

#[tokio::test]
async fn a_bad_argument_is_named_in_its_error() {
    let (_home, client) = home_and_client().await;
    let errors = [
        ("stocks/*", client.publish("stocks/*", 1).await.err()),
        ("stocks/xxx", client.get(format!("stocks/{}", "x".repeat(1024))).await.err()),
        ("stocks/I*M", client.subscribe("stocks/I*M", "0").await.err()),
        ("5 cents", client.subscribe(ITEM, "5 cents").await.err()),
        ("no port", Client::connect("no port").await.err()),
    ];
    for (argument, error) in errors {
        let is_named =
            matches!(&error, Some(Error::Invalid(why)) if why.to_string().contains(argument));
        assert!(is_named, "{argument}: {error:?}");
    }
}

#[tokio::test]
async fn a_refused_connection_is_the_source_of_the_error() {
    let unused = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let Err(error @ Error::Unreachable { .. }) = Client::connect(unused.to_string()).await else {
        panic!("something answered");
    };
    let source = error.source().and_then(|source| source.downcast_ref::<io::Error>());
    assert_eq!(source.map(io::Error::kind), Some(io::ErrorKind::ConnectionRefused), "{error}");
}

#[tokio::test]
async fn a_reserved_name_that_serde_has_let_through_is_refused_before_it_is_sent() {
    let (_home, client) = home_and_client().await;
    let name: ItemName = serde_json::from_str(r##""#directory""##).unwrap();
    for error in [
        client.publish(&name, 1).await.unwrap_err(),
        client.put(&name, 1).await.unwrap_err(),
        client.delete(&name).await.unwrap_err(),
        client.get(&name).await.unwrap_err(),
        client.begin().require(name, 1).unwrap_err(),
    ] {
        assert!(matches!(error, Error::Invalid(_)) && error.to_string().contains("reserved"));
    }
}

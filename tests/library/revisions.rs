//! Links between this build and peers that are older or newer than it.

use driftless::Client;
use driftless_overlay::wire::{HomeId, Message, Rejection};

use super::support::{Stranger, eventually, node};

/// The frame of a request that no build knows: `{"Gossip": 1}`.
const GOSSIP: &[u8] = b"\x09\xa1\x66Gossip\x01";

fn unsupported() -> Message {
    Message::Unsupported { kind: "Gossip".into() }
}

#[tokio::test]
async fn an_unknown_request_is_answered_and_the_link_goes_on_serving() {
    let home = node().start().await.unwrap();
    let (mut link, _) = Stranger::two_links_speaking("/driftless/2", &home).await;
    for _ in 0..2 {
        link.send(GOSSIP).await;
        assert_eq!(link.receive().await, Some(unsupported()));
        link.send(&Stranger::frames(&[Message::Locate(HomeId::FOUNDER)])).await;
        assert!(matches!(link.receive().await, Some(Message::Located(_))));
    }
}

#[tokio::test]
async fn an_unknown_request_closes_a_link_of_the_first_revision_without_a_word() {
    let home = node().start().await.unwrap();
    let (mut link, mut neighbour) = Stranger::two_links_speaking("/driftless/1", &home).await;
    link.send(GOSSIP).await;
    assert_eq!(link.receive().await, None);
    neighbour.send(&Stranger::frames(&[Message::Locate(HomeId::FOUNDER)])).await;
    assert!(matches!(neighbour.receive().await, Some(Message::Located(_))));
}

#[tokio::test]
async fn a_link_to_a_redirector_is_negotiated_in_either_revision() {
    let home = node().start().await.unwrap();
    for protocol in ["/driftless/group/2", "/driftless/group/1"] {
        Stranger::two_links_speaking(protocol, &home).await;
    }
}

#[tokio::test]
async fn unknown_requests_count_against_the_rate() {
    let home = node().rate(10).start().await.unwrap();
    let (mut link, _) = Stranger::two_links_speaking("/driftless/2", &home).await;
    link.send(&GOSSIP.repeat(1000)).await;
    let mut answers = Vec::new();
    while let Some(answer) = link.receive().await {
        answers.push(answer);
    }
    assert_eq!(answers.pop(), Some(Message::Rejected(Rejection::TooFast)));
    assert!((10..1000).contains(&answers.len()) && answers.iter().all(|it| *it == unsupported()));
}

/// Has a client connect to a node that speaks `protocols`, and returns the node's end of its first
/// link once the request on it has arrived.
async fn asked_by_a_client(protocols: &'static [&'static str]) -> Stranger {
    let (address, link) = Stranger::listen(protocols).await;
    tokio::spawn(Client::connect(address));
    let mut link = eventually("a link", link).await;
    assert_eq!(link.receive().await, Some(Message::Locate(HomeId::FOUNDER)));
    link
}

#[tokio::test]
async fn a_client_prefers_the_second_revision_and_answers_what_it_does_not_know() {
    let mut link = asked_by_a_client(&["/driftless/1", "/driftless/2"]).await;
    link.send(GOSSIP).await;
    assert_eq!(link.receive().await, Some(unsupported()));
}

#[tokio::test]
async fn a_client_falls_back_to_the_first_revision_and_then_sends_nothing_new() {
    let mut link = asked_by_a_client(&["/driftless/1"]).await;
    link.send(GOSSIP).await;
    assert_eq!(link.receive().await, None);
}

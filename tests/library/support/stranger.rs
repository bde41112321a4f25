//! A bare libp2p peer, which can put any bytes on a link.

use std::future::poll_fn;

use bytes::BytesMut;
use driftless::Node;
use driftless_overlay::wire::{self, Message};
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::{
    PeerId, Transport,
    core::{
        Endpoint,
        muxing::{StreamMuxerBox, StreamMuxerExt, SubstreamBox},
        transport::{Boxed, DialOpts, ListenerId, PortUse},
        upgrade::Version,
    },
    identity::Keypair,
    noise, tcp, yamux,
};
use multistream_select::{Negotiated, dialer_select_proto, listener_select_proto};

use super::eventually;

/// One link of the peer.
pub struct Stranger {
    stream: Negotiated<SubstreamBox>,
    unread: BytesMut,
}

fn transport() -> Boxed<(PeerId, StreamMuxerBox)> {
    tcp::tokio::Transport::new(tcp::Config::new())
        .upgrade(Version::V1)
        .authenticate(noise::Config::new(&Keypair::generate_ed25519()).unwrap())
        .multiplex(yamux::Config::default())
        .boxed()
}

/// Streams move only while their connection is polled.
fn keep_polling(mut connection: StreamMuxerBox) {
    tokio::spawn(async move { while poll_fn(|cx| connection.poll_unpin(cx)).await.is_ok() {} });
}

impl Stranger {
    /// Listens on loopback. Returns the address, and the first link that is opened to it.
    pub async fn listen(protocols: &[&str]) -> (String, impl Future<Output = Self>) {
        let mut transport = transport();
        transport.listen_on(ListenerId::next(), "/ip4/127.0.0.1/tcp/0".parse().unwrap()).unwrap();
        let address = transport.select_next_some().await.into_new_address().unwrap();
        let link = async move {
            let (handshake, _) = transport.select_next_some().await.into_incoming().unwrap();
            let (_, mut connection) = handshake.await.unwrap();
            let stream = poll_fn(|cx| connection.poll_inbound_unpin(cx)).await.unwrap();
            keep_polling(connection);
            let (_, stream) = listener_select_proto(stream, protocols).await.unwrap();
            Self { stream, unread: BytesMut::new() }
        };
        (address.to_string(), link)
    }

    /// Opens two links to `node` on one connection.
    pub async fn two_links_to(node: &Node) -> (Self, Self) {
        Self::two_links_speaking("/driftless/1", node).await
    }

    /// The same, with the protocol that both links speak.
    pub async fn two_links_speaking(protocol: &str, node: &Node) -> (Self, Self) {
        let mut transport = transport();
        let address = node.addresses()[0].to_string().parse().unwrap();
        let options = DialOpts { role: Endpoint::Dialer, port_use: PortUse::New };
        let dialling = transport.dial(address, options).unwrap();
        let (_, mut connection) = eventually("a connection", dialling).await.unwrap();

        let first = poll_fn(|cx| connection.poll_outbound_unpin(cx)).await.unwrap();
        let second = poll_fn(|cx| connection.poll_outbound_unpin(cx)).await.unwrap();
        keep_polling(connection);
        (Self::negotiate(first, protocol).await, Self::negotiate(second, protocol).await)
    }

    async fn negotiate(stream: SubstreamBox, protocol: &str) -> Self {
        let agreeing = dialer_select_proto(stream, [protocol], Version::V1);
        let (_, stream) = eventually("a link", agreeing).await.unwrap();
        Self { stream, unread: BytesMut::new() }
    }

    /// `messages` as they travel.
    pub fn frames(messages: &[Message]) -> Vec<u8> {
        let mut frames = Vec::new();
        messages.iter().for_each(|message| wire::encode(message, &mut frames));
        frames
    }

    pub async fn send(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).await.unwrap();
        self.stream.flush().await.unwrap();
    }

    /// The next message, or nothing once the node has closed the link.
    pub async fn receive(&mut self) -> Option<Message> {
        let mut chunk = [0; 1024];
        loop {
            if let Some(message) = wire::decode(&mut self.unread).unwrap() {
                return Some(message);
            }
            match eventually("a message, or the link's end", self.stream.read(&mut chunk)).await {
                Ok(0) | Err(_) => return None,
                Ok(length) => self.unread.extend_from_slice(&chunk[..length]),
            }
        }
    }
}

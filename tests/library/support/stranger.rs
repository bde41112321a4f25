//! A bare libp2p peer, which can put any bytes on a link.

use std::future::poll_fn;

use bytes::BytesMut;
use driftless::Node;
use driftless_overlay::wire::{self, Message};
use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::{
    Transport,
    core::{
        Endpoint,
        muxing::{StreamMuxerExt, SubstreamBox},
        transport::{DialOpts, PortUse},
        upgrade::Version,
    },
    identity::Keypair,
    noise, tcp, yamux,
};
use multistream_select::{Negotiated, dialer_select_proto};

use super::eventually;

/// One link of the peer.
pub struct Stranger {
    stream: Negotiated<SubstreamBox>,
    unread: BytesMut,
}

impl Stranger {
    /// Opens two links to `node` on one connection.
    pub async fn two_links_to(node: &Node) -> (Self, Self) {
        let mut transport = tcp::tokio::Transport::new(tcp::Config::new())
            .upgrade(Version::V1)
            .authenticate(noise::Config::new(&Keypair::generate_ed25519()).unwrap())
            .multiplex(yamux::Config::default())
            .boxed();
        let address = node.addresses()[0].to_string().parse().unwrap();
        let options = DialOpts { role: Endpoint::Dialer, port_use: PortUse::New };
        let dialling = transport.dial(address, options).unwrap();
        let (_, mut connection) = eventually("a connection", dialling).await.unwrap();

        let first = poll_fn(|cx| connection.poll_outbound_unpin(cx)).await.unwrap();
        let second = poll_fn(|cx| connection.poll_outbound_unpin(cx)).await.unwrap();
        // Streams move only while their connection is polled.
        tokio::spawn(async move { while poll_fn(|cx| connection.poll_unpin(cx)).await.is_ok() {} });
        (Self::negotiate(first).await, Self::negotiate(second).await)
    }

    async fn negotiate(stream: SubstreamBox) -> Self {
        let agreeing = dialer_select_proto(stream, ["/driftless/1"], Version::V1);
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

//! One connection's streams: hands over each that arrives, and opens each that is asked for.

use std::{
    convert::Infallible,
    net::IpAddr,
    sync::Arc,
    task::{Context, Poll},
};

use driftless_overlay::wire;
use libp2p::{
    Stream, StreamProtocol,
    core::upgrade::ReadyUpgrade,
    swarm::{
        ConnectionHandler, ConnectionHandlerEvent, ConnectionId, StreamUpgradeError,
        SubstreamProtocol,
        handler::{
            ConnectionEvent, DialUpgradeError, FullyNegotiatedInbound, FullyNegotiatedOutbound,
        },
    },
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Cause, Inbound, Link,
    gate::Gate,
    protocol::{Either, MEMBERS},
};

type Upgrade = ReadyUpgrade<StreamProtocol>;
pub(super) type LinkRequest = (StreamProtocol, oneshot::Sender<Result<Link, Cause>>);

pub(super) struct Handler {
    pub peer: wire::PeerId,
    pub connection: ConnectionId,
    pub remote_ip: Option<IpAddr>,
    pub requests: mpsc::UnboundedReceiver<LinkRequest>,
    pub inbound: Inbound<mpsc::Sender<Link>>,
    pub gate: Arc<Gate>,
}

impl Handler {
    fn link(&self, stream: Stream) -> Link {
        Link::new(stream, self.peer.clone(), self.connection, self.remote_ip)
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Either;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = LinkRequest;

    fn listen_protocol(&self) -> SubstreamProtocol<Either> {
        SubstreamProtocol::new(Either, ())
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, LinkRequest, Infallible>> {
        let Poll::Ready(Some(request)) = self.requests.poll_recv(cx) else { return Poll::Pending };
        let protocol = SubstreamProtocol::new(ReadyUpgrade::new(request.0.clone()), request);
        Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
    }

    fn on_behaviour_event(&mut self, never: Infallible) {
        match never {}
    }

    // A link that nobody takes is dropped, and its other end sees it close.
    fn on_connection_event(&mut self, event: ConnectionEvent<Either, Upgrade, (), LinkRequest>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound {
                protocol: (stream, protocol),
                ..
            }) => {
                let Inbound { peers, members } = &self.inbound;
                let to = if protocol == MEMBERS { members } else { peers };
                self.gate.admit(self.link(stream), to);
            }
            ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound {
                protocol,
                info: (_, reply),
            }) => {
                reply.send(Ok(self.link(protocol))).ok();
            }
            ConnectionEvent::DialUpgradeError(DialUpgradeError {
                info: (protocol, reply),
                error,
            }) => {
                let cause = match error {
                    StreamUpgradeError::NegotiationFailed => {
                        format!("it does not speak {protocol}")
                    }
                    other => other.to_string(),
                };
                reply.send(Err(cause)).ok();
            }
            _ => {}
        }
    }
}

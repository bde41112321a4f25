//! One connection's streams: hands over each that arrives, and opens each that is asked for.

use std::{
    convert::Infallible,
    net::IpAddr,
    sync::Arc,
    task::{Context, Poll},
};

use driftless_overlay::wire;
use futures::future::Either;
use libp2p::{
    Stream,
    core::upgrade::SelectUpgrade,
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
    admission::Admission,
    protocol::{MEMBERS, PEERS, Protocol, Upgrade, agreed, upgrade},
};

type AnyUpgrade = SelectUpgrade<Upgrade, Upgrade>;
pub(super) type LinkRequest = (Protocol, oneshot::Sender<Result<Link, Cause>>);

pub(super) struct Handler {
    pub peer: wire::PeerId,
    pub connection: ConnectionId,
    pub remote_ip: Option<IpAddr>,
    pub requests: mpsc::UnboundedReceiver<LinkRequest>,
    pub inbound: Inbound<mpsc::Sender<Link>>,
    pub admission: Arc<Admission>,
}

impl Handler {
    fn link(&self, outcome: Either<Stream, Stream>) -> Link {
        let (stream, revision) = agreed(outcome);
        Link::new(stream, revision, self.peer.clone(), self.connection, self.remote_ip)
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = AnyUpgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = LinkRequest;

    fn listen_protocol(&self) -> SubstreamProtocol<AnyUpgrade> {
        SubstreamProtocol::new(SelectUpgrade::new(upgrade(PEERS), upgrade(MEMBERS)), ())
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, LinkRequest, Infallible>> {
        let Poll::Ready(Some(request)) = self.requests.poll_recv(cx) else { return Poll::Pending };
        let protocol = SubstreamProtocol::new(upgrade(request.0), request);
        Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
    }

    fn on_behaviour_event(&mut self, never: Infallible) {
        match never {}
    }

    // A link that nobody takes is dropped, and its other end sees it close.
    fn on_connection_event(
        &mut self,
        event: ConnectionEvent<AnyUpgrade, Upgrade, (), LinkRequest>,
    ) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound {
                protocol, ..
            }) => match protocol {
                Either::Left(peer) => self.admission.admit(self.link(peer), &self.inbound.peers),
                Either::Right(member) => {
                    self.admission.admit(self.link(member), &self.inbound.members)
                }
            },
            ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound {
                protocol,
                info: (_, reply),
            }) => {
                reply.send(Ok(self.link(protocol))).ok();
            }
            ConnectionEvent::DialUpgradeError(DialUpgradeError {
                info: ([_, oldest], reply),
                error,
            }) => {
                let cause = match error {
                    StreamUpgradeError::NegotiationFailed => {
                        format!("it does not speak {oldest}").into()
                    }
                    StreamUpgradeError::Io(error) => error.into(),
                    other => other.to_string().into(),
                };
                reply.send(Err(cause)).ok();
            }
            _ => {}
        }
    }
}

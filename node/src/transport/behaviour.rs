//! Keeps track of connections, within limits, and gives each a [`Handler`].

use std::{
    collections::{BTreeMap, HashSet},
    convert::Infallible,
    task::{Context, Poll},
};

use libp2p::{
    Multiaddr, PeerId, StreamProtocol,
    core::{Endpoint, transport::PortUse},
    swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm},
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Cause, Inbound, Link,
    handler::{Handler, LinkRequest},
};
use crate::{Address, address::to_wire};

/// Inbound connections are refused past these: in all, and in their handshake.
const MAX_CONNECTIONS: usize = 4096;
const MAX_HANDSHAKES: usize = 512;

#[derive(Clone)]
pub(super) struct Connection {
    pub id: ConnectionId,
    peer: PeerId,
    requests: mpsc::UnboundedSender<LinkRequest>,
}

impl Connection {
    pub async fn open(&self, protocol: StreamProtocol) -> Result<Link, Cause> {
        const CLOSED: &str = "it closed the connection";
        let (request, link) = oneshot::channel();
        self.requests.send((protocol, request)).map_err(|_| CLOSED)?;
        link.await.map_err(|_| CLOSED)?
    }
}

pub(super) struct Behaviour {
    connections: BTreeMap<ConnectionId, Connection>,
    handshakes: HashSet<ConnectionId>,
    inbound: Inbound<mpsc::Sender<Link>>,
    /// Whether every inbound connection is refused, before its handshake.
    pub is_shut: bool,
}

impl Behaviour {
    pub fn new(inbound: Inbound<mpsc::Sender<Link>>) -> Self {
        Self { connections: BTreeMap::new(), handshakes: HashSet::new(), inbound, is_shut: false }
    }

    pub fn get(&self, id: ConnectionId) -> Option<Connection> {
        self.connections.get(&id).cloned()
    }

    /// The newest connection to `peer`: an older one may be to a run of it that has ended.
    pub fn find(&self, peer: PeerId) -> Option<Connection> {
        self.connections.values().rfind(|connection| connection.peer == peer).cloned()
    }

    pub fn forget(&mut self, id: ConnectionId) {
        self.handshakes.remove(&id);
        self.connections.remove(&id);
    }

    fn check_open(&self) -> Result<(), ConnectionDenied> {
        if self.is_shut { Err(ConnectionDenied::new("this is a standby")) } else { Ok(()) }
    }

    fn add(&mut self, id: ConnectionId, peer: PeerId, remote: &Multiaddr) -> Handler {
        let (requests, queue) = mpsc::unbounded_channel();
        self.handshakes.remove(&id);
        self.connections.insert(id, Connection { id, peer, requests });
        Handler {
            peer: to_wire(peer),
            connection: id,
            remote_ip: Address::from_multiaddr(remote).and_then(|address| address.ip()),
            requests: queue,
            inbound: self.inbound.clone(),
        }
    }
}

impl NetworkBehaviour for Behaviour {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        id: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        self.check_open()?;
        if self.connections.len() >= MAX_CONNECTIONS || self.handshakes.len() >= MAX_HANDSHAKES {
            return Err(ConnectionDenied::new("too many connections"));
        }
        self.handshakes.insert(id);
        Ok(())
    }

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.check_open()?;
        Ok(self.add(id, peer, remote))
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.add(id, peer, remote))
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ConnectionClosed(closed) => self.forget(closed.connection_id),
            FromSwarm::ListenFailure(failure) => self.forget(failure.connection_id),
            _ => {}
        }
    }

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, never: Infallible) {
        match never {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}

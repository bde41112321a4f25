//! Keeps track of connections, within limits, and gives each a [`Handler`].

use std::{
    collections::BTreeMap,
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use driftless_overlay::wire;
use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm},
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Cause, Inbound, Link, Rules,
    admission::Admission,
    handler::{Handler, LinkRequest},
    protocol::Protocol,
    swarm::Command,
};
use crate::{Address, address::to_wire, limits::MAX_SURPLUS_CONNECTIONS};

pub(super) const CLOSED: &str = "it closed the connection";

#[derive(Clone)]
pub(super) struct Connection {
    pub id: ConnectionId,
    peer: PeerId,
    pub admission: Arc<Admission>,
    requests: mpsc::UnboundedSender<LinkRequest>,
}

impl Connection {
    pub async fn open(&self, protocol: Protocol) -> Result<Link, Cause> {
        let (request, link) = oneshot::channel();
        self.requests.send((protocol, request)).map_err(|_| CLOSED)?;
        let mut link = link.await.map_err(|_| CLOSED)??;
        self.admission.enter(&mut link).await?;
        Ok(link)
    }
}

pub(super) struct Behaviour {
    connections: BTreeMap<ConnectionId, Connection>,
    me: wire::PeerId,
    rules: Rules,
    commands: mpsc::WeakUnboundedSender<Command>,
    inbound: Inbound<mpsc::Sender<Link>>,
    /// Whether every inbound connection is refused, before its handshake.
    pub is_shut: bool,
}

impl Behaviour {
    pub fn new(
        me: wire::PeerId,
        rules: Rules,
        inbound: Inbound<mpsc::Sender<Link>>,
        commands: mpsc::WeakUnboundedSender<Command>,
    ) -> Self {
        Self { connections: BTreeMap::new(), me, rules, commands, inbound, is_shut: false }
    }

    pub fn get(&self, id: ConnectionId) -> Option<Connection> {
        self.connections.get(&id).cloned()
    }

    /// The newest connection to `peer`: an older one may be to a run of it that has ended.
    pub fn find(&self, peer: PeerId) -> Option<Connection> {
        self.connections.values().rfind(|connection| connection.peer == peer).cloned()
    }

    pub fn forget(&mut self, id: ConnectionId) {
        self.connections.remove(&id);
    }

    fn check_open(&self) -> Result<(), ConnectionDenied> {
        if self.is_shut { Err(ConnectionDenied::new("this is a standby")) } else { Ok(()) }
    }

    fn add(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        is_surplus: bool,
    ) -> Handler {
        let (requests, queue) = mpsc::unbounded_channel();
        let admission =
            Arc::new(Admission::new(&self.rules, self.me.clone(), to_wire(peer), is_surplus));
        self.connections
            .insert(id, Connection { id, peer, admission: admission.clone(), requests });
        Handler {
            peer: to_wire(peer),
            connection: id,
            remote_ip: Address::from_multiaddr(remote).and_then(|address| address.ip()),
            requests: queue,
            inbound: self.inbound.clone(),
            admission,
        }
    }
}

impl NetworkBehaviour for Behaviour {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        self.check_open()?;
        if self.connections.len() >= self.rules.connections.saturating_add(MAX_SURPLUS_CONNECTIONS)
        {
            return Err(ConnectionDenied::new("too many connections"));
        }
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
        let limit = self.rules.connections;
        let served = || self.connections.values().filter(|it| !it.admission.is_surplus).count();
        let is_surplus = self.connections.len() >= limit && served() >= limit;
        let (handler, commands) = (self.add(id, peer, remote, is_surplus), self.commands.clone());
        if let Some(expiry) = handler.admission.expiry() {
            tokio::spawn(async move {
                expiry.await.then(|| commands.upgrade()?.send(Command::Disconnect(id)).ok());
            });
        }
        Ok(handler)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.add(id, peer, remote, false))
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

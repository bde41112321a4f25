//! Bounds the inbound connections that are in their handshake.
//!
//! Past the limit the oldest is closed, and not the newest, so idle sockets cannot lock others out.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    task::{Context, Poll},
};

use crate::limits::MAX_HANDSHAKES;
use futures::FutureExt;
use libp2p::{
    Multiaddr, Transport,
    core::transport::{Boxed, DialOpts, ListenerId, TransportError, TransportEvent},
};
use tokio::sync::oneshot;

pub(super) struct HandshakeLimit<T> {
    inner: Boxed<T>,
    /// Oldest first. Dropping one ends its handshake.
    pending: VecDeque<oneshot::Sender<()>>,
}

impl<T> HandshakeLimit<T> {
    pub fn new(inner: Boxed<T>) -> Self {
        Self { inner, pending: VecDeque::new() }
    }
}

impl<T: 'static> Transport for HandshakeLimit<T> {
    type Output = T;
    type Error = io::Error;
    type ListenerUpgrade = <Boxed<T> as Transport>::ListenerUpgrade;
    type Dial = <Boxed<T> as Transport>::Dial;

    fn listen_on(
        &mut self,
        id: ListenerId,
        at: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        self.inner.listen_on(id, at)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.inner.remove_listener(id)
    }

    fn dial(
        &mut self,
        to: Multiaddr,
        options: DialOpts,
    ) -> Result<Self::Dial, TransportError<io::Error>> {
        self.inner.dial(to, options)
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        let event = std::task::ready!(Pin::new(&mut self.inner).poll(cx));
        Poll::Ready(event.map_upgrade(|handshake| {
            self.pending.retain(|other| !other.is_closed());
            if self.pending.len() == MAX_HANDSHAKES {
                self.pending.pop_front();
            }
            let (place, lost) = oneshot::channel();
            self.pending.push_back(place);
            let bounded = async {
                tokio::select! {
                    outcome = handshake => outcome,
                    _ = lost => Err(io::Error::other("too many handshakes")),
                }
            };
            bounded.boxed()
        }))
    }
}

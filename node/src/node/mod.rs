//! A node: the home of a network, a standby for that, or a standing relay.

mod builder;
mod home;

use std::time::Duration;

use driftless_overlay::{
    backbone::{Enrolment, Sizes},
    wire::{Contact, HomeId},
};
use libp2p::identity::Keypair;
use tokio::sync::{oneshot, watch};

pub use self::builder::NodeBuilder;
use self::home::{Home, State};
use crate::{
    Address, Error, PeerId, Result,
    client::{Door, Finder, Strong},
    driver::{Command, Driver, Handle},
    store::{Storage, Store},
    transport::Transport,
};

/// How long a relay may take to find its first parent.
const ATTACH_WITHIN: Duration = Duration::from_secs(15);

/// How many bytes of values a node keeps for its group.
const KEPT_BYTES: usize = 256 << 20;

/// A running node. Dropping it stops it in the background; [`Node::stop`] waits for that.
pub struct Node {
    driver: Handle,
    state: watch::Receiver<State>,
    peer_id: PeerId,
    addresses: Vec<Address>,
    member: Option<Strong>,
}

impl Node {
    /// A home on `127.0.0.1:7470`, with a fan-out of 32 and its data in `./driftless-data`.
    pub fn builder() -> NodeBuilder {
        NodeBuilder::new()
    }

    async fn start(builder: NodeBuilder) -> Result<Self> {
        let NodeBuilder { addresses, storage, config, terms, group } = builder;
        let group = group.as_deref().map(str::parse).transpose()?;
        let (store, key) = open(storage?).await?;
        let (transport, accepted) = Transport::start(key);
        if store.as_ref().is_some_and(|store| store.storage.is_shared()) {
            transport.shut();
        }
        let (listening, advertised) = addresses.listen_or(Address::default(), &transport).await?;
        let finder = Finder::new(transport.clone(), addresses.entries());
        let (driver, state) = if addresses.entries().is_empty() {
            let (transport, advertised) = (transport.clone(), advertised.clone());
            Home { transport, advertised, config, terms }.spawn(accepted.peers, store)
        } else {
            let mut driver = Driver::new(transport.clone(), accepted.peers, config);
            driver.peer.listen(advertised.clone());
            driver.saver.store = store;
            (relay(driver, finder.clone()).await?, watch::channel(State::Serving).1)
        };
        let member = group.map(|group| {
            let me = Contact::new(transport.me.clone(), advertised);
            let sizes = Sizes { kept_bytes: KEPT_BYTES, ..Sizes::default() };
            let door =
                Door::open(Enrolment { group, me, is_standing: true, sizes }, accepted.members);
            Strong::start(finder, 0, Duration::ZERO, Some(&door))
        });
        let node =
            Self { driver, state, peer_id: PeerId(transport.me), addresses: listening, member };
        node.until(|state| *state != State::Starting).await?;
        Ok(node)
    }

    /// The node's identity. A home and its standbys have the same.
    pub fn peer_id(&self) -> &PeerId {
        &self.peer_id
    }

    /// Where it listens, with the ports that it was given: at least one address.
    pub fn addresses(&self) -> &[Address] {
        &self.addresses
    }

    /// Whether it waits to be the home on its [store](NodeBuilder::store), and refuses connections.
    pub fn is_standby(&self) -> bool {
        *self.state.borrow() == State::Standby
    }

    /// Waits until it serves, which it may already. An error is that of [`failed`](Self::failed).
    pub async fn serving(&self) -> Result<()> {
        self.until(|state| *state == State::Serving).await
    }

    /// Waits until it is a standby, as a home becomes when it cannot confirm its hold on its store.
    /// An error is that of [`failed`](Self::failed).
    pub async fn standing_by(&self) -> Result<()> {
        self.until(|state| *state == State::Standby).await
    }

    async fn until(&self, is_reached: impl FnMut(&State) -> bool) -> Result<()> {
        if self.state.clone().wait_for(is_reached).await.is_ok() {
            return Ok(());
        }
        Err(self.failed().await)
    }

    /// Waits until the node has ended by itself, which takes a fault in it. A home whose store cannot
    /// be written goes on: it serves reads, and refuses writes until the store takes them again.
    pub async fn failed(&self) -> Error {
        self.driver.ended().await.err().unwrap_or(Error::Closed)
    }

    /// Stops the node. A home stores its last values first, and a relay hands over its children.
    pub async fn stop(self) -> Result<()> {
        if let Some(member) = &self.member {
            member.close().await;
        }
        self.driver.leave().await
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::Closed)?
}

async fn open(storage: Option<Storage>) -> Result<(Option<Store>, Keypair)> {
    let Some(storage) = storage else { return Ok((None, Keypair::generate_ed25519())) };
    blocking(move || {
        let mut store = Store::open(storage)?;
        let key = store.key()?;
        Ok((Some(store), key))
    })
    .await
}

async fn relay(mut driver: Driver, finder: Finder) -> Result<Handle> {
    let home = finder.locate().await?.home;
    driver.peer.know(HomeId::FOUNDER, Some(home), finder.entries());
    let driver = driver.spawn();
    let (reply, attached) = oneshot::channel();
    driver.send(Command::Stand(reply))?;
    match tokio::time::timeout(ATTACH_WITHIN, attached).await {
        Ok(Ok(())) => Ok(driver),
        // Tell a full tree from one whose home is down.
        _ => finder.link().await.and(Err(Error::NoRoom)),
    }
}

//! A node: the home of a network, or a standing relay in it.

use std::{
    path::PathBuf,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use driftless_overlay::{
    backbone::{Enrolment, Sizes, Stored, Terms},
    model::{format_duration, invalid},
    peer::Config,
    tree::Recovered,
    wire::{Contact, HomeId},
};
use libp2p::identity::Keypair;
use tokio::sync::oneshot;

use crate::{
    Address, Arg, Error, ItemName, PeerId, Result,
    client::{Addresses, Door, Finder, Strong},
    driver::{Command, Driver, Handle, clock},
    store::{Run, Store},
    transport::Transport,
};

/// How long a relay may take to find its first parent.
const ATTACH_WITHIN: Duration = Duration::from_secs(15);

/// How many bytes of values a node keeps for its group.
const KEPT_BYTES: usize = 256 << 20;

/// A running node. Dropping it stops it in the background; [`Node::stop`] waits for that.
pub struct Node {
    driver: Handle,
    peer_id: PeerId,
    addresses: Vec<Address>,
    member: Option<Strong>,
}

/// The settings of a [`Node`]. A bad address is reported by [`start`](Self::start).
#[must_use]
pub struct NodeBuilder {
    addresses: Addresses,
    directory: Option<PathBuf>,
    config: Config,
    terms: Terms,
    group: Option<String>,
}

impl Node {
    /// A home on `127.0.0.1:7470`, with a fan-out of 32 and its data in `./driftless-data`.
    pub fn builder() -> NodeBuilder {
        NodeBuilder {
            addresses: Addresses::default(),
            directory: Some("driftless-data".into()),
            config: Config { fanout: 32, ..Config::default() },
            terms: Terms::default(),
            group: None,
        }
    }

    /// The node's identity.
    pub fn peer_id(&self) -> &PeerId {
        &self.peer_id
    }

    /// Where it listens, with the ports that it was given: at least one address.
    pub fn addresses(&self) -> &[Address] {
        &self.addresses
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

impl NodeBuilder {
    /// Listens here. May be repeated; port 0 picks a free one.
    pub fn listen(mut self, address: impl Arg<Address>) -> Self {
        self.addresses.listen(address);
        self
    }

    /// Tells other peers to dial this address, not the ones listened on. May be repeated.
    pub fn advertise(mut self, address: impl Arg<Address>) -> Self {
        self.addresses.advertise(address);
        self
    }

    /// Makes this a standing relay in the network of the node at `address`. May be repeated.
    pub fn join(mut self, address: impl Arg<Address>) -> Self {
        self.addresses.join(address);
        self
    }

    /// Keeps the key and the last values in this directory.
    pub fn data(mut self, directory: impl Into<PathBuf>) -> Self {
        self.directory = Some(directory.into());
        self
    }

    /// Keeps nothing on disk. Such a home cannot know of leases from an earlier run, so it does not
    /// wait them out.
    pub fn ephemeral(mut self) -> Self {
        self.directory = None;
        self
    }

    /// The most child peers to feed.
    pub fn fanout(mut self, peers: usize) -> Self {
        self.config.fanout = peers;
        self
    }

    /// How many bytes may wait for a slow child before it loses updates: 8 MiB by default.
    pub fn backlog(mut self, bytes: usize) -> Self {
        self.config.backlog = bytes;
        self
    }

    /// The length of a home's volume leases: 10 s by default, and from 10 ms to an hour. It is the
    /// longest that a cache which cannot be reached, or a crash of the home, delays a write.
    pub fn volume_lease(mut self, length: Duration) -> Self {
        self.terms.volume = length;
        self
    }

    /// Lets writes to this volume go ahead without waiting for caches. A plain read there may be
    /// stale for up to a volume lease, while transactions stay serializable. May be repeated.
    pub fn best_effort(mut self, volume: impl Into<String>) -> Self {
        self.terms.best_effort.insert(volume.into());
        self
    }

    /// Makes a node that [joins](Self::join) a network the redirector of this group, in preference
    /// to its clients. It keeps up to 256 MiB of what they read, for those that come later.
    pub fn group(mut self, name: impl Into<String>) -> Self {
        self.group = Some(name.into());
        self
    }

    /// Starts the node, and returns once it serves.
    pub async fn start(self) -> Result<Node> {
        let Self { addresses, directory, config, terms, group } = self;
        addresses.check()?;
        check(&terms)?;
        if let Some(group) = group.as_ref().filter(|_| addresses.entries().is_empty()) {
            let why = "a home is no member of a group; run a node near the clients, with --join";
            return Err(invalid("group", group, why).into());
        }
        let group = group.as_deref().map(str::parse).transpose()?;
        let (store, key) = match directory {
            Some(directory) => {
                let (store, key) = blocking(move || Store::open(&directory)).await?;
                (Some(store), key)
            }
            None => (None, Keypair::generate_ed25519()),
        };
        let (transport, accepted) = Transport::start(key);
        let (listening, advertised) = addresses.listen_or(Address::default(), &transport).await?;
        let mut driver = Driver::new(transport.clone(), accepted.peers, config);
        driver.peer.listen(advertised.clone());
        driver.saver.store = store;
        let finder = Finder::new(transport.clone(), addresses.entries());
        let driver = if addresses.entries().is_empty() {
            blocking(move || found(driver, terms)).await?.spawn()
        } else {
            relay(driver, finder.clone()).await?
        };
        let member = group.map(|group| {
            let me = Contact::new(transport.me.clone(), advertised);
            let sizes = Sizes { kept_bytes: KEPT_BYTES, ..Sizes::default() };
            let door =
                Door::open(Enrolment { group, me, is_standing: true, sizes }, accepted.members);
            Strong::start(finder, 0, Duration::ZERO, Some(&door))
        });
        Ok(Node { driver, peer_id: PeerId(transport.me), addresses: listening, member })
    }
}

fn check(terms: &Terms) -> Result<()> {
    if !(Duration::from_millis(10)..=Duration::from_secs(3600)).contains(&terms.volume) {
        let why = "it must be from 10ms to 1h";
        return Err(invalid("volume lease", &format_duration(terms.volume), why).into());
    }
    for volume in &terms.best_effort {
        if volume.parse::<ItemName>()?.volume() != volume {
            return Err(
                invalid("volume", volume, "it is one segment of a name, with no `/`").into()
            );
        }
    }
    Ok(())
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::Closed)?
}

/// Makes the driver the founding home, with whatever its store holds.
fn found(mut driver: Driver, terms: Terms) -> Result<Driver> {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let least_epoch = since_1970.as_micros() as u64;
    let Driver { peer, saver, .. } = &mut driver;
    let Run { recovered, applied, strong } = match &mut saver.store {
        Some(store) => store.begin_run(least_epoch, terms.volume)?,
        None => Run {
            recovered: Recovered::default().next_run(true, least_epoch),
            applied: Vec::new(),
            strong: Stored { lineage: least_epoch, ..Stored::default() },
        },
    };
    peer.host(HomeId::FOUNDER, recovered, applied);
    if let Some(store) = &mut saver.store {
        store.load(&recovered, |record| peer.restore(HomeId::FOUNDER, record))?;
    }
    peer.host_strong(clock::now(), HomeId::FOUNDER, terms, strong);
    Ok(driver)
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

//! A node's settings.

use std::{collections::BTreeSet, fmt, path::PathBuf, time::Duration};

use driftless_overlay::{
    backbone::LeaseTerms,
    items::ANY_VOLUME,
    model::{format_duration, invalid},
    peer::Config,
};

use crate::{
    Address, Arg, ItemName, Key, Node, ParseError, PeerId, Result,
    arg::parsed,
    client::Addresses,
    store::Storage,
    transport::{Rate, Rules, Secret},
};

/// The settings of a [`Node`]. A bad address or URL is reported by [`start`](Self::start).
#[must_use]
pub struct NodeBuilder {
    pub(super) addresses: Addresses,
    pub(super) storage: Result<Option<Storage>>,
    pub(super) config: Config,
    pub(super) terms: LeaseTerms,
    pub(super) group: Option<String>,
    pub(super) volumes: BTreeSet<String>,
    pub(super) replaces: bool,
    pub(super) rules: Rules,
    pub(super) is_open: bool,
    /// The first secret or writer that is not valid.
    bad: Option<ParseError>,
}

impl NodeBuilder {
    pub(super) fn new() -> Self {
        Self {
            addresses: Addresses::default(),
            storage: Ok(Some(Storage::directory("driftless-data"))),
            config: Config { fanout: 32, ..Config::default() },
            terms: LeaseTerms::default(),
            group: None,
            volumes: BTreeSet::new(),
            replaces: false,
            rules: Rules::default(),
            is_open: false,
            bad: None,
        }
    }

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

    /// Joins the network of the node at `address`: as a home if it has a [volume](Self::volume), and
    /// otherwise as a standing relay. May be repeated.
    pub fn join(mut self, address: impl Arg<Address>) -> Self {
        self.addresses.join(address);
        self
    }

    /// Makes this node the home of a volume for good, or fails with [`Error::Claimed`](crate::Error::Claimed).
    /// A founder has every unclaimed volume anyway, and this keeps others from claiming it. May be repeated.
    pub fn volume(mut self, volume: impl Into<String>) -> Self {
        self.volumes.insert(volume.into());
        self
    }

    /// Takes the place, and all the volumes, of the home that has its [volumes](Self::volume) now.
    /// That home must be gone for good: none of its data comes along.
    pub fn replace_home(mut self) -> Self {
        self.replaces = true;
        self
    }

    /// Keeps the key and the last values in this directory.
    pub fn data(mut self, directory: impl Into<PathBuf>) -> Self {
        self.storage = Ok(Some(Storage::directory(directory)));
        self
    }

    /// Keeps a home's key and items in PostgreSQL, at `postgres://USER@HOST:PORT/DATABASE`. Other
    /// nodes that are given the same database stand by, and one takes over when this one is gone.
    ///
    /// The URL means what it means to `psql`: what it leaves out is taken from a service file, the
    /// `PG*` variables and `~/.pgpass`.
    pub fn store(mut self, url: impl AsRef<str>) -> Self {
        self.storage = Storage::postgres(url.as_ref()).map(Some);
        self
    }

    /// Keeps nothing on disk. Such a home cannot know of leases from an earlier run, so it does not
    /// wait them out.
    pub fn ephemeral(mut self) -> Self {
        self.storage = Ok(None);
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

    /// Closes the network to every peer that lacks this secret. It should be long and random.
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Self {
        let secret = Secret::new("secret", secret.as_ref());
        self.rules.secret = secret.map_err(|error| self.bad.get_or_insert(error)).ok();
        self
    }

    /// Lets it, and its [gateway](crate::Gateway), listen beyond loopback with no secret. Anybody who can
    /// reach it can then read and write.
    pub fn open(mut self) -> Self {
        self.is_open = true;
        self
    }

    /// Lets the [`Key`] of this name write a volume of this home, and so keeps out all that are not
    /// named. The volume `*` is every one with no keys of its own. At the founder it says who may
    /// claim a volume, too. May be repeated.
    pub fn writer(mut self, volume: impl Into<String>, key: impl Arg<PeerId>) -> Self {
        let volume = volume.into();
        let checked = if volume == ANY_VOLUME { Ok(()) } else { ItemName::check_volume(&volume) };
        match checked.and(parsed(key)) {
            Ok(key) => self.terms.writers.allow(volume, key.0),
            Err(error) => _ = self.bad.get_or_insert(error),
        }
        self
    }

    /// The key that it claims its volumes with, and that its gateway writes with.
    pub fn key(mut self, key: Key) -> Self {
        self.rules.key = Some(key);
        self
    }

    /// The most connections with peers: 4,096 by default.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.rules.connections = connections;
        self
    }

    /// The most requests a second from one peer: 500,000 by default. Streamed writes do not count.
    pub fn rate(mut self, requests: u32) -> Self {
        self.rules.rate = Rate::new(requests).into();
        self
    }

    /// Starts the node, and returns once it serves. A standby does not until it takes over.
    pub async fn start(self) -> Result<Node> {
        let node = self.start_or_stand_by().await?;
        node.serving().await?;
        Ok(node)
    }

    /// Starts the node, and returns once it serves, or finds that another node is the home on its
    /// [store](Self::store) and [stands by](Node::is_standby).
    pub async fn start_or_stand_by(self) -> Result<Node> {
        self.check()?;
        if self.rules.secret.is_none() && !self.is_open {
            self.addresses.check_private().await?;
        }
        Node::start(self).await
    }

    fn check(&self) -> Result<()> {
        self.addresses.check()?;
        self.bad.clone().map_or(Ok(()), Err)?;
        let LeaseTerms { volume: lease, best_effort, .. } = &self.terms;
        if !(Duration::from_millis(10)..=Duration::from_secs(3600)).contains(lease) {
            let why = "it must be from 10ms to 1h";
            return Err(invalid("volume lease", &format_duration(*lease), why).into());
        }
        best_effort.iter().chain(&self.volumes).try_for_each(|it| ItemName::check_volume(it))?;
        let is_home = self.addresses.entries().is_empty() || !self.volumes.is_empty();
        if !is_home && self.storage.clone()?.is_some_and(|storage| storage.is_shared()) {
            let why = "a relay has no use for one; a standby takes the same settings as its home";
            return Err(invalid("store", "postgres://…", why).into());
        }
        Ok(())
    }
}

impl fmt::Debug for NodeBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NodeBuilder")
            .field("addresses", &self.addresses)
            .field("storage", &self.storage)
            .field("volumes", &self.volumes)
            .finish_non_exhaustive()
    }
}

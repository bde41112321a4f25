//! The state of a network, as its homes and relays describe it one after another.

mod survey;

use std::time::Duration;

pub(super) use self::survey::survey;
use crate::{Address, ItemName, PeerId, Selector, Tolerance};

/// A network, as its peers described it one after another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The founder.
    pub home: PeerId,
    /// Every home, the founder first.
    pub homes: Vec<Home>,
    /// Every edge of their trees, each after the edge to its parent.
    pub edges: Vec<Edge>,
    /// Homes and relays that did not answer, and whose part is therefore missing.
    pub unreachable: Vec<PeerId>,
    /// The groups of caches.
    pub groups: Vec<Group>,
    /// The leases on each volume that has any, for up to 1,024 volumes of a home.
    pub leases: Vec<Leases>,
    /// The transactions in doubt, up to 256 of a home.
    pub in_doubt: Vec<Doubt>,
}

/// A node that orders and stores the writes of some volumes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Home {
    /// Who it is.
    pub peer: PeerId,
    /// Where it and its standbys listen.
    pub addresses: Vec<Address>,
    /// The volumes that it has claimed. The founder has all others too.
    pub volumes: Vec<String>,
}

/// A parent and one of its children.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Edge {
    /// The home whose tree it is in.
    pub home: PeerId,
    /// The peer that sends.
    pub parent: PeerId,
    /// The peer that receives.
    pub child: PeerId,
    /// The child's depth: 1 under the home.
    pub depth: usize,
    /// What the child itself subscribes to, up to 256 selectors. A standing relay has none.
    pub subscriptions: Vec<(Selector, Tolerance)>,
    /// Half the round trip between the two.
    pub delay: Duration,
    /// Updates a second over the last few seconds, those for the child's subtree included.
    pub rate: f64,
}

/// Nearby peers that share their caches. The counts are of reads of all its members, past ones too,
/// and are up to a second behind.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Group {
    /// Its name.
    pub name: String,
    /// The home whose items it shares.
    pub home: PeerId,
    /// The member that stands for it at the home.
    pub redirector: PeerId,
    /// Every member, in the order in which they would be the redirector.
    pub members: Vec<PeerId>,
    /// The members that go straight to the home, since the redirector is far or out of their reach.
    pub alone: Vec<PeerId>,
    /// Reads that a member's own cache answered.
    pub cache_reads: u64,
    /// Reads that another process of the group answered.
    pub peer_reads: u64,
    /// Reads that went to the home.
    pub home_reads: u64,
}

/// The leases on one volume. A group is one holder, however many members it has.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Leases {
    /// Its name.
    pub volume: String,
    /// Whether its writes go ahead without waiting for caches.
    pub best_effort: bool,
    /// The caches that have copies of its items.
    pub holders: usize,
    /// Those of them whose volume lease holds, and which may therefore read their copies now.
    pub active: usize,
    /// The object leases of all the holders.
    pub objects: usize,
}

/// A transaction across homes that one of them has prepared. It lasts a few milliseconds, unless its
/// coordinator is out of reach.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Doubt {
    /// Its name, which is the same at each of its homes.
    pub transaction: String,
    /// The home that waits.
    pub home: PeerId,
    /// The home that it waits for, unless that is no longer listed.
    pub coordinator: Option<PeerId>,
    /// Up to eight of the items that it has locked there.
    pub items: Vec<ItemName>,
    /// For how long, since that home last started.
    pub age: Duration,
}

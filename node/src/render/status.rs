//! A network's status as JSON.

use driftless_overlay::wire::Reads;
use serde::Serialize;

use crate::{Doubt, Edge, Group, Home, ItemName, Leases, PeerId, Selector, Status, Tolerance};

/// What `status --json` prints.
#[derive(Debug, Serialize)]
pub struct StatusJson<'a> {
    edges: Vec<EdgeJson<'a>>,
    home: String,
    homes: Vec<HomeJson<'a>>,
    unreachable: Vec<String>,
    groups: Vec<GroupJson<'a>>,
    leases: Vec<LeasesJson<'a>>,
    in_doubt: Vec<DoubtJson<'a>>,
}

impl<'a> StatusJson<'a> {
    pub fn of(status: &'a Status) -> Self {
        let home = |Home { peer, addresses, volumes }: &'a Home| HomeJson {
            peer: peer.to_string(),
            addresses: texts(addresses),
            volumes,
        };
        let leases = |&Leases { ref volume, best_effort, holders, active, objects }: &'a Leases| {
            LeasesJson { volume, best_effort, holders, active, objects }
        };
        let doubt = |doubt: &'a Doubt| DoubtJson {
            transaction: &doubt.transaction,
            home: doubt.home.to_string(),
            coordinator: doubt.coordinator.as_ref().map(PeerId::to_string),
            items: &doubt.items,
            age_s: doubt.age.as_secs_f64(),
        };
        Self {
            edges: status.edges.iter().flat_map(entries).collect(),
            home: status.home.to_string(),
            homes: status.homes.iter().map(home).collect(),
            unreachable: texts(&status.unreachable),
            groups: status.groups.iter().map(GroupJson::of).collect(),
            leases: status.leases.iter().map(leases).collect(),
            in_doubt: status.in_doubt.iter().map(doubt).collect(),
        }
    }
}

fn texts(all: &[impl ToString]) -> Vec<String> {
    all.iter().map(ToString::to_string).collect()
}

#[derive(Debug, Serialize)]
struct HomeJson<'a> {
    peer: String,
    addresses: Vec<String>,
    volumes: &'a [String],
}

#[derive(Debug, Serialize)]
struct DoubtJson<'a> {
    transaction: &'a str,
    home: String,
    coordinator: Option<String>,
    items: &'a [ItemName],
    age_s: f64,
}

#[derive(Debug, Serialize)]
struct EdgeJson<'a> {
    parent: String,
    child: String,
    selector: Option<&'a Selector>,
    tolerance: Option<&'a Tolerance>,
    depth: usize,
    delay_ms: f64,
    rate: f64,
    home: String,
}

/// An entry for each of the child's selectors, or one with none for a standing relay.
fn entries(edge: &Edge) -> impl Iterator<Item = EdgeJson<'_>> {
    let standing = edge.subscriptions.is_empty().then_some(None);
    edge.subscriptions.iter().map(Some).chain(standing).map(|subscription| EdgeJson {
        parent: edge.parent.to_string(),
        child: edge.child.to_string(),
        selector: subscription.map(|(selector, _)| selector),
        tolerance: subscription.map(|(_, tolerance)| tolerance),
        depth: edge.depth,
        delay_ms: delay_ms(edge),
        rate: edge.rate,
        home: edge.home.to_string(),
    })
}

pub fn delay_ms(edge: &Edge) -> f64 {
    edge.delay.as_micros() as f64 / 1e3
}

#[derive(Debug, Serialize)]
pub struct GroupJson<'a> {
    pub name: &'a str,
    home: String,
    pub redirector: String,
    pub members: Vec<String>,
    pub alone: Vec<String>,
    reads: Reads,
    /// The share of all reads that did not go to the home.
    pub hit_rate: Option<f64>,
    /// The share of the members' own misses that a peer served.
    peer_hit_rate: Option<f64>,
}

impl<'a> GroupJson<'a> {
    pub fn of(group: &'a Group) -> Self {
        let reads =
            Reads { cache: group.cache_reads, peer: group.peer_reads, home: group.home_reads };
        let rate = |hits: f64| Some(hits / (hits + reads.home as f64)).filter(|it| !it.is_nan());
        Self {
            name: &group.name,
            home: group.home.to_string(),
            redirector: group.redirector.to_string(),
            members: texts(&group.members),
            alone: texts(&group.alone),
            hit_rate: rate(reads.cache as f64 + reads.peer as f64),
            peer_hit_rate: rate(reads.peer as f64),
            reads,
        }
    }
}

#[derive(Debug, Serialize)]
struct LeasesJson<'a> {
    volume: &'a str,
    best_effort: bool,
    holders: usize,
    active: usize,
    objects: usize,
}

//! Questions that a client asks as a guest: current values, and the shape of the tree.

use std::{
    collections::{HashSet, VecDeque},
    time::{Duration, SystemTime},
};

use driftless_overlay::wire::{self, Contact, HomeId, Message, Target, unpack_items};
use futures::{StreamExt, stream::FuturesUnordered};

use super::{
    finder::{Finder, NONSENSE, answer, ask},
    groups::{self, Group},
    leases::{self, Leases},
};
use crate::{
    PeerId, Result, Selector, Tolerance, Update,
    transport::{Cause, Link},
};

/// How many relays are asked about their children at once.
const ASKED_AT_ONCE: usize = 16;

/// The most edges in a status.
const MAX_EDGES: usize = 1 << 20;

/// A tree, as its peers described it one after another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The root.
    pub home: PeerId,
    /// Every edge, each after the edge to its parent.
    pub edges: Vec<Edge>,
    /// Relays that did not answer, and whose edges are therefore missing.
    pub unreachable: Vec<PeerId>,
    /// The groups of caches.
    pub groups: Vec<Group>,
    /// The leases on each volume that has any, for up to 1,024 volumes of a home.
    pub leases: Vec<Leases>,
}

/// A parent and one of its children.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Edge {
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

/// The home's current values of `selector`, in order of name.
pub(super) async fn read(finder: &Finder, selector: Selector) -> Result<Vec<Update>> {
    let mut link = finder.link().await?;
    let (mut updates, mut cursor) = (Vec::new(), Some(0));
    while let Some(from) = cursor {
        let request = Message::Read { home: HomeId::FOUNDER, selector: selector.clone(), from };
        let nonsense = || finder.unreachable(NONSENSE.to_owned());
        let answer = ask(&mut link, &request).await.map_err(|cause| finder.unreachable(cause))?;
        let Message::Page { items, next } = answer else { return Err(nonsense()) };
        let received = SystemTime::now();
        let items = unpack_items(&items).map_err(|_| nonsense())?;
        for (name, sample) in items {
            updates.push(Update::of_carried(name, sample, received)?);
        }
        cursor = next.filter(|next| *next > from);
    }
    // An item that was deleted and made again between two pages can be on both.
    updates.sort_unstable_by(|a, b| (&a.item, b.version).cmp(&(&b.item, a.version)));
    updates.dedup_by(|a, b| a.item == b.item);
    Ok(updates)
}

async fn children(mut link: Link) -> Result<Vec<wire::Edge>, Cause> {
    let mut edges = Vec::new();
    let mut message = ask(&mut link, &Message::Describe(HomeId::FOUNDER)).await?;
    loop {
        match message {
            Message::Child(Some(edge)) if edges.len() < MAX_EDGES => edges.push(*edge),
            Message::Child(None) => return Ok(edges),
            _ => return Err(NONSENSE.to_owned()),
        }
        message = answer(&mut link).await?;
    }
}

/// Walks the tree from the home. No peer keeps a map of it, so none pays for one.
pub(super) async fn status(finder: &Finder) -> Result<Status> {
    let mut link = finder.link().await?;
    let groups =
        groups::survey(&mut link, HomeId::FOUNDER).await.map_err(|it| finder.unreachable(it))?;
    let leases =
        leases::survey(&mut link, HomeId::FOUNDER).await.map_err(|it| finder.unreachable(it))?;
    let home = PeerId(link.peer.clone());
    let mut status =
        Status { home: home.clone(), edges: Vec::new(), unreachable: Vec::new(), groups, leases };
    let top = children(link).await.map_err(|cause| finder.unreachable(cause))?;

    let visit = |relay: Contact, depth| async move {
        let target = Target::Peer(relay.clone());
        let edges = async { children(finder.transport.open(&target).await?).await };
        (PeerId(relay.peer), depth, edges.await)
    };
    let (mut to_visit, mut visiting) = (VecDeque::new(), FuturesUnordered::new());
    // A peer that moves during the walk may be listed by two parents.
    let mut seen = HashSet::new();
    let mut next = Some((home, 0, Ok(top)));
    while let Some((parent, depth, edges)) = next {
        if edges.is_err() {
            status.unreachable.push(parent.clone());
        }
        for wire::Edge { child, rate } in edges.unwrap_or_default() {
            if seen.len() < MAX_EDGES && seen.insert(child.contact.peer.clone()) {
                to_visit.extend(child.feeds.then(|| (child.contact.clone(), depth + 1)));
                status.edges.push(Edge {
                    parent: parent.clone(),
                    child: PeerId(child.contact.peer),
                    depth: depth + 1,
                    subscriptions: child.subscriptions,
                    delay: child.delay.get(),
                    rate,
                });
            }
        }
        while visiting.len() < ASKED_AT_ONCE
            && let Some((relay, depth)) = to_visit.pop_front()
        {
            visiting.push(visit(relay, depth));
        }
        next = visiting.next().await;
    }
    Ok(status)
}

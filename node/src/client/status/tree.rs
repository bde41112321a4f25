//! Walks a tree from its home. No peer keeps a map of the tree, so each is asked for its children.

use std::{
    collections::{HashSet, VecDeque},
    time::Duration,
};

use driftless_overlay::{
    link::NONSENSE,
    wire::{self, Contact, HomeId, Message, Target},
};
use futures::{StreamExt, stream::FuturesUnordered};

use super::Status;
use crate::{
    PeerId, Selector, Tolerance,
    limits::{MAX_STATUS_EDGES, MAX_STATUS_QUERIES},
    runtime::locator::{Locator, answer, ask},
    transport::{Cause, Link},
};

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

async fn children(mut link: Link, home: HomeId) -> Result<Vec<wire::Edge>, Cause> {
    let mut edges = Vec::new();
    let mut message = ask(&mut link, &Message::Describe(home)).await?;
    loop {
        match message {
            Message::Child(Some(edge)) if edges.len() < MAX_STATUS_EDGES => edges.push(*edge),
            Message::Child(None) => return Ok(edges),
            _ => return Err(NONSENSE.into()),
        }
        message = answer(&mut link).await?;
    }
}

/// Adds the tree of the home that `link` leads to.
pub(super) async fn walk(locator: &Locator, link: Link, status: &mut Status) -> Result<(), Cause> {
    let home = PeerId(link.peer.clone());
    let top = children(link, locator.home).await?;
    let visit = |relay: Contact, depth| async move {
        let target = Target::Peer(relay.clone());
        let edges = async { children(locator.transport.open(&target).await?, locator.home).await };
        (PeerId(relay.peer), depth, edges.await)
    };
    let (mut to_visit, mut visiting) = (VecDeque::new(), FuturesUnordered::new());
    // A peer that moves during the walk may be listed by two parents.
    let mut seen = HashSet::new();
    let mut next = Some((home.clone(), 0, Ok(top)));
    while let Some((parent, depth, edges)) = next {
        if edges.is_err() {
            status.unreachable.push(parent.clone());
        }
        for wire::Edge { child, rate } in edges.unwrap_or_default() {
            if seen.len() < MAX_STATUS_EDGES && seen.insert(child.contact.peer.clone()) {
                to_visit.extend(child.feeds.then(|| (child.contact.clone(), depth + 1)));
                status.edges.push(Edge {
                    home: home.clone(),
                    parent: parent.clone(),
                    child: PeerId(child.contact.peer),
                    depth: depth + 1,
                    subscriptions: child.subscriptions,
                    delay: child.delay.get(),
                    rate,
                });
            }
        }
        while visiting.len() < MAX_STATUS_QUERIES
            && let Some((relay, depth)) = to_visit.pop_front()
        {
            visiting.push(visit(relay, depth));
        }
        next = visiting.next().await;
    }
    Ok(())
}

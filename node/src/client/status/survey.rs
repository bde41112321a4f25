//! Asks every home, and every relay in their trees, for its part of a [`Status`].

use std::collections::{HashSet, VecDeque};

use driftless_overlay::{
    link::NONSENSE,
    wire::{self, Contact, GroupStatus, HomeId, Homes, LeaseCount, Message, Target},
};
use futures::{StreamExt, future::join_all, stream::FuturesUnordered};

use super::{Doubt, Edge, Group, Home, Leases, Status};
use crate::{
    PeerId, Result,
    limits::{MAX_STATUS_EDGES, MAX_STATUS_GROUPS, MAX_STATUS_QUERIES},
    runtime::locator::{Locator, addresses, answer, ask},
    transport::{Cause, Link},
};

impl Status {
    fn of(home: Home) -> Self {
        Self {
            home: home.peer.clone(),
            homes: vec![home],
            edges: Vec::new(),
            unreachable: Vec::new(),
            groups: Vec::new(),
            leases: Vec::new(),
            in_doubt: Vec::new(),
        }
    }

    fn and(mut self, other: Self) -> Self {
        self.homes.extend(other.homes);
        self.edges.extend(other.edges);
        self.unreachable.extend(other.unreachable);
        self.groups.extend(other.groups);
        self.leases.extend(other.leases);
        self.in_doubt.extend(other.in_doubt);
        self
    }
}

pub(in crate::client) async fn survey(locator: &Locator) -> Result<Status> {
    let mut parts: Vec<(HomeId, Result<Status>)> = Vec::new();
    // An answer may bring news of more homes.
    loop {
        let mut unasked = locator.known_homes().directory().homes();
        unasked.retain(|home| parts.iter().all(|(asked, _)| asked != home));
        if unasked.is_empty() {
            break;
        }
        let surveys = join_all(unasked.iter().map(|home| survey_home(locator.of(*home)))).await;
        parts.extend(unasked.into_iter().zip(surveys));
    }
    let is_any_up = parts.iter().any(|(_, part)| part.is_ok());
    let or_silent = |(home, part): (HomeId, Result<Status>)| {
        part.or_else(|error| {
            let mut silent = Status::of(listed(locator, home).filter(|_| is_any_up).ok_or(error)?);
            silent.unreachable.push(silent.home.clone());
            Ok(silent)
        })
    };
    let parts: Vec<_> = parts.into_iter().map(or_silent).collect::<Result<_>>()?;
    Ok(parts.into_iter().reduce(Status::and).expect("there is a founder"))
}

fn listed(locator: &Locator, home: HomeId) -> Option<Home> {
    locator.known_homes().directory().get(home).map(|entry| Home {
        peer: PeerId(entry.contact.peer.clone()),
        addresses: addresses(&entry.contact).collect(),
        volumes: entry.volumes.iter().cloned().collect(),
    })
}

async fn survey_home(locator: Locator) -> Result<Status> {
    let link = locator.link().await?;
    survey_link(&locator, link).await.map_err(|cause| locator.unreachable(cause))
}

async fn survey_link(locator: &Locator, mut link: Link) -> Result<Status, Cause> {
    let addresses = match ask(&mut link, &Message::Locate(locator.home)).await? {
        Message::Located(contact) => addresses(&contact).collect(),
        _ => Vec::new(),
    };
    let volumes = listed(locator, locator.home).map(|home| home.volumes).unwrap_or_default();
    let mut status = Status::of(Home { peer: PeerId(link.peer.clone()), addresses, volumes });
    status.groups = groups(&mut link, locator.home).await?;
    status.leases = leases(&mut link, locator.home).await?;
    status.in_doubt = doubts(&mut link, locator).await?;
    walk(locator, link, &mut status).await?;
    Ok(status)
}

async fn groups(link: &mut Link, home: HomeId) -> Result<Vec<Group>, Cause> {
    let mut groups = Vec::new();
    let mut message = ask(link, &wire::Group::GetStatus(home).into()).await?;
    while let Message::Group(about) = message
        && let wire::Group::Status(status) = *about
    {
        let Some(GroupStatus { group, members, alone, reads }) = status else { return Ok(groups) };
        let redirector =
            members.first().filter(|_| groups.len() < MAX_STATUS_GROUPS).ok_or(NONSENSE)?;
        groups.push(Group {
            name: group.to_string(),
            home: PeerId(link.peer.clone()),
            redirector: PeerId(redirector.clone()),
            members: members.into_iter().map(PeerId).collect(),
            alone: alone.into_iter().map(PeerId).collect(),
            cache_reads: reads.cache,
            peer_reads: reads.peer,
            home_reads: reads.home,
        });
        message = answer(link).await?;
    }
    Err(NONSENSE.into())
}

async fn leases(link: &mut Link, home: HomeId) -> Result<Vec<Leases>, Cause> {
    let Message::LeaseCounts(counts) = ask(link, &Message::CountLeases(home)).await? else {
        return Err(NONSENSE.into());
    };
    let leases = |LeaseCount { volume, is_best_effort: best_effort, holders, active, objects }| {
        Leases { volume, best_effort, holders, active, objects }
    };
    Ok(counts.into_iter().map(leases).collect())
}

async fn doubts(link: &mut Link, locator: &Locator) -> Result<Vec<Doubt>, Cause> {
    let Message::Homes(answer) = ask(link, &Homes::AskDoubts(locator.home).into()).await? else {
        return Err(NONSENSE.into());
    };
    let Homes::Doubts(doubts) = *answer else { return Err(NONSENSE.into()) };
    let directory = locator.known_homes().directory();
    let doubt = |wire::Doubt { txn, items, age }| Doubt {
        transaction: txn.to_string(),
        home: PeerId(link.peer.clone()),
        coordinator: directory.get(txn.coordinator).map(|it| PeerId(it.contact.peer.clone())),
        items,
        age,
    };
    Ok(doubts.into_iter().map(doubt).collect())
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

/// Adds the tree of the home that `link` leads to. No peer keeps a map of the tree, so each is asked
/// for its children.
async fn walk(locator: &Locator, link: Link, status: &mut Status) -> Result<(), Cause> {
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

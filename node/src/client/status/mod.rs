//! The state of a network, as its homes and relays describe it one after another.

mod doubts;
mod groups;
mod leases;
mod tree;

use driftless_overlay::wire::{HomeId, Message};
use futures::future::join_all;

pub use self::{doubts::Doubt, groups::Group, leases::Leases, tree::Edge};
use crate::runtime::locator::{Locator, addresses, ask};
use crate::{
    Address, PeerId, Result,
    transport::{Cause, Link},
};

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

pub(super) async fn survey(locator: &Locator) -> Result<Status> {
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
    status.groups = groups::survey(&mut link, locator.home).await?;
    status.leases = leases::survey(&mut link, locator.home).await?;
    status.in_doubt = doubts::survey(&mut link, locator).await?;
    tree::walk(locator, link, &mut status).await?;
    Ok(status)
}

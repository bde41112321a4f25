//! The transactions that a home has voted for, and whose outcome it does not know.

use std::time::Duration;

use driftless_overlay::{
    link::NONSENSE,
    wire::{self, Homes, Message},
};

use crate::{
    ItemName, PeerId,
    runtime::locator::{Locator, ask},
    transport::{Cause, Link},
};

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

pub(super) async fn survey(link: &mut Link, locator: &Locator) -> Result<Vec<Doubt>, Cause> {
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

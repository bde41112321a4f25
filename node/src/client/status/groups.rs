//! The groups of caches that a home knows of.

use driftless_overlay::{
    link::NONSENSE,
    wire::{self, GroupStatus, HomeId, Message},
};

use crate::{
    PeerId,
    limits::MAX_STATUS_GROUPS,
    runtime::locator::{answer, ask},
    transport::{Cause, Link},
};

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

pub(super) async fn survey(link: &mut Link, home: HomeId) -> Result<Vec<Group>, Cause> {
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

//! The connections that a process keeps beyond those to its parents and children.
//!
//! A connection lives only while it carries a link. A few are worth keeping idle, since a repair
//! over an open connection needs no handshake: those to the backups that serve the most trees.

use std::collections::BTreeMap;

use crate::{
    limits::MAX_BACKUP_LINKS,
    link::{LinkId, Links, Role},
    wire::{Contact, PeerId, Target},
};

/// A link that has closed stays listed, so that a dead backup is not dialled again and again.
#[derive(Default)]
pub(crate) struct BackupLinks(BTreeMap<PeerId, LinkId>);

impl BackupLinks {
    /// Takes each tree's parent and backup parents, best first.
    pub fn choose<'a>(
        &mut self,
        trees: impl Iterator<Item = (Option<&'a Contact>, &'a [Contact])> + Clone,
        links: &mut Links,
    ) {
        // A backup's benefit is the sum over trees of how early it would be tried.
        let mut benefits: Vec<(usize, &Contact)> = Vec::new();
        for (order, backup) in trees.clone().flat_map(|(_, backups)| backups.iter().enumerate()) {
            let benefit = 6 / (order + 1);
            match benefits.iter_mut().find(|(_, known)| known.peer == backup.peer) {
                Some((sum, _)) => *sum += benefit,
                None => benefits.push((benefit, backup)),
            }
        }
        let is_parent =
            |peer| trees.clone().filter_map(|(parent, _)| parent).any(|it| it.peer == peer);
        benefits.retain(|(_, backup)| !is_parent(backup.peer.clone()));
        benefits.sort_by_key(|(benefit, _)| std::cmp::Reverse(*benefit));
        benefits.truncate(MAX_BACKUP_LINKS);

        self.0.retain(|peer, link| {
            let is_kept = benefits.iter().any(|(_, backup)| backup.peer == *peer);
            if !is_kept {
                links.close(*link);
            }
            is_kept
        });
        for (_, backup) in benefits {
            let open = || links.open(Target::Peer(backup.clone()), Role::Backup);
            self.0.entry(backup.peer.clone()).or_insert_with(open);
        }
    }
}

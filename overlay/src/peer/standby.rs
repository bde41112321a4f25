//! The connections that a process keeps beyond those to its parents and children.
//!
//! A connection lives only while it carries a link. A few are worth keeping idle, since a repair
//! over an open connection needs no handshake: those to the backups that serve the most trees.

use std::collections::BTreeMap;

use super::{Io, Role};
use crate::{
    link::LinkId,
    tree::Tree,
    wire::{Contact, PeerId, Target},
};

const MAX_KEPT: usize = 4;

/// A link that has closed stays listed, so that a dead backup is not dialled again and again.
#[derive(Default)]
pub(super) struct Standby(BTreeMap<PeerId, LinkId>);

impl Standby {
    pub fn choose(&mut self, trees: &[Tree], io: &mut Io) {
        // A backup's benefit is the sum over trees of how early it would be tried.
        let mut benefits: Vec<(usize, &Contact)> = Vec::new();
        for (order, backup) in trees.iter().flat_map(|tree| tree.backups().iter().enumerate()) {
            let benefit = 6 / (order + 1);
            match benefits.iter_mut().find(|(_, known)| known.peer == backup.peer) {
                Some((sum, _)) => *sum += benefit,
                None => benefits.push((benefit, backup)),
            }
        }
        let is_parent = |peer| trees.iter().filter_map(Tree::parent).any(|it| it.peer == peer);
        benefits.retain(|(_, backup)| !is_parent(backup.peer.clone()));
        benefits.sort_by_key(|(benefit, _)| std::cmp::Reverse(*benefit));
        benefits.truncate(MAX_KEPT);

        self.0.retain(|peer, link| {
            let is_kept = benefits.iter().any(|(_, backup)| backup.peer == *peer);
            if !is_kept {
                io.close(*link);
            }
            is_kept
        });
        for (_, backup) in benefits {
            let open = || io.open(Target::Peer(backup.clone()), Role::Standby);
            self.0.entry(backup.peer.clone()).or_insert_with(open);
        }
    }
}

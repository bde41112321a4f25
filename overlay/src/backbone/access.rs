//! Ties a cache's request to the writer's key that its link has shown.

use crate::{
    items::Writers,
    wire::{Ask, LockOutcome, LockTarget, PeerId, Reply},
};

/// Puts the key in a commit, for each of its homes to check, and refuses a lock for writing that
/// the key does not allow.
pub(crate) fn authorize(ask: &mut Ask, key: Option<&PeerId>, writers: &Writers) -> Option<Reply> {
    match ask {
        Ask::Commit(commit) => commit.key = key.cloned(),
        // A redirector's key is not its members'.
        Ask::Relay { commit, .. } => commit.key = None,
        Ask::Lock(id, request) if request.is_for_writing => {
            let mut volumes = request.targets.iter().map(LockTarget::volume);
            let volume = volumes.find(|volume| !writers.permits(volume, key))?;
            return Some(Reply::Locked(*id, LockOutcome::Forbidden(volume.into())));
        }
        _ => {}
    }
    None
}

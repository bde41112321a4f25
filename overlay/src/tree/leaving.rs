//! Leaving a tree so that nobody below misses anything.

use std::{mem, time::Duration};

use super::{Source, Tree};
use crate::{peer::Io, wire::Notice};

/// How long a relay that is leaving waits for its children to move.
const LEAVE_WITHIN: Duration = Duration::from_secs(5);

impl Tree {
    /// Begins to leave: the children are told to move, and are fed until they have.
    pub fn leave(&mut self, io: &mut Io) {
        let (Source::Member(member), None) = (&mut self.source, self.leave_by) else { return };
        member.begin_leaving(io);
        self.leave_by = Some(io.now() + LEAVE_WITHIN);
        for link in self.children.links(|_| true) {
            self.children.give_notice(link, Notice::Leaving, io);
        }
        io.reshape();
    }

    pub(super) fn finish_leaving(&mut self, io: &mut Io) {
        let (Source::Member(member), Some(by)) = (&mut self.source, self.leave_by) else { return };
        let is_needed = self.children.iter().any(|(_, child)| !child.is_silent);
        if is_needed && member.parent().is_some() && io.now() < by {
            return io.wake_at(by);
        }
        if io.is_leaving || self.subscriptions.is_empty() {
            // Those of a process that is closing end, rather than go stale.
            let subscriptions = mem::take(&mut self.subscriptions).into_values();
            subscriptions.for_each(|subscription| subscription.close(&mut self.router));
            member.stop(&mut self.router, io);
        } else {
            member.stay();
        }
        self.leave_by = None;
        self.children.links(|_| true).into_iter().for_each(|link| self.drop_child(link, io));
        io.reshape();
    }
}

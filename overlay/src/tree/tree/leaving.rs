//! Leaving a tree so that nobody below misses anything.

use std::mem;

use super::{Source, Tree};
use crate::{limits::LEAVE_WITHIN, tree::Context, wire::Notice};

impl Tree {
    /// Begins to leave: the children are told to move, and are fed until they have.
    pub fn leave(&mut self, cx: &mut Context) {
        let (Source::Member(member), None) = (&mut self.source, self.leave_by) else { return };
        member.begin_leaving(cx);
        self.leave_by = Some(cx.now() + LEAVE_WITHIN);
        for link in self.children.links(|_| true) {
            self.children.give_notice(link, Notice::Leaving, cx);
        }
        cx.local.reshape();
    }

    pub(super) fn finish_leaving(&mut self, cx: &mut Context) {
        let (Source::Member(member), Some(by)) = (&mut self.source, self.leave_by) else { return };
        let is_needed = self.children.iter().any(|(_, child)| !child.is_silent);
        if is_needed && member.parent().is_some() && cx.now() < by {
            return cx.timer.wake_at(by);
        }
        if cx.local.is_leaving || self.subscriptions.is_empty() {
            // Those of a process that is closing end, rather than go stale.
            let subscriptions = mem::take(&mut self.subscriptions).into_values();
            subscriptions.for_each(|subscription| subscription.close(&mut self.router));
            member.stop(&mut self.router, cx);
        } else {
            member.stay();
        }
        self.leave_by = None;
        self.children.links(|_| true).into_iter().for_each(|link| self.drop_child(link, cx));
        cx.local.reshape();
    }
}

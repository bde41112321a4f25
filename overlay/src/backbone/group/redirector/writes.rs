//! Members' commits on their way to the home, and the peer updates that come of them.
//!
//! The home ends the writer's own leases without a word, and to the home the writer is the group. So
//! the copies are *suspended* here first. Those who had them get the new values after the commit.
//! Giving leases back to make room goes the same way, with no new values.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::Redirector;
use crate::{
    backbone::less_drift,
    link::LinkId,
    model::ItemName,
    time::Instant,
    wire::{Ask, Attempt, Commit, PageItem, Reply, RequestId, Session, Verdict},
};

/// The most that unanswered commits may weigh, counting each as this much more.
const MAX_ERRAND_BYTES: usize = 24 << 20;
const ERRAND_BYTES: usize = 128;

/// Something that the home has yet to answer, and whose items are suspended until it does.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Forwarded {
    Commit { link: LinkId, writer: Session, commit: Commit, sent: Instant },
    Release(Vec<ItemName>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Suspension {
    errands: usize,
    /// The members that had a copy.
    interested: BTreeSet<Session>,
}

impl Redirector {
    pub(super) fn relay(&mut self, now: Instant, link: LinkId, author: Attempt, commit: Commit) {
        let (writer, weight) = (author.session, ERRAND_BYTES + commit.weight());
        if self.errand_bytes + weight > MAX_ERRAND_BYTES {
            let why = "24 MiB of commits are waiting at the group's redirector already".into();
            let verdict =
                if commit.is_in_doubt() { Verdict::Unknown(why) } else { Verdict::Refused(why) };
            return self.tell_verdict(link, commit.id, verdict, Vec::new());
        }
        self.errand_bytes += weight;
        let (id, items) = (self.next_id(), commit.written().cloned().collect());
        let mut abridged = commit.clone();
        abridged.abridge();
        self.suspend(now, items, Some(writer), Ask::Relay { id, author, commit: abridged });
        self.errands.insert(id, Forwarded::Commit { link, writer, commit, sent: now });
    }

    /// Gives leases back while the group has more than it may.
    pub(super) fn make_room(&mut self, now: Instant) {
        while let Some(items) = self.directory.surplus() {
            let id = self.next_id();
            self.suspend(now, items.clone(), None, Ask::Release { id, items: items.clone() });
            self.errands.insert(id, Forwarded::Release(items));
        }
    }

    fn suspend(&mut self, now: Instant, items: Vec<ItemName>, writer: Option<Session>, ask: Ask) {
        for item in &items {
            let suspension = self.suspended.entry(item.clone()).or_default();
            suspension.errands += 1;
            suspension.interested.extend(self.members.leases.holders_of(item));
            self.directory.remove(item);
        }
        self.members.revoke(now, &items, writer);
        self.held_back.push((items, ask));
    }

    /// Returns who had a copy, unless another errand keeps the item suspended.
    fn resume(&mut self, item: &ItemName) -> Option<BTreeSet<Session>> {
        let suspension = self.suspended.get_mut(item).expect("an errand's item is suspended");
        suspension.errands -= 1;
        (suspension.errands == 0).then(|| self.suspended.remove(item))?.map(|it| it.interested)
    }

    pub(super) fn released(&mut self, id: RequestId) -> Option<()> {
        let Forwarded::Release(items) = self.errands.remove(&id)? else { return None };
        items.iter().for_each(|item| _ = self.resume(item));
        Some(())
    }

    pub(super) fn decided(
        &mut self,
        now: Instant,
        id: RequestId,
        verdict: Verdict,
        (leased, term): (Vec<ItemName>, Duration),
    ) -> Option<()> {
        let Forwarded::Commit { link, writer, commit, sent } = self.errands.remove(&id)? else {
            return None;
        };
        self.errand_bytes -= ERRAND_BYTES + commit.weight();
        let mut interest: BTreeMap<_, _> =
            commit.written().filter_map(|it| Some((it.clone(), self.resume(it)?))).collect();

        let (request, mut kept) = (commit.id, Vec::new());
        let mut updates: BTreeMap<Session, Vec<PageItem>> = BTreeMap::new();
        for PageItem(item, sample) in commit.into_leased(&verdict, &leased) {
            let Some(interested) = interest.remove(&item) else { continue };
            self.hold(item.clone(), sample.version, (sent, term));
            self.directory.keep(&item, &sample);
            for member in interested.into_iter().filter(|it| *it != writer) {
                if self.members.link(member).is_some() && self.members.lease(now, member, &item) {
                    updates.entry(member).or_default().push(PageItem(item.clone(), sample.clone()));
                }
            }
            if self.members.is_open(link) && self.members.lease(now, writer, &item) {
                kept.push(item);
            }
        }
        let term = less_drift(self.members.terms.object);
        for (member, items) in updates {
            self.members.tell(member, Reply::Update { items, term });
        }
        self.tell_verdict(link, request, verdict, kept);
        Some(())
    }

    fn tell_verdict(&mut self, link: LinkId, id: RequestId, verdict: Verdict, kept: Vec<ItemName>) {
        let leased = (kept, less_drift(self.members.terms.object));
        self.members.send(link, Reply::Decided { id, verdict, leased, commits: self.commits });
    }
}

//! A commit's way to the disk.
//!
//! On arrival it *fences* the items that it writes: their leases are revoked, and no more are
//! given. Once no old copy can be read, it is validated against all that was decided before it, and
//! *staged* for the next save. Nothing is locked meanwhile, so a commit that waits for a frozen
//! holder delays only those that write the same item.

use std::mem;

use super::{Effect, Receipt, Server, Streamed};
use crate::{
    model::{ItemName, Version},
    peer::LinkId,
    time::{Instant, Now},
    wire::{Commit, Malformed, Reply, RequestId, Session, Verdict},
};

/// The most that commits which are not answered yet may weigh, counting each as this much more.
const MAX_PENDING_BYTES: usize = 64 << 20;
const COMMIT_BYTES: usize = 512;

/// An item that unanswered commits write.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Fence {
    writers: usize,
    /// The version that staged commits leave it at, with 0 for absent.
    pub staged: Option<Version>,
}

/// The way by which a commit came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Route {
    /// Its author, or that one's redirector: whoever has dropped its copies of what is written.
    pub holder: Session,
    pub link: LinkId,
    pub id: RequestId,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Pending {
    pub author: Session,
    /// The latest. An answer by any other could cross with its being sent again.
    pub route: Route,
    pub commit: Commit,
}

/// A commit that is decided, but whose verdict holds only if the saves before it succeed.
pub(super) type Decided = (Pending, Result<Receipt, Verdict>);

impl Server {
    pub(super) fn commit(
        &mut self,
        now: Now,
        pending: Pending,
        streamed: &impl Streamed,
    ) -> Result<(), Malformed> {
        if !pending.commit.is_well_formed() {
            return Err(Malformed("a transaction that is too large or out of order"));
        }
        self.admit(now, pending, streamed);
        Ok(())
    }

    fn admit(&mut self, now: Now, pending: Pending, streamed: &impl Streamed) {
        let Pending { author, route, commit } = &pending;
        if let Some(since) = commit.resent_since.filter(|_| commit.is_in_doubt()) {
            let decided = self.staged.iter_mut().chain(&mut self.saving).map(|(it, _)| it);
            let mut known = self.waiting.iter_mut().chain(decided);
            if let Some(first) = known.find(|it| (it.author, it.commit.id) == (*author, commit.id))
            {
                let earlier = mem::replace(&mut first.route, *route);
                return self.turn_away(earlier);
            }
            if let Some(verdict) = self.receipts.find(*author, commit.id, since) {
                return self.answer(&pending, verdict, Vec::new());
            }
        }
        let weight = COMMIT_BYTES + commit.weight();
        let verdict = match self.validate(commit, |item| self.version(item), streamed) {
            Err(verdict) => verdict,
            Ok(())
                if commit
                    .writes
                    .iter()
                    .all(|(item, it)| it.is_none() && self.version(item).get() == 0) =>
            {
                let versions = vec![Version::default(); commit.writes.len()];
                Verdict::Committed { versions, published: now.wall.0 }
            }
            Ok(()) if self.pending_bytes + weight > MAX_PENDING_BYTES => {
                Verdict::Refused("64 MiB of commits are waiting at the home already".into())
            }
            Ok(()) => {
                self.pending_bytes += weight;
                for item in commit.written() {
                    self.fences.entry(item.clone()).or_default().writers += 1;
                }
                self.lessor.revoke(now.steady, commit.written(), Some(route.holder));
                return self.waiting.push(pending);
            }
        };
        self.answer(&pending, verdict, Vec::new());
    }

    fn version(&self, item: &ItemName) -> Version {
        self.items.get(item).map_or_else(Version::default, |sample| sample.version)
    }

    fn staged_version(&self, item: &ItemName) -> Version {
        self.fences.get(item).and_then(|fence| fence.staged).unwrap_or_else(|| self.version(item))
    }

    fn validate(
        &self,
        commit: &Commit,
        version: impl Fn(&ItemName) -> Version,
        streamed: &impl Streamed,
    ) -> Result<(), Verdict> {
        let written = commit.written();
        let mut touched = commit.reads.iter().map(|(item, _)| item).chain(written.clone());
        if let Some(item) = touched.find(|item| streamed.get(item).is_some()) {
            Err(Verdict::Streamed(item.clone()))
        } else if let Some((item, _)) =
            commit.reads.iter().find(|(item, read)| version(item) != *read)
        {
            Err(Verdict::Conflict(item.clone()))
        } else if streamed.room() < self.fences.len()
            && written.map(version).any(|it| it.get() == 0)
        {
            Err(Verdict::Refused("the home holds as many items as it may".into()))
        } else {
            Ok(())
        }
    }

    /// Stages each waiting commit whose items can no longer be read from any cache.
    pub(super) fn advance(&mut self, now: Now, streamed: &impl Streamed) {
        for pending in mem::take(&mut self.waiting) {
            if pending.commit.written().all(|item| self.is_uncached(now.steady, item)) {
                let decision = self.decide(now, &pending, streamed);
                self.staged.push((pending, decision));
            } else {
                self.waiting.push(pending);
            }
        }
    }

    fn is_uncached(&self, now: Instant, item: &ItemName) -> bool {
        let is_best_effort = || self.lessor.terms.best_effort.contains(item.volume());
        (now >= self.old_leases_end || is_best_effort()) && !self.lessor.is_owed(item)
    }

    fn decide(
        &mut self,
        now: Now,
        pending: &Pending,
        streamed: &impl Streamed,
    ) -> Result<Receipt, Verdict> {
        let Pending { author, commit, .. } = pending;
        self.validate(commit, |item| self.staged_version(item), streamed)?;
        let mut versions = Vec::with_capacity(commit.writes.len());
        for (item, value) in &commit.writes {
            let last = self.staged_version(item);
            let version = match value {
                _ if last.get() > 0 => last.next(),
                None => last,
                Some(_) => {
                    self.effects.push_back(Effect::Claim(item.clone()));
                    self.floor.max(streamed.floor()).next()
                }
            };
            if value.is_none() {
                self.floor = self.floor.max(version);
            }
            let staged = Some(if value.is_some() { version } else { Version::default() });
            self.fences.entry(item.clone()).and_modify(|fence| fence.staged = staged);
            versions.push(version);
        }
        Ok(Receipt { session: *author, id: commit.id, published: now.wall, versions })
    }

    /// Takes a commit's fences down, and answers it.
    pub(super) fn finish(&mut self, now: Instant, pending: &Pending, verdict: Verdict) {
        self.pending_bytes -= COMMIT_BYTES + pending.commit.weight();
        let keeps =
            matches!(verdict, Verdict::Committed { .. }) && self.lessor.is_open(pending.route.link);
        let mut leased = Vec::new();
        for (item, _) in &pending.commit.writes {
            let fence = self.fences.get_mut(item).expect("a written item is fenced");
            fence.writers -= 1;
            if fence.writers == 0 {
                self.fences.remove(item);
                if !self.items.contains_key(item) {
                    self.effects.push_back(Effect::Disclaim(item.clone()));
                } else if keeps && self.lease(now, pending.route.holder, item) {
                    leased.push(item.clone());
                }
            }
        }
        self.answer(pending, verdict, leased);
    }

    fn answer(&mut self, pending: &Pending, mut verdict: Verdict, leased: Vec<ItemName>) {
        // Its first sending may be in a save that failed, and that a crash would bring to light.
        let Commit { writes, resent_since, .. } = &pending.commit;
        if !matches!(verdict, Verdict::Committed { .. })
            && resent_since.is_some()
            && writes.iter().any(|(item, _)| self.in_doubt.contains(item))
        {
            verdict = Verdict::Unknown("the home cannot tell what its store holds".into());
        }
        self.reply(pending.route, verdict, leased);
    }

    /// Answers a redirector whose member has gone on by another way.
    pub(super) fn turn_away(&mut self, route: Route) {
        self.reply(route, Verdict::Unknown("it has been sent by another way".into()), Vec::new());
    }

    fn reply(&mut self, Route { link, id, .. }: Route, verdict: Verdict, leased: Vec<ItemName>) {
        let (leased, commits) = ((leased, self.lessor.terms.object), self.receipts.count());
        self.lessor.send(link, Reply::Decided { id, verdict, leased, commits });
    }
}

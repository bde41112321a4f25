//! A commit's way to the disk.
//!
//! On arrival it *fences* the items that it writes: their leases are revoked, and no more are
//! given. Once no old copy can be read, it is validated against all that was decided before it, and
//! *staged* for the next save. It locks nothing meanwhile, so a commit that waits for a frozen
//! holder delays only those that write the same item.

use std::mem;

use super::{Effect, Server, rounds::Round};
use crate::{
    items::{Receipt, Streamed},
    link::LinkId,
    model::{ItemName, Patch, Value, Version},
    time::{Instant, Now},
    wire::{Commit, Malformed, Reply, RequestId, Session, Verdict},
};

/// The most that commits which are not answered yet may weigh, counting each as this much more.
const MAX_PENDING_BYTES: usize = 64 << 20;
const COMMIT_BYTES: usize = 512;

/// An item that unanswered commits write.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Fence {
    pub writers: usize,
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

impl Route {
    /// That of the home's own writes. No link has its number.
    pub const OWN: Self = Self { holder: 0, link: LinkId(u64::MAX), id: 0 };
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Pending {
    pub author: Session,
    /// The latest. An answer by any other could cross with its being sent again.
    pub route: Route,
    /// Once it is admitted, only what concerns this home.
    pub commit: Commit,
    /// The rest, if there is any.
    pub round: Option<Box<Round>>,
    /// Their writer has not seen what they make, and so gets no lease on that.
    pub patches: Vec<(ItemName, Patch)>,
}

impl Pending {
    pub fn new(author: Session, route: Route, commit: Commit) -> Self {
        Self { author, route, round: None, patches: commit.patches().collect(), commit }
    }

    fn weight(&self) -> usize {
        self.commit.weight() + self.round.as_ref().map_or(0, |round| round.weight)
    }

    /// The receipt of the whole transaction, given that of this home's part.
    pub fn receipt(&self, own: &Receipt) -> Receipt {
        let versions = self.round.as_ref().map(|round| round.versions(&own.versions));
        Receipt { versions: versions.unwrap_or_else(|| own.versions.clone()), ..*own }
    }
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

    pub(super) fn admit(&mut self, now: Now, mut pending: Pending, streamed: &impl Streamed) {
        let Pending { author, route, commit, .. } = &pending;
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
        match self.enter(now, &mut pending, streamed) {
            Ok(()) => self.waiting.push(pending),
            Err(verdict) => self.answer(&pending, verdict, Vec::new()),
        }
    }

    /// Fences a new commit, unless it has a verdict at once.
    fn enter(
        &mut self,
        now: Now,
        pending: &mut Pending,
        streamed: &impl Streamed,
    ) -> Result<(), Verdict> {
        self.expand(&mut pending.commit, streamed)?;
        pending.round = self.split(&mut pending.commit)?;
        let Pending { commit, round, route, .. } = &*pending;
        self.check_early(commit, streamed)?;
        let is_idle =
            |(item, value): &(_, Option<_>)| value.is_none() && self.version(item).get() == 0;
        if commit.writes.iter().all(is_idle) && round.is_none() && !self.is_locked_out(commit) {
            let versions = vec![Version::default(); commit.writes.len()];
            return Err(Verdict::Committed { versions, published: now.wall.0 });
        }
        self.fence(now.steady, commit, pending.weight(), Some(route.holder))
    }

    /// The commits, and the parts of other homes' transactions, that are fenced but not validated.
    pub(super) fn undecided(&self) -> impl Iterator<Item = &Commit> {
        let branches = self.branches.waiting.iter().map(|(_, commit)| commit);
        self.waiting.iter().map(|pending| &pending.commit).chain(branches)
    }

    fn is_locked_out(&self, commit: &Commit) -> bool {
        self.branches.locks.against(commit).next().is_some()
    }

    /// Finds what is wrong with a commit already, before any lease is revoked for it. An item that is
    /// locked may have been committed elsewhere, so its version here proves nothing.
    pub(super) fn check_early(
        &self,
        commit: &Commit,
        streamed: &impl Streamed,
    ) -> Result<(), Verdict> {
        let guarded = commit.written().filter(|item| !item.is_directory());
        let mut volumes = guarded.map(ItemName::volume);
        if let Some(volume) =
            volumes.find(|it| !self.lessor.terms.writers.permits(it, commit.key.as_ref()))
        {
            return Err(Verdict::Forbidden(volume.to_owned()));
        }
        self.check_token(commit)?;
        if self.is_locked_out(commit) {
            return Ok(());
        }
        self.validate(commit, |item| self.version(item), streamed)
    }

    /// Revokes the leases on what a commit writes, but for the `writer`'s, and gives no more.
    pub(super) fn fence(
        &mut self,
        now: Instant,
        commit: &Commit,
        weight: usize,
        writer: Option<Session>,
    ) -> Result<(), Verdict> {
        if self.pending_bytes + COMMIT_BYTES + weight > MAX_PENDING_BYTES {
            return Err(Verdict::Refused(
                "64 MiB of commits are waiting at the home already".into(),
            ));
        }
        self.raise_fences(commit.written(), weight);
        self.lessor.revoke(now, commit.written(), writer);
        self.recall_readings(now, commit);
        Ok(())
    }

    pub(super) fn raise_fences<'a>(
        &mut self,
        items: impl Iterator<Item = &'a ItemName>,
        weight: usize,
    ) {
        self.pending_bytes += COMMIT_BYTES + weight;
        items.for_each(|item| self.fences.entry(item.clone()).or_default().writers += 1);
    }

    pub(super) fn unfence<'a>(&mut self, items: impl Iterator<Item = &'a ItemName>, weight: usize) {
        self.pending_bytes -= COMMIT_BYTES + weight;
        for item in items {
            let fence = self.fences.get_mut(item).expect("a written item is fenced");
            fence.writers -= 1;
            if fence.writers == 0 {
                self.fences.remove(item);
                if !self.items.contains_key(item) {
                    self.effects.push_back(Effect::Disclaim(item.clone()));
                }
            }
        }
    }

    pub(super) fn version(&self, item: &ItemName) -> Version {
        self.items.get(item).map_or_else(Version::default, |sample| sample.version)
    }

    /// An item as the commits that are decided leave it, stored or not.
    pub(super) fn latest(&self, item: &ItemName) -> Option<(&Value, Version)> {
        let Some(version) = self.fences.get(item).and_then(|fence| fence.staged) else {
            return self.items.get(item).map(|it| (&it.value, it.version));
        };
        let mut accepted =
            self.saving.iter().chain(&self.staged).rev().filter(|(_, it)| it.is_ok());
        match accepted.find_map(|(pending, _)| pending.commit.write(item)) {
            Some(write) => write.as_ref().map(|it| (&it.0, version)),
            None => self.items.get(item).map(|it| (&it.value, it.version)),
        }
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
        if !commit.touched().all(|item| self.ownership.owns(item)) {
            Err(Verdict::Elsewhere)
        } else if let Some(item) = commit.touched().find(|item| streamed.get(item).is_some()) {
            Err(Verdict::Streamed(item.clone()))
        } else if let Some((item, _)) =
            commit.reads.iter().find(|(item, read)| version(item) != *read)
        {
            Err(Verdict::Conflict(item.clone()))
        } else if streamed.room() < self.fences.len()
            && commit.written().map(version).any(|it| it.get() == 0)
        {
            Err(Verdict::Refused("the home holds as many items as it may".into()))
        } else {
            Ok(())
        }
    }

    /// Takes all that waits as far as it can go. Reads come first, so that no run of writes starves them.
    pub(super) fn advance(&mut self, now: Now, streamed: &impl Streamed) {
        self.expire_locks(now.steady);
        self.resume_fetches(now.steady, streamed);
        self.resume_looks(now.steady, streamed);
        self.advance_commits(now, streamed);
        // Whoever waits for a lock that has just been granted must ask its holder for it.
        if self.grant_locks(now.steady) {
            self.advance_commits(now, streamed);
        }
    }

    fn advance_commits(&mut self, now: Now, streamed: &impl Streamed) {
        for mut pending in mem::take(&mut self.waiting) {
            match self.is_ready(now.steady, &mut pending) {
                Ok(true) => {
                    let decision = self.decide(now, &pending, streamed);
                    self.staged.push((pending, decision));
                }
                Ok(false) => self.waiting.push(pending),
                Err(verdict) => self.finish(now.steady, &pending, verdict),
            }
        }
        self.advance_branches(now, streamed);
    }

    /// Other homes are asked only once this one is clear, so that they lock nothing while it waits.
    fn is_ready(&mut self, now: Instant, pending: &mut Pending) -> Result<bool, Verdict> {
        self.repatch(now, pending)?;
        Ok(self.is_clear(now, &pending.commit)?
            && pending.round.as_mut().is_none_or(|round| self.canvass(now, round)))
    }

    /// Whether no cache can read what a commit writes, and no lock is in its way. It fails if one may
    /// be for long.
    pub(super) fn is_clear(&mut self, now: Instant, commit: &Commit) -> Result<bool, Verdict> {
        let is_locked = self.is_held_by(now, self.branches.locks.against(commit));
        let is_locked = is_locked.map_err(Verdict::Unavailable)?;
        Ok(self.is_let_in(now, commit)?
            && !is_locked
            && commit.written().all(|item| self.is_uncached(now, item)))
    }

    fn is_uncached(&self, now: Instant, item: &ItemName) -> bool {
        let is_best_effort = || self.lessor.terms.best_effort.contains(item.volume());
        (now >= self.old_leases_end || is_best_effort()) && !self.lessor.is_owed(item)
    }

    fn decide(
        &mut self,
        now: Now,
        Pending { author, commit, .. }: &Pending,
        streamed: &impl Streamed,
    ) -> Result<Receipt, Verdict> {
        let versions = self.assign_versions(commit, streamed)?;
        for ((item, value), version) in commit.writes.iter().zip(&versions) {
            let staged = Some(if value.is_some() { *version } else { Version::default() });
            self.fences.entry(item.clone()).and_modify(|fence| fence.staged = staged);
        }
        Ok(Receipt { session: *author, id: commit.id, published: now.wall, versions })
    }

    /// Validates a commit against all that is staged, and gives each of its writes a version.
    pub(super) fn assign_versions(
        &mut self,
        commit: &Commit,
        streamed: &impl Streamed,
    ) -> Result<Vec<Version>, Verdict> {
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
            versions.push(version);
        }
        Ok(versions)
    }

    /// Takes a commit's fences down, and answers it.
    pub(super) fn finish(&mut self, now: Instant, pending: &Pending, verdict: Verdict) {
        let Pending { commit, route, .. } = pending;
        self.unfence(commit.written(), pending.weight());
        self.conclude(now, pending, &verdict);
        let keeps = matches!(verdict, Verdict::Committed { .. }) && self.lessor.is_open(route.link);
        let known = commit
            .written()
            .filter(|item| pending.patches.binary_search_by(|(it, _)| it.cmp(item)).is_err());
        let leased = known.filter(|item| keeps && self.lease(now, route.holder, item));
        let leased = leased.cloned().collect();
        self.answer(pending, verdict, leased);
    }

    fn answer(&mut self, pending: &Pending, mut verdict: Verdict, leased: Vec<ItemName>) {
        // Its first sending may be in a save that failed, and that a crash would bring to light.
        let Pending { commit, round, route, .. } = pending;
        let is_committed = matches!(verdict, Verdict::Committed { .. });
        if *route == Route::OWN {
            return self.effects.push_back(Effect::Listed(is_committed));
        }
        if !is_committed
            && commit.resent_since.is_some()
            && (commit.written().any(|item| self.in_doubt.contains(item))
                || round.is_some() && !self.decisions.doubtful.is_empty())
        {
            verdict = Verdict::Unknown("the home cannot tell what its store holds".into());
        }
        self.reply(*route, verdict, leased);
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

//! The reader and writer locks that clients hold, each under a lease.
//!
//! No commit changes what a lock is on, unless it is made under that lock. A client keeps a lock that
//! it is done with until it is told that somebody wants it, so a sole user sends nothing. Locks are
//! not stored: a home that starts grants none until those of its last run have ended.

use std::time::Duration;

use super::Server;
use crate::{
    link::LinkId,
    model::{ItemName, Value},
    time::Instant,
    wire::{
        Commit, FencingToken, HomeId, LockId, LockOutcome, LockRequest, Reply, RequestId, Session,
        Verdict,
    },
};

/// The most extents of all the locks that are held or asked for.
const MAX_EXTENTS: usize = 16_384;

/// Nothing waits any longer for a lock that has been wanted for this long. Clients ask again, so
/// this only breaks deadlocks, and lets their own patience decide.
const WAIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Queued,
    /// It keeps others out, and waits for the commits that were decided before it.
    Draining,
    /// Until then.
    Held(Instant),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct LockEntry {
    session: Session,
    id: LockId,
    wish: LockRequest,
    link: LinkId,
    asked: Instant,
    stage: Stage,
    wanted_since: Option<Instant>,
}

impl LockEntry {
    fn excludes(&self, other: &LockRequest) -> bool {
        (self.wish.is_for_writing || other.is_for_writing)
            && self.wish.extents.iter().any(|a| other.extents.iter().any(|b| a.overlaps(b)))
    }

    fn is_named_by(&self, token: Option<FencingToken>) -> bool {
        token.is_some_and(|token| (token.session, token.lock) == (self.session, self.id))
    }

    fn expiry(&self) -> Option<Instant> {
        if let Stage::Held(until) = self.stage { Some(until) } else { None }
    }
}

fn values(commit: &Commit) -> impl Iterator<Item = (&ItemName, Option<&Value>)> {
    commit.writes.iter().map(|(item, value)| (item, value.as_ref().map(|it| &it.0)))
}

/// Whether some writes change what is wished for, from the values that are `old`.
fn changes<'a, 'b>(
    wish: &LockRequest,
    mut writes: impl Iterator<Item = (&'a ItemName, Option<&'a Value>)>,
    old: impl Fn(&ItemName) -> Option<&'b Value>,
) -> bool {
    writes.any(|(item, new)| {
        wish.extents.iter().any(|extent| extent.is_changed(item, old(item), new))
    })
}

impl Server {
    /// Whether a client holds a lock in a volume, or waits for one.
    pub(super) fn has_tenant_in(&self, volume: &str) -> bool {
        self.tenancies.iter().flat_map(|it| &it.wish.extents).any(|it| it.volume() == volume)
    }

    pub(super) fn ask_for_lock(
        &mut self,
        now: Instant,
        (link, session): (LinkId, Session),
        id: LockId,
        wish: LockRequest,
    ) {
        let extents = self
            .tenancies
            .iter()
            .map(|it| &it.wish)
            .chain([&wish])
            .map(|it| it.extents.len().max(1));
        let is_full = extents.sum::<usize>() > MAX_EXTENTS;
        let is_here = |home: HomeId| home == self.ownership.home;
        let tenure = if let Some(known) =
            self.tenancies.iter_mut().find(|it| (it.session, it.id) == (session, id))
        {
            // Its answer may have been lost with a link.
            let stage = if known.stage == Stage::Queued { Stage::Queued } else { Stage::Draining };
            return (known.link, known.asked, known.stage) = (link, now, stage);
        } else if !wish.extents.iter().all(|it| is_here(self.ownership.routes.home_of(it.volume())))
        {
            LockOutcome::Elsewhere
        } else if is_full {
            LockOutcome::Unavailable("the home has as many locks as it may".into())
        } else {
            let (stage, wanted_since) = (Stage::Queued, None);
            return self.tenancies.push(LockEntry {
                session,
                id,
                wish,
                link,
                asked: now,
                stage,
                wanted_since,
            });
        };
        self.lessor.send(link, Reply::Locked(id, tenure));
    }

    pub(super) fn extend_lock(
        &mut self,
        now: Instant,
        (link, session): (LinkId, Session),
        id: RequestId,
        lock: LockId,
    ) {
        let mut held = self.tenancies.iter_mut().filter(|it| it.expiry().is_some());
        let Some(tenancy) = held.find(|it| (it.session, it.id) == (session, lock)) else {
            return self.lessor.send(link, Reply::Locked(id, LockOutcome::Lost));
        };
        let lease = self.lessor.terms.volume;
        (tenancy.link, tenancy.stage) = (link, Stage::Held(now + lease));
        self.lessor
            .send(link, Reply::Locked(id, LockOutcome::Held { waited: Duration::ZERO, lease }));
        if tenancy.wanted_since.is_some() {
            self.lessor.send(link, Reply::Wanted(lock));
        }
    }

    /// Ends one lock of a session, or all.
    pub(super) fn unlock_for(&mut self, session: Session, lock: Option<LockId>) {
        self.tenancies.retain(|it| it.session != session || lock.is_some_and(|lock| lock != it.id));
    }

    /// Ends the locks that have run out, and the requests that nobody could be told of.
    pub(super) fn expire_locks(&mut self, now: Instant) {
        let is_open = |link| self.lessor.is_open(link);
        self.tenancies
            .retain(|it| it.expiry().map_or_else(|| is_open(it.link), |until| until > now));
    }

    /// When each lock that is held ends.
    pub(super) fn lock_expiries(&self) -> impl Iterator<Item = Instant> {
        self.tenancies.iter().filter_map(LockEntry::expiry)
    }

    pub(super) fn lock_deadline(&self, now: Instant) -> Option<Instant> {
        let waits =
            self.tenancies.iter().filter_map(|it| it.wanted_since).map(|since| since + WAIT);
        waits.filter(|end| *end > now).chain(self.lock_expiries()).min()
    }

    /// Fences off a commit whose lock has ended, even if nobody has taken it since.
    pub(super) fn check_token(&self, commit: &Commit) -> Result<(), Verdict> {
        let token = commit.lock.filter(|token| token.home == self.ownership.home);
        let mut held = self.tenancies.iter().filter(|it| it.expiry().is_some());
        let holds =
            token.is_none() || held.any(|it| it.is_named_by(token) && it.wish.is_for_writing);
        if holds { Ok(()) } else { Err(Verdict::LockLost) }
    }

    /// Whether a commit would change what is wished for, after all that has been decided.
    fn would_change(&self, wish: &LockRequest, commit: &Commit) -> bool {
        changes(wish, values(commit), |item| self.latest(item).map(|(value, _)| value))
    }

    /// The places of the locks that a commit must wait for.
    fn in_the_way(&self, commit: &Commit) -> Vec<usize> {
        let others = self
            .tenancies
            .iter()
            .enumerate()
            .filter(|(_, it)| it.stage != Stage::Queued && !it.is_named_by(commit.lock));
        others.filter(|(_, it)| self.would_change(&it.wish, commit)).map(|(at, _)| at).collect()
    }

    /// Whether no lock keeps a commit out. Those that do are asked for.
    pub(super) fn is_let_in(&mut self, now: Instant, commit: &Commit) -> Result<bool, Verdict> {
        self.check_token(commit)?;
        let places = self.in_the_way(commit);
        self.want(now, &places).map_err(Verdict::Unavailable)?;
        Ok(places.is_empty())
    }

    /// Tells the holders of some locks that they are wanted, and fails if one has been for too long.
    fn want(&mut self, now: Instant, places: &[usize]) -> Result<(), String> {
        for &place in places {
            let LockEntry { link, id, wanted_since, stage, .. } = &mut self.tenancies[place];
            match (*stage, *wanted_since) {
                (Stage::Held(_), None) => {
                    *wanted_since = Some(now);
                    self.lessor.send(*link, Reply::Wanted(*id));
                }
                (_, Some(since)) if now - since >= WAIT => {
                    return Err("a lock on it is held".into());
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Grants the locks that can be, in order of asking, and says whether there were any.
    pub(super) fn grant_locks(&mut self, now: Instant) -> bool {
        let (mut place, mut has_granted) = (0, false);
        while place < self.tenancies.len() && now >= self.old_leases_end {
            let LockEntry { link, id, asked, stage, .. } = self.tenancies[place];
            let lease = self.lessor.terms.volume;
            match if let Stage::Held(_) = stage { Ok(false) } else { self.may_grant(now, place) } {
                Ok(false) => {}
                Ok(true) => {
                    (self.tenancies[place].stage, has_granted) = (Stage::Held(now + lease), true);
                    self.tenancies[place].wanted_since = None;
                    self.lessor.send(
                        link,
                        Reply::Locked(id, LockOutcome::Held { waited: now - asked, lease }),
                    );
                }
                Err(why) => {
                    self.lessor.send(link, Reply::Locked(id, LockOutcome::Unavailable(why)));
                    self.tenancies.remove(place);
                    continue;
                }
            }
            place += 1;
        }
        has_granted
    }

    fn may_grant(&mut self, now: Instant, place: usize) -> Result<bool, String> {
        let wish = self.tenancies[place].wish.clone();
        if self.tenancies[place].stage == Stage::Queued {
            let others = self
                .tenancies
                .iter()
                .enumerate()
                .filter(|(at, it)| *at < place || it.stage != Stage::Queued);
            let others: Vec<_> =
                others.filter(|(_, it)| it.excludes(&wish)).map(|(at, _)| at).collect();
            self.want(now, &others)?;
            // Or readers that overlap in time could keep a commit out for ever.
            let is_ahead =
                |it: &Commit| self.would_change(&wish, it) && !self.in_the_way(it).is_empty();
            if !others.is_empty() || self.undecided().any(is_ahead) {
                return Ok(false);
            }
            self.tenancies[place].stage = Stage::Draining;
        }
        let stored = |item: &ItemName| self.items.get(item).map(|it| &it.value);
        let prepared = self.branches.locked.iter().filter(|(_, branch)| {
            changes(
                &wish,
                branch.prepared.writes.iter().map(|(item, _, it)| (item, it.as_ref())),
                stored,
            )
        });
        let mut decided =
            self.staged.iter().chain(&self.saving).map(|(pending, _)| &pending.commit);
        Ok(!self.is_held_by(now, prepared.map(|(txn, _)| *txn))?
            && !decided.any(|it| changes(&wish, values(it), stored)))
    }
}

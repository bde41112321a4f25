//! A cache's locks. One that is in use is renewed, and one that is not is kept until it is wanted or
//! runs out, so that its next use needs no message.

use std::time::Duration;

use super::{
    Answer, Cache,
    requests::{Request, Sent},
};
use crate::{
    time::Instant,
    wire::{Ask, FencingToken, HomeId, LockId, LockOutcome, LockRequest},
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Lock {
    wish: LockRequest,
    /// The end of its lease, once it has been granted.
    until: Option<Instant>,
    /// When to ask for more time, unless that has been asked for.
    renew_at: Option<Instant>,
    /// From then on it has too little time left to be taken up again.
    worn_at: Instant,
    is_in_use: bool,
    is_wanted: bool,
}

impl Cache {
    /// Takes up a lock that it has kept, if that is just what is wished for.
    pub fn relock(&mut self, now: Instant, wish: &LockRequest) -> Option<LockId> {
        let is_fit = |lock: &Lock| !lock.is_in_use && lock.wish == *wish;
        let (&id, lock) = self.locks.iter_mut().find(|(_, lock)| is_fit(lock))?;
        lock.is_in_use = now < lock.worn_at;
        if lock.is_in_use {
            return Some(id);
        }
        self.give_back(id);
        None
    }

    /// Asks the home for a lock. It is in use until [`Cache::unlock`], whatever the answer.
    pub fn lock(&mut self, wish: LockRequest) -> LockId {
        let id = self.request(|_| Request::Lock(wish.clone()));
        self.locks.insert(
            id,
            Lock {
                wish,
                until: None,
                renew_at: None,
                worn_at: Instant(0),
                is_in_use: true,
                is_wanted: false,
            },
        );
        id
    }

    /// Whether a lock is sure to be held at `now`.
    pub fn holds(&self, now: Instant, lock: LockId) -> bool {
        self.locks.get(&lock).and_then(|lock| lock.until).is_some_and(|until| now < until)
    }

    /// What names a lock in a commit.
    pub fn token(&self, home: HomeId, lock: LockId) -> FencingToken {
        FencingToken { home, session: self.session, lock }
    }

    /// Ends the use of a lock.
    pub fn unlock(&mut self, id: LockId) {
        let Some(lock) = self.locks.get_mut(&id) else { return };
        lock.is_in_use = false;
        if lock.is_wanted || lock.until.is_none() {
            self.give_back(id);
        }
    }

    fn give_back(&mut self, id: LockId) {
        self.locks.remove(&id);
        // The home may or may not answer what it has been asked about it.
        self.requests
            .retain(|number, (request, _)| *number != id && *request != Request::Extend(id));
        if self.is_welcome {
            self.responses.push_back(Ask::Unlock(id));
        }
    }

    /// Counts every lock as lost, as it must before it says goodbye.
    pub fn give_up_locks(&mut self) {
        self.locks.clear();
    }

    pub(super) fn wanted(&mut self, id: LockId) {
        match self.locks.get_mut(&id) {
            Some(lock) if lock.is_in_use => lock.is_wanted = true,
            _ => self.give_back(id),
        }
    }

    /// Renews the locks that are due for it, drops those that have run out, and says when next to.
    pub fn tend_locks(&mut self, now: Instant) -> Instant {
        self.locks.retain(|_, lock| lock.is_in_use || lock.until.is_some_and(|until| now < until));
        let in_use = self.locks.iter_mut().filter(|(_, lock)| lock.is_in_use);
        let due =
            in_use.filter_map(|(id, lock)| lock.renew_at.take_if(|at| now >= *at).map(|_| *id));
        for lock in due.collect::<Vec<_>>() {
            self.request(|_| Request::Extend(lock));
        }
        let in_use = self.locks.values().filter(|lock| lock.is_in_use);
        in_use.filter_map(|lock| lock.renew_at).min().unwrap_or(Instant::NEVER)
    }

    pub(super) fn locked(&mut self, id: LockId, sent: Sent, tenure: LockOutcome) -> Answer {
        let LockOutcome::Held { waited, lease } = tenure else {
            self.locks.remove(&id);
            return match tenure {
                LockOutcome::Forbidden(volume) => Answer::Forbidden(volume),
                LockOutcome::Elsewhere => Answer::Elsewhere,
                LockOutcome::Unavailable(why) => Answer::Unavailable(why),
                _ => Answer::Unavailable("the lock has ended".into()),
            };
        };
        match self.locks.get_mut(&id) {
            Some(lock) => {
                let after = |part: Duration| sent.expiry(waited.saturating_add(part));
                (lock.until, lock.renew_at) = (Some(after(lease)), Some(after(lease / 3)));
                lock.worn_at = after(lease / 2);
            }
            None => self.give_back(id),
        }
        Answer::Locked
    }
}

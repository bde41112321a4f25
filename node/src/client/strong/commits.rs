//! Sends a commit to the home that must lead it, and says what its verdict means.

use std::{sync::Arc, time::Duration};

use driftless_overlay::{
    backbone::Answer,
    model::invalid,
    wire::{Commit, HomeId, Verdict},
};

use super::{HomeCache, Outcome, Strong};
use crate::{Error, ItemName, Result, Version, runtime::locator::NONSENSE};

impl Strong {
    /// Returns the version of each write, in order of name.
    pub async fn commit(&self, commit: &Commit) -> Result<Vec<Version>> {
        let homes = || commit.touched().map(|item| self.home_of(item));
        if commit.lock.is_some_and(|token| homes().all(|home| home != token.home))
            && !commit.writes.is_empty()
        {
            let why = "it touches nothing at the home of its lock, which could not fence it";
            return Err(invalid("transaction", "under a lock", why).into());
        }
        let coordinator = || Ok(homes().max().unwrap_or_default());
        self.persist(self.patience, coordinator, |home, patience| {
            self.submit(commit, home, patience)
        })
        .await
    }

    async fn submit(
        &self,
        commit: &Commit,
        home: HomeId,
        patience: Duration,
    ) -> Result<Outcome<Vec<Version>>> {
        let too_large =
            || invalid("transaction", "too large", "the limits are 10,000 items and 3 MiB").into();
        let ask = async |cache: Arc<HomeCache>| match cache
            .ask(patience, |it| it.submit(commit.clone()).ok_or_else(too_large))
            .await?
        {
            Answer::Decided(verdict) => Ok::<_, Error>(verdict),
            _ => unreachable!("a commit is answered with a verdict"),
        };
        let mut verdict = ask(self.at(home)?).await?;
        // A key counts only on its bearer's own link, and not through a redirector.
        if matches!(verdict, Verdict::Forbidden(_)) && self.door.is_some() {
            verdict = ask(self.direct(home)?).await?;
        }
        Err(match verdict {
            Verdict::Committed { versions, .. } if versions.len() == commit.writes.len() => {
                commit.written().for_each(|item| self.forget(item, home));
                for cache in self.caches().iter().flat_map(|caches| caches.values()) {
                    cache.with(|cache| cache.note_write(|item| commit.write(item).is_some()));
                }
                return Ok(Outcome::Done(versions));
            }
            Verdict::Elsewhere => return Ok(Outcome::Elsewhere),
            Verdict::Unavailable(why) => return Ok(Outcome::Unavailable(why)),
            Verdict::Conflict(item) => {
                self.forget(&item, home);
                Error::Conflict { item }
            }
            Verdict::Streamed(item) => Error::Streamed { item },
            Verdict::Absent(item) => Error::NotFound { item },
            Verdict::BadPatch(pointer, error) => error.explain(&pointer).into(),
            Verdict::Forbidden(volume) => Error::Forbidden { volume },
            Verdict::LockLost => Error::LockLost,
            Verdict::Refused(why) => Error::Refused(why),
            Verdict::Unknown(cause) => Error::OutcomeUnknown { cause },
            Verdict::Committed { .. } | Verdict::MissedBase => {
                Error::OutcomeUnknown { cause: NONSENSE.to_owned() }
            }
        })
    }

    /// Drops a copy on a coordinator's word. On a best-effort volume its own home's may be late.
    fn forget(&self, item: &ItemName, coordinator: HomeId) {
        let home = Some(self.home_of(item)).filter(|home| *home != coordinator);
        let cache = home
            .and_then(|home| self.caches().as_ref()?.get(&(home, self.door.is_some())).cloned());
        cache.inspect(|cache| cache.with(|cache| cache.forget(item)));
    }
}

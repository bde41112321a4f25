//! A client's strong items: a cache for each home that it uses, and the routing of requests to them.

mod cache;
mod door;
mod runner;
mod transaction;

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, SystemTime},
};

use driftless_overlay::{
    backbone::{Answer, Read},
    model::invalid,
    wire::{self, HomeId, Verdict},
};
use futures::future::join_all;
use tokio::time::{Instant, sleep};

use self::cache::HomeCache;
pub(crate) use self::door::Door;
pub use self::transaction::{Committed, Transaction};
use super::{Finder, finder::NONSENSE};
use crate::{Error, ItemName, Result, Update, Value, Version};

/// The pause before a request is made again that a home has put off.
const PAUSE: Duration = Duration::from_millis(100);

/// How long homes may take to agree on whose a volume is, while a claim is stored and passed on.
const SETTLE_WITHIN: Duration = Duration::from_secs(5);

/// Where a value was read from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// The home was asked.
    Home,
    /// This client's own copy, under a lease.
    Cache,
    /// Another process of this client's group.
    Peer,
}

pub(crate) struct Strong {
    finder: Finder,
    capacity: usize,
    patience: Duration,
    door: Option<Arc<Door>>,
    /// `None` once it is closed.
    caches: Mutex<Option<BTreeMap<HomeId, Arc<HomeCache>>>>,
}

impl Strong {
    /// Each home's cache holds up to `capacity` bytes.
    pub fn new(
        finder: Finder,
        capacity: usize,
        patience: Duration,
        door: Option<Arc<Door>>,
    ) -> Self {
        let strong =
            Self { finder, capacity, patience, door, caches: Mutex::new(Some(BTreeMap::new())) };
        strong.enrol();
        strong
    }

    /// Joins its group, if it has one, at every home that is known.
    pub fn enrol(&self) {
        if self.door.is_some() {
            self.finder.atlas().homes().into_iter().for_each(|home| _ = self.at(home));
        }
    }

    fn caches(&self) -> MutexGuard<'_, Option<BTreeMap<HomeId, Arc<HomeCache>>>> {
        self.caches.lock().expect("nothing panics under this lock")
    }

    fn at(&self, home: HomeId) -> Result<Arc<HomeCache>> {
        let start = || HomeCache::start(self.finder.of(home), self.capacity, self.door.as_deref());
        let mut caches = self.caches();
        Ok(caches
            .as_mut()
            .ok_or(Error::Closed)?
            .entry(home)
            .or_insert_with(|| start().into())
            .clone())
    }

    fn home_of(&self, item: &ItemName) -> HomeId {
        self.finder.atlas().route(item)
    }

    /// Acts on a home's word that a request is another's, or fails if that has gone on since `began`.
    async fn be_redirected(&self, home: HomeId, began: Instant) -> Result<()> {
        let before = self.finder.atlas().routes();
        self.finder.of(home).refresh().await?;
        if self.finder.atlas().routes() == before {
            if began.elapsed() >= SETTLE_WITHIN {
                let cause = "the homes do not agree on whose the volume is".to_owned();
                return Err(Error::Unavailable { cause });
            }
            sleep(PAUSE).await;
        }
        Ok(())
    }

    pub async fn read(&self, item: &ItemName) -> Result<Read> {
        let mut began = None;
        loop {
            let home = self.home_of(item);
            let cache = self.at(home)?;
            if let sample @ Some(_) = cache.copy(item) {
                // A caller that reads in a loop must let invalidations in.
                tokio::task::coop::consume_budget().await;
                return Ok(Read { sample, is_strong: true, origin: wire::Origin::Cache });
            }
            match cache.ask(Duration::ZERO, |cache| Ok(cache.fetch(item.clone()))).await? {
                Answer::Read(read) => return Ok(read),
                Answer::Unavailable(cause) => return Err(Error::Unavailable { cause }),
                Answer::Elsewhere => {
                    self.be_redirected(home, *began.get_or_insert_with(Instant::now)).await?;
                }
                Answer::Decided(_) => unreachable!("a fetch is not answered with a verdict"),
            }
        }
    }

    pub async fn get(&self, item: ItemName) -> Result<Option<(Update, Origin)>> {
        let read = self.read(&item).await?;
        Ok(present(item, read))
    }

    /// Returns the version of each write, in order of name.
    pub async fn commit(
        &self,
        reads: Vec<(ItemName, Version)>,
        writes: BTreeMap<ItemName, Option<Value>>,
    ) -> Result<Vec<Version>> {
        let began = Instant::now();
        let too_large =
            || invalid("transaction", "too large", "the limits are 10,000 items and 3 MiB").into();
        loop {
            let homes = reads.iter().map(|(item, _)| item).chain(writes.keys());
            let coordinator = homes.map(|item| self.home_of(item)).max().unwrap_or_default();
            let (cache, patience) =
                (self.at(coordinator)?, self.patience.saturating_sub(began.elapsed()));
            let asked = cache
                .ask(patience, |it| it.commit(reads.clone(), writes.clone()).ok_or_else(too_large));
            let Answer::Decided(verdict) = asked.await? else {
                unreachable!("a commit is answered with a verdict")
            };
            return match verdict {
                Verdict::Committed { versions, .. } if versions.len() == writes.len() => {
                    writes.keys().for_each(|item| self.forget(item, coordinator));
                    Ok(versions)
                }
                Verdict::Committed { .. } => {
                    Err(Error::OutcomeUnknown { cause: NONSENSE.to_owned() })
                }
                Verdict::Conflict(item) => {
                    self.forget(&item, coordinator);
                    Err(Error::Conflict { item })
                }
                Verdict::Streamed(item) => Err(Error::Streamed { item }),
                Verdict::Refused(why) => Err(Error::Refused(why)),
                Verdict::Unknown(cause) => Err(Error::OutcomeUnknown { cause }),
                Verdict::Elsewhere => {
                    self.be_redirected(coordinator, began).await?;
                    continue;
                }
                Verdict::Unavailable(_) if began.elapsed() < self.patience => {
                    sleep(PAUSE).await;
                    continue;
                }
                Verdict::Unavailable(cause) => Err(Error::Unavailable { cause }),
            };
        }
    }

    /// Drops a copy on a coordinator's word. On a best-effort volume its own home's may be late.
    fn forget(&self, item: &ItemName, coordinator: HomeId) {
        let home = Some(self.home_of(item)).filter(|home| *home != coordinator);
        let cache = home.and_then(|home| self.caches().as_ref()?.get(&home).cloned());
        cache.inspect(|cache| cache.with(|cache| cache.forget(item)));
    }

    /// Gives the leases back.
    pub async fn close(&self) {
        let caches = self.caches().take().unwrap_or_default();
        join_all(caches.values().map(|cache| cache.close())).await;
    }
}

fn present(item: ItemName, Read { sample, origin, .. }: Read) -> Option<(Update, Origin)> {
    let origin = match origin {
        wire::Origin::Home => Origin::Home,
        wire::Origin::Cache => Origin::Cache,
        wire::Origin::Peer => Origin::Peer,
    };
    Some((Update::new(item, sample?, SystemTime::now()), origin))
}

//! A client's strong items: a cache for each home that it uses, and the routing of requests to them.

mod cache;
mod commits;
mod door;
mod lock;
mod reader;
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
    wire::{self, HomeId},
};
use futures::future::join_all;
use tokio::time::{Instant, sleep};

use self::cache::HomeCache;
pub(crate) use self::door::GroupListener;
pub use self::{
    lock::{Access, Lock},
    reader::{Reader, Reading},
    transaction::{Committed, Transaction},
};
use super::Locator;
use crate::{Error, ItemName, Result, Update};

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

/// By home, and by whether they are in the group.
type Caches = BTreeMap<(HomeId, bool), Arc<HomeCache>>;

pub(crate) struct Strong {
    locator: Locator,
    capacity: usize,
    patience: Duration,
    door: Option<Arc<GroupListener>>,
    /// `None` once it is closed.
    caches: Mutex<Option<Caches>>,
}

impl Strong {
    /// Each home's cache holds up to `capacity` bytes.
    pub fn new(
        locator: Locator,
        capacity: usize,
        patience: Duration,
        door: Option<Arc<GroupListener>>,
    ) -> Self {
        let strong =
            Self { locator, capacity, patience, door, caches: Mutex::new(Some(BTreeMap::new())) };
        strong.join_group();
        strong
    }

    /// Joins its group, if it has one, at every home that is known.
    pub fn join_group(&self) {
        if self.door.is_some() {
            self.locator.known_homes().homes().into_iter().for_each(|home| _ = self.at(home));
        }
    }

    fn caches(&self) -> MutexGuard<'_, Option<Caches>> {
        self.caches.lock().expect("nothing panics under this lock")
    }

    /// The cache that has a home's items, and goes through the group if there is one.
    fn at(&self, home: HomeId) -> Result<Arc<HomeCache>> {
        self.cache(home, self.door.is_some())
    }

    fn cache(&self, home: HomeId, is_grouped: bool) -> Result<Arc<HomeCache>> {
        let door = self.door.as_deref().filter(|_| is_grouped);
        let start = || HomeCache::start(self.locator.of(home), self.capacity, door).into();
        let mut caches = self.caches();
        Ok(caches
            .as_mut()
            .ok_or(Error::Closed)?
            .entry((home, is_grouped))
            .or_insert_with(start)
            .clone())
    }

    /// The one home of some volumes, which are read or locked together.
    fn sole_home<'a>(&self, mut volumes: impl Iterator<Item = &'a str>) -> Result<HomeId> {
        let routes = self.locator.known_homes().routes();
        let home = volumes.next().map(|volume| routes.home_of(volume)).unwrap_or_default();
        let why =
            "it has another home than the rest, which are read as of one moment; use a transaction";
        let other = volumes.find(|volume| routes.home_of(volume) != home);
        other.map_or(Ok(home), |volume| Err(invalid("volume", volume, why).into()))
    }

    fn home_of(&self, item: &ItemName) -> HomeId {
        self.locator.known_homes().route(item)
    }

    /// The cache that has readings and locks, which a redirector does not take.
    fn direct(&self, home: HomeId) -> Result<Arc<HomeCache>> {
        self.cache(home, false)
    }

    /// Makes a request of the home that `route` gives, again for as long as that puts it off or says
    /// that it is another's. `patience` is for the first of those.
    async fn persist<T, F>(
        &self,
        patience: Duration,
        route: impl Fn() -> Result<HomeId>,
        ask: impl Fn(HomeId, Duration) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<Outcome<T>>>,
    {
        let (began, mut redirected) = (Instant::now(), None);
        loop {
            let home = route()?;
            match ask(home, patience.saturating_sub(began.elapsed())).await? {
                Outcome::Done(result) => return Ok(result),
                Outcome::Unavailable(_) if began.elapsed() < patience => {}
                Outcome::Unavailable(cause) => return Err(Error::Unavailable { cause }),
                Outcome::Elsewhere
                    if redirected.get_or_insert_with(Instant::now).elapsed() < SETTLE_WITHIN =>
                {
                    self.locator.of(home).refresh().await?;
                    if route()? != home {
                        continue;
                    }
                }
                Outcome::Elsewhere => {
                    let cause = "the homes do not agree on whose the volume is".to_owned();
                    return Err(Error::Unavailable { cause });
                }
            }
            sleep(PAUSE).await;
        }
    }

    pub async fn read(&self, item: &ItemName) -> Result<Read> {
        if let sample @ Some(_) = self.at(self.home_of(item))?.copy(item) {
            // A caller that reads in a loop must let invalidations in.
            tokio::task::coop::consume_budget().await;
            return Ok(Read { sample, is_strong: true, origin: wire::Origin::Cache });
        }
        let fetch = |home, patience| async move {
            Ok(match self.at(home)?.ask(patience, |cache| Ok(cache.fetch(item.clone()))).await? {
                Answer::Read(read) => Outcome::Done(read),
                other => Outcome::put_off(other),
            })
        };
        self.persist(Duration::ZERO, || Ok(self.home_of(item)), fetch).await
    }

    pub async fn get(&self, item: ItemName) -> Result<Option<(Update, Origin)>> {
        let read = self.read(&item).await?;
        Ok(present(item, read))
    }

    /// Gives the leases and the locks back.
    pub async fn close(&self) {
        let caches = self.caches().take().unwrap_or_default();
        join_all(caches.values().map(|cache| cache.close())).await;
    }
}

/// What came of asking a home.
enum Outcome<T> {
    Done(T),
    Elsewhere,
    Unavailable(String),
}

impl<T> Outcome<T> {
    fn put_off(answer: Answer) -> Self {
        match answer {
            Answer::Elsewhere => Self::Elsewhere,
            Answer::Unavailable(why) => Self::Unavailable(why),
            _ => unreachable!("a cache answers a request in kind"),
        }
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

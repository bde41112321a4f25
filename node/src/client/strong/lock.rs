//! Reader and writer locks.

use std::{fmt, sync::Arc, time::Duration};

use driftless_overlay::{
    backbone::Answer,
    model::{Patch, check_size, invalid},
    wire::{FencingToken, HomeId, LockId, LockRequest, LockTarget},
};

use super::{HomeCache, Outcome, Strong};
use crate::{
    Arg, Client, Error, ItemName, ItemView, Result, Transaction, Value, Version, arg::parsed, clock,
};

/// What a [`Lock`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It keeps every write out, and may be shared with other readers.
    Read,
    /// It keeps out all other locks, and every write but those made through it.
    Write,
}

/// A lock on strong items, which is held until it is dropped. Plain reads are never kept out.
///
/// It has a lease, which is renewed in the background. So it ends by itself if this process dies,
/// freezes or is cut off, or if the home restarts. A write through a lock that has ended fails with
/// [`Error::LockLost`]. The client's other writes wait for it, as anybody's do.
#[must_use]
pub struct Lock {
    client: Client,
    held: Held,
    access: Access,
}

/// A lock of a cache, which is in use until this is dropped.
pub(super) struct Held {
    cache: Arc<HomeCache>,
    pub home: HomeId,
    id: LockId,
}

impl Held {
    pub fn is_held(&self) -> bool {
        self.cache.with(|cache| cache.holds(clock::steady(), self.id))
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.cache.withdraw(self.id, |cache| cache.unlock(self.id));
    }
}

impl Strong {
    pub(super) async fn lock(&self, wish: &LockRequest) -> Result<Held> {
        let home = || self.sole_home(wish.extents.iter().map(LockTarget::volume));
        self.persist(self.patience, home, |home, patience| self.try_lock(wish, home, patience))
            .await
    }

    async fn try_lock(
        &self,
        wish: &LockRequest,
        home: HomeId,
        patience: Duration,
    ) -> Result<Outcome<Held>> {
        let cache = self.direct(home)?;
        let held = |id| Held { cache: cache.clone(), home, id };
        if let Some(id) = cache.act(|cache, now| cache.relock(now, wish)) {
            tokio::task::coop::consume_budget().await;
            return Ok(Outcome::Done(held(id)));
        }
        // It is made with the request, so that a caller who gives up does not leave a lock behind.
        let mut asked = None;
        let answer = cache
            .ask(patience, |cache| Ok(asked.insert(held(cache.lock(wish.clone()))).id))
            .await?;
        Ok(match (answer, asked.filter(Held::is_held)) {
            (Answer::Locked, Some(held)) => Outcome::Done(held),
            (Answer::Locked, None) => Outcome::Unavailable("its lease ended on the way".into()),
            (Answer::Forbidden(volume), _) => return Err(Error::Forbidden { volume }),
            (other, _) => Outcome::put_off(other),
        })
    }
}

impl Client {
    /// Locks an item or a view of one, and waits for that for up to the client's patience. Views that
    /// cannot overlap are locked apart. One that follows links locks its whole volume.
    ///
    /// A lock that nobody else has asked for since is taken again without a message.
    ///
    /// ```
    /// # use driftless::{Access, Value};
    /// # #[tokio::main]
    /// # async fn main() -> driftless::Result<()> {
    /// # let home = driftless::Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;
    /// # let client = driftless::Client::connect(&home.addresses()[0]).await?;
    /// client.put("hall/seats", Value::from_serialize(&vec![0; 100])?).await?;
    /// let front = client.lock("hall/seats#/0:10", Access::Write).await?;
    /// client.patch("hall/seats", "/50", 1).await?; // outside the lock
    /// front.patch("hall/seats", "/3", 1).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn lock(&self, view: impl Arg<ItemView>, access: Access) -> Result<Lock> {
        self.lock_extent(LockTarget::of(&parsed(view)?), access).await
    }

    /// The same for every item of a volume, those that are yet to be made included.
    pub async fn lock_volume(&self, volume: &str, access: Access) -> Result<Lock> {
        ItemName::check_volume(volume)?;
        self.lock_extent(LockTarget::Volume(volume.to_owned()), access).await
    }

    async fn lock_extent(&self, extent: LockTarget, access: Access) -> Result<Lock> {
        let wish = LockRequest { extents: vec![extent], is_for_writing: access == Access::Write };
        Ok(Lock { held: self.strong().lock(&wish).await?, client: self.clone(), access })
    }
}

impl Lock {
    /// Whether its lease holds. If it does, nobody else has written what it is on since it was taken.
    pub fn is_held(&self) -> bool {
        self.held.is_held()
    }

    fn token(&self) -> Result<FencingToken> {
        let Held { cache, home, id } = &self.held;
        match self.access {
            Access::Write => Ok(cache.with(|cache| cache.token(*home, *id))),
            Access::Read => {
                Err(invalid("lock", "for reading", "only one for writing can write").into())
            }
        }
    }

    /// Begins a transaction that commits only while this lock holds.
    pub fn begin(&self) -> Result<Transaction> {
        Ok(self.client.start_transaction(false, Some(self.token()?)))
    }

    /// The same as [`Client::put`], under this lock.
    pub async fn put(&self, item: impl Arg<ItemName>, value: impl Into<Value>) -> Result<Version> {
        self.client.write(parsed(item)?, Some(value.into()), Some(self.token()?)).await
    }

    /// The same as [`Client::patch`] of a strong item, under this lock.
    pub async fn patch(
        &self,
        item: impl Arg<ItemName>,
        pointer: &str,
        value: impl Into<Value>,
    ) -> Result<Version> {
        let patch = Patch { pointer: pointer.parse()?, value: value.into() };
        check_size(&patch.value)?;
        self.client.patch_strong(&parsed(item)?, &patch, Some(self.token()?)).await
    }
}

impl fmt::Debug for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lock").field("access", &self.access).finish_non_exhaustive()
    }
}

//! Optimistic transactions: they run on the cache, and the home checks the writes that they read.

use std::{
    collections::BTreeMap,
    fmt, mem,
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, SystemTime},
};

use driftless_overlay::{
    backbone::TransactionId,
    client::CacheId,
    limits::MAX_TRANSACTION_ITEMS,
    model::{check_size, invalid},
    wire::{Commit, FencingToken, WireValue, WriteId},
};

use super::{Origin, to_update};
use crate::{
    Arg, Client, Error, ItemName, Result, Update, Value, Version,
    arg::parsed,
    clock,
    limits::{MAX_TRANSACTION_BACKOFF, TRANSACTION_ATTEMPTS},
};

/// Reads and writes of strong items that take effect together or not at all.
///
/// Nothing is locked and nothing is sent until it commits. Dropping it aborts. Its clones are the
/// same transaction.
#[derive(Clone)]
pub struct Transaction(Arc<Running>);

struct Running {
    client: Client,
    /// Each cache that it has read from, and its number there.
    watches: Mutex<Vec<(CacheId, TransactionId)>>,
    /// Whether [`Client::transaction`] commits it.
    is_managed: bool,
    lock: Option<FencingToken>,
    /// `None` once it has ended.
    work: Mutex<Option<Work>>,
}

#[derive(Default)]
struct Work {
    /// The writes that it depends on.
    reads: BTreeMap<ItemName, WriteId>,
    /// What it has been shown, so that it is shown the same again.
    seen: BTreeMap<ItemName, Option<Update>>,
    writes: BTreeMap<ItemName, Option<Value>>,
    /// An item that was found at two versions.
    conflict: Option<ItemName>,
}

/// What a transaction wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Committed {
    /// Each item's new version. That of a deletion is 0 if there was no such item.
    pub versions: BTreeMap<ItemName, Version>,
}

impl Work {
    fn known(&self, item: &ItemName) -> Option<Option<Update>> {
        let Some(written) = self.writes.get(item) else { return self.seen.get(item).cloned() };
        let (item, version, time) = (item.clone(), Version::default(), SystemTime::now());
        let update = |value| Update {
            item,
            view: None,
            value,
            version,
            time,
            published: time,
            received: time,
        };
        Some(written.clone().map(update))
    }

    fn depend(&mut self, item: ItemName, write: WriteId) {
        let known = self.reads.entry(item.clone()).or_insert(write);
        known.published = known.published.or(write.published);
        if known.version != write.version {
            self.conflict = Some(item);
        }
    }
}

impl Transaction {
    fn lock_work(&self) -> MutexGuard<'_, Option<Work>> {
        self.0.work.lock().expect("nothing panics under this lock")
    }

    fn watches(&self) -> MutexGuard<'_, Vec<(CacheId, TransactionId)>> {
        self.0.watches.lock().expect("nothing panics under this lock")
    }

    /// Has the cache of an item's home say when the item is invalidated.
    fn watch(&self, item: &ItemName) -> Result<()> {
        let (strong, mut watches) = (self.0.client.strong(), self.watches());
        strong.machine.with(|machine| {
            let cache = machine.cache_of(clock::steady(), item).map_err(|_| Error::Closed)?;
            let known = watches.iter().find(|(known, _)| *known == cache).map(|it| it.1);
            let id = known.unwrap_or_else(|| machine.cache(cache).begin());
            machine.cache(cache).note_read(id, item.clone());
            watches.extend(known.is_none().then_some((cache, id)));
            Ok(())
        })
    }

    /// Acts on its work, unless it has ended or can no longer commit.
    fn work<T>(&self, act: impl FnOnce(&mut Work) -> T) -> Result<T> {
        let machine = &self.0.client.strong().machine;
        let invalidated =
            |&(cache, id): &_| machine.with(|it| it.cache(cache).invalidated_read(id).cloned());
        let invalidated = self.watches().iter().find_map(invalidated);
        let mut slot = self.lock_work();
        let work = slot.as_mut().ok_or_else(|| {
            invalid("transaction", "ended", "it has been committed; begin another")
        })?;
        if work.reads.len() + work.writes.len() > MAX_TRANSACTION_ITEMS {
            return Err(invalid("transaction", "too large", "the limit is 10,000 items").into());
        }
        match invalidated.or_else(|| work.conflict.clone()) {
            Some(item) => Err(Error::Conflict { item }),
            None => Ok(act(work)),
        }
    }

    /// An item as this transaction first read it, or as it has written it, with version 0.
    ///
    /// Like every call here, it fails with [`Error::Conflict`] once an earlier read is known to be
    /// out of date.
    pub async fn get(&self, item: impl Arg<ItemName>) -> Result<Option<Update>> {
        Ok(self.get_with_origin(item).await?.map(|(update, _)| update))
    }

    /// The same as [`get`](Self::get), and where the value came from.
    pub async fn get_with_origin(
        &self,
        item: impl Arg<ItemName>,
    ) -> Result<Option<(Update, Origin)>> {
        let item = parsed(item)?;
        if let Some(known) = self.work(|work| work.known(&item))? {
            return Ok(known.map(|update| (update, Origin::Cache)));
        }
        let read = self.0.client.strong().read(&item).await?;
        if !read.is_strong {
            return Err(Error::Streamed { item });
        }
        self.watch(&item)?;
        let write = read.sample.as_ref().map(WriteId::from).unwrap_or_default();
        let found = to_update(item.clone(), read);
        let update = found.as_ref().map(|(update, _)| update.clone());
        self.work(|work| {
            work.depend(item.clone(), write);
            work.seen.insert(item, update);
        })?;
        self.work(|_| found)
    }

    /// Commits only if the item is at this version then. Version 0 means that it is absent.
    pub fn require(&self, item: impl Arg<ItemName>, version: impl Into<Version>) -> Result<()> {
        let (item, version): (_, Version) = (parsed(item)?, version.into());
        self.work(|work| work.depend(item, version.into()))
    }

    /// Writes an item, when this commits.
    pub fn put(&self, item: impl Arg<ItemName>, value: impl Into<Value>) -> Result<()> {
        let (item, value) = (parsed(item)?, value.into());
        check_size(&value)?;
        self.work(|work| _ = work.writes.insert(item, Some(value)))
    }

    /// Deletes an item, if there is one when this commits.
    pub fn delete(&self, item: impl Arg<ItemName>) -> Result<()> {
        let item = parsed(item)?;
        self.work(|work| _ = work.writes.insert(item, None))
    }

    /// Returns once the writes are on disk.
    ///
    /// After any error but [`Error::OutcomeUnknown`], nothing has been written. If the future is
    /// dropped, the transaction may still commit.
    pub async fn commit(self) -> Result<Committed> {
        if self.0.is_managed {
            let why = "a closure's transaction commits when it returns";
            return Err(invalid("call", "commit", why).into());
        }
        self.end().await
    }

    async fn end(self) -> Result<Committed> {
        let work = self.work(mem::take);
        *self.lock_work() = None;
        let Work { reads, writes, .. } = work?;
        let items: Vec<_> = writes.keys().cloned().collect();
        let writes = writes.into_iter().map(|(item, value)| (item, value.map(WireValue))).collect();
        let (reads, lock) = (reads.into_iter().collect(), self.0.lock);
        let versions =
            self.0.client.commit(Commit { reads, writes, lock, ..Commit::default() }).await?;
        Ok(Committed { versions: items.into_iter().zip(versions).collect() })
    }

    async fn has_read_stale(self) -> bool {
        let outcome = match self.work(|work| (work.writes.clear(), work.reads.is_empty())) {
            Ok(((), true)) => return false,
            Ok(_) => self.end().await.map(drop),
            Err(error) => Err(error),
        };
        matches!(outcome, Err(Error::Conflict { .. }))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        for (cache, id) in self.watches.get_mut().into_iter().flatten() {
            self.client.strong().machine.with(|machine| machine.cache(*cache).end(*id));
        }
    }
}

impl Client {
    /// Begins a transaction, which the caller commits.
    pub fn begin(&self) -> Transaction {
        self.start_transaction(false, None)
    }

    pub(super) fn start_transaction(
        &self,
        is_managed: bool,
        lock: Option<FencingToken>,
    ) -> Transaction {
        Transaction(Arc::new(Running {
            client: self.clone(),
            watches: Mutex::default(),
            is_managed,
            lock,
            work: Mutex::new(Some(Work::default())),
        }))
    }

    /// Runs `body` in a transaction and commits it, again after each conflict, up to 200 times.
    ///
    /// A run that is bound to conflict may see items from different moments. So an error from
    /// `body` is returned only if what it read was current, and is otherwise one more conflict.
    ///
    /// ```
    /// # #[tokio::main]
    /// # async fn main() -> driftless::Result<()> {
    /// # let home = driftless::Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;
    /// # let client = driftless::Client::connect(&home.addresses()[0]).await?;
    /// let ticket = client.transaction(|txn| async move {
    ///     let last = txn.get("desk/ticket").await?.and_then(|it| it.value.as_i64());
    ///     let next = last.unwrap_or(0) + 1;
    ///     txn.put("desk/ticket", next)?;
    ///     Ok::<_, driftless::Error>(next)
    /// });
    /// assert_eq!(ticket.await?, 1);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn transaction<T, E, F>(&self, mut body: impl FnMut(Transaction) -> F) -> Result<T, E>
    where
        F: Future<Output = Result<T, E>>,
        E: From<Error>,
    {
        let mut attempt = 0;
        loop {
            attempt += 1;
            let (transaction, is_last) =
                (self.start_transaction(true, None), attempt == TRANSACTION_ATTEMPTS);
            match body(transaction.clone()).await {
                Ok(result) => match transaction.end().await {
                    Err(Error::Conflict { .. }) if !is_last => {}
                    outcome => return Ok(outcome.map(|_| result)?),
                },
                Err(error) if is_last || !transaction.has_read_stale().await => return Err(error),
                Err(_) => {}
            }
            let pause = MAX_TRANSACTION_BACKOFF.min(Duration::from_micros(250) * attempt * attempt);
            tokio::time::sleep(pause.mul_f64(rand::random())).await;
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("client", &self.0.client).finish_non_exhaustive()
    }
}

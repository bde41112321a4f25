//! A client's cache of strong items: read by its callers, and kept by a task that holds its links.

mod door;
mod runner;
mod transaction;

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, SystemTime},
};

use driftless_overlay::{
    backbone::{Agent, Answer, Cache, Read},
    model::invalid,
    peer::Input,
    time::Instant,
    wire::{self, HomeId, RequestId, Verdict},
};
use tokio::{
    runtime,
    sync::{Notify, OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch},
};

pub(crate) use self::door::Door;
pub use self::transaction::{Committed, Transaction};
use super::Finder;
use crate::{Error, ItemName, Result, Update, Value, Version, driver::clock};

/// The most requests that are unanswered at once. Further callers wait.
const MAX_REQUESTS: usize = 1024;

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

struct Caller {
    reply: oneshot::Sender<Result<Answer>>,
    /// How long it will wait for a home that is out of reach.
    patience: Duration,
    since: Instant,
    _permit: OwnedSemaphorePermit,
}

struct State {
    agent: Agent,
    pipes: runner::Pipes,
    /// What the task's timer is set for.
    wakes_at: Instant,
    callers: HashMap<RequestId, Caller>,
    is_closed: bool,
}

struct Shared {
    state: Mutex<State>,
    finder: Finder,
    inputs: mpsc::Sender<Input>,
    runtime: runtime::Handle,
    /// Wakes the task: its deadline has come nearer, or it must end.
    stirred: Notify,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }
}

pub(crate) struct Strong {
    shared: Arc<Shared>,
    requests: Arc<Semaphore>,
    patience: Duration,
    /// Its sender is dropped when the task ends.
    running: watch::Receiver<()>,
}

impl Strong {
    pub fn start(
        finder: Finder,
        capacity: usize,
        patience: Duration,
        group: Option<&Door>,
    ) -> Self {
        let state = Mutex::new(State {
            agent: Agent::new(HomeId::FOUNDER, rand::random(), capacity),
            pipes: HashMap::new(),
            wakes_at: Instant::NEVER,
            callers: HashMap::new(),
            is_closed: false,
        });
        let ((inputs, queue), runtime) =
            (mpsc::channel(runner::MAX_INPUTS), runtime::Handle::current());
        let shared = Arc::new(Shared { state, finder, inputs, runtime, stirred: Notify::new() });
        group.inspect(|door| door.enrol(HomeId::FOUNDER, &shared));
        let (alive, running) = watch::channel(());
        tokio::spawn(runner::run(shared.clone(), queue, alive));
        Self { shared, requests: Arc::new(Semaphore::new(MAX_REQUESTS)), patience, running }
    }

    async fn ask(
        &self,
        patience: Duration,
        make: impl FnOnce(&mut Cache) -> Result<RequestId>,
    ) -> Result<Answer> {
        let _permit = self.requests.clone().acquire_owned().await.map_err(|_| Error::Closed)?;
        let (reply, answer) = oneshot::channel();
        self.shared.act(|state, since| {
            if state.is_closed {
                return Err(Error::Closed);
            }
            let id = make(&mut state.agent.cache)?;
            state.callers.insert(id, Caller { reply, patience, since, _permit });
            Ok(())
        })?;
        answer.await.map_err(|_| Error::Closed)?
    }

    pub async fn read(&self, item: &ItemName) -> Result<Read> {
        // The clock is read under the lock, so that no pause comes between it and the copy.
        let copy = self.shared.state().agent.cache.read(clock::steady(), item).cloned();
        if copy.is_some() {
            // A caller that reads in a loop must let invalidations in.
            tokio::task::coop::consume_budget().await;
            return Ok(Read { sample: copy, is_strong: true, origin: wire::Origin::Cache });
        }
        match self.ask(Duration::ZERO, |cache| Ok(cache.fetch(item.clone()))).await? {
            Answer::Read(read) => Ok(read),
            Answer::Decided(_) => unreachable!("a fetch is answered by a read"),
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
        let count = writes.len();
        let too_large =
            || invalid("transaction", "too large", "the limits are 10,000 items and 3 MiB").into();
        match self
            .ask(self.patience, |cache| cache.commit(reads, writes).ok_or_else(too_large))
            .await?
        {
            Answer::Decided(Verdict::Committed { versions, .. }) if versions.len() == count => {
                Ok(versions)
            }
            Answer::Decided(Verdict::Conflict(item)) => Err(Error::Conflict { item }),
            Answer::Decided(Verdict::Streamed(item)) => Err(Error::Streamed { item }),
            Answer::Decided(Verdict::Refused(why)) => Err(Error::Refused(why)),
            Answer::Decided(Verdict::Unknown(cause)) => Err(Error::OutcomeUnknown { cause }),
            _ => Err(Error::OutcomeUnknown { cause: super::finder::NONSENSE.to_owned() }),
        }
    }

    fn stop(&self) {
        self.shared.act(|state, now| {
            state.is_closed = true;
            state.agent.leave(now);
        });
    }

    /// Gives the leases back.
    pub async fn close(&self) {
        self.stop();
        self.running.clone().changed().await.ok();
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

impl Drop for Strong {
    fn drop(&mut self) {
        self.stop();
    }
}

//! The cache of one home's strong items: read by its callers, and kept by a task that holds its links.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use driftless_overlay::{
    backbone::{Agent, Answer, Cache},
    model::Sample,
    peer::Input,
    time::Instant,
    wire::RequestId,
};
use tokio::{
    runtime,
    sync::{Notify, OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch},
};

use super::{GroupListener, runner};
use crate::{Error, ItemName, Result, clock, runtime::Locator};

/// The most requests that are unanswered at once. Further callers wait.
const MAX_REQUESTS: usize = 1024;

pub(super) struct Caller {
    pub reply: oneshot::Sender<Result<Answer>>,
    /// How long it will wait for a home that is out of reach.
    pub patience: Duration,
    pub since: Instant,
    _permit: OwnedSemaphorePermit,
}

pub(super) struct State {
    pub agent: Agent,
    pub pipes: runner::Pipes,
    /// What the task's timer is set for.
    pub wakes_at: Instant,
    pub callers: HashMap<RequestId, Caller>,
    pub is_closed: bool,
}

pub(super) struct Shared {
    state: Mutex<State>,
    pub locator: Locator,
    pub inputs: mpsc::Sender<Input>,
    pub runtime: runtime::Handle,
    /// Wakes the task: its deadline has come nearer, or it must end.
    pub stirred: Notify,
}

impl Shared {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }
}

pub(super) struct HomeCache {
    shared: Arc<Shared>,
    requests: Arc<Semaphore>,
    /// Its sender is dropped when the task ends.
    running: watch::Receiver<()>,
}

impl HomeCache {
    pub fn start(locator: Locator, capacity: usize, group: Option<&GroupListener>) -> Self {
        let home = locator.home;
        let state = Mutex::new(State {
            agent: Agent::new(home, rand::random(), capacity),
            pipes: HashMap::new(),
            wakes_at: Instant::NEVER,
            callers: HashMap::new(),
            is_closed: false,
        });
        let ((inputs, queue), runtime) =
            (mpsc::channel(runner::MAX_INPUTS), runtime::Handle::current());
        let shared = Arc::new(Shared { state, locator, inputs, runtime, stirred: Notify::new() });
        group.inspect(|door| door.join_group(home, &shared));
        let (alive, running) = watch::channel(());
        tokio::spawn(runner::run(shared.clone(), queue, alive));
        Self { shared, requests: Arc::new(Semaphore::new(MAX_REQUESTS)), running }
    }

    pub async fn ask(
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

    /// The copy of an item, if it may be read now.
    pub fn copy(&self, item: &ItemName) -> Option<Sample> {
        // The clock is read under the lock, so that no pause comes between it and the copy.
        self.with(|cache| cache.read(clock::steady(), item).cloned())
    }

    /// Acts on the cache in a way that sends nothing.
    pub fn with<T>(&self, act: impl FnOnce(&mut Cache) -> T) -> T {
        act(&mut self.shared.state().agent.cache)
    }

    /// Acts on it in a way that may.
    pub fn act<T>(&self, act: impl FnOnce(&mut Cache, Instant) -> T) -> T {
        self.shared.act(|state, now| act(&mut state.agent.cache, now))
    }

    /// The same for a request that may be dropped unanswered, as that for a lock is.
    pub fn withdraw(&self, id: RequestId, act: impl FnOnce(&mut Cache)) {
        self.shared.act(|state, _| {
            state.callers.remove(&id);
            act(&mut state.agent.cache);
        });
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

impl Drop for HomeCache {
    fn drop(&mut self) {
        self.stop();
    }
}

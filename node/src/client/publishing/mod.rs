//! A client's streamed writes: queued by its callers, each for its home.
//!
//! When a volume turns out to have been claimed, its queued writes move to the new home under the
//! same lock that changes the routes. So an item's writes keep their order.

mod outlet;
mod sender;

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use driftless_overlay::{
    client::Publisher,
    model::Patch,
    wire::{HomeId, Patched, Routes, Write},
};
use tokio::sync::{Notify, oneshot};

use self::{
    outlet::{Outlet, Patcher},
    sender::Sender,
};
use super::Locator;
use crate::{Error, ItemName, Result};

#[derive(Default)]
struct State {
    routes: Routes,
    outlets: BTreeMap<HomeId, Outlet>,
    /// Why a write was passed over, until a caller has been told.
    passed_over: Option<Error>,
    is_closed: bool,
}

struct Shared {
    state: Mutex<State>,
    locator: Locator,
    expect_every: Option<Duration>,
    /// Wakes the callers: something was stored, or has failed.
    progressed: Notify,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }

    /// The outlet for an item, which is started if need be.
    #[inline]
    fn outlet<'a>(self: &Arc<Self>, state: &'a mut State, item: &ItemName) -> &'a mut Outlet {
        let home = state.routes.route(item);
        state.outlets.entry(home).or_insert_with(|| {
            let queued = Arc::<Notify>::default();
            let (shared, locator) = (self.clone(), self.locator.of(home));
            let sender = Sender { shared, locator, queued: queued.clone() };
            Outlet {
                publisher: Publisher::new(rand::random(), self.expect_every),
                outage: None,
                failure: None,
                patchers: HashMap::new(),
                queued,
                task: tokio::spawn(sender.run()).abort_handle(),
            }
        })
    }

    /// Takes up the latest routes, and says whether they were new.
    fn reroute(self: &Arc<Self>) -> bool {
        let (state, routes) = (&mut *self.state(), self.locator.known_homes().routes());
        if routes == state.routes || state.is_closed {
            return false;
        }
        let mut moved = Vec::new();
        for (home, Outlet { publisher, patchers, .. }) in &mut state.outlets {
            let writes = publisher.withdraw(|item| routes.route(item) != *home).into_iter();
            moved.extend(
                writes.map(|(number, item, write)| (item, write, patchers.remove(&number))),
            );
        }
        state.routes = routes;
        for (item, write, patcher) in moved {
            self.outlet(state, &item).push(item, write, patcher);
        }
        self.progressed.notify_waiters();
        true
    }
}

pub(super) struct Publishing {
    shared: Arc<Shared>,
    patience: Duration,
}

impl Publishing {
    pub fn new(locator: Locator, expect_every: Option<Duration>, patience: Duration) -> Self {
        let state =
            Mutex::new(State { routes: locator.known_homes().routes(), ..State::default() });
        let shared = Shared { state, locator, expect_every, progressed: Notify::new() };
        Self { shared: Arc::new(shared), patience }
    }

    /// Tries `attempt` until it gives a result, again after each sign of progress.
    async fn when<T>(&self, mut attempt: impl FnMut(&mut State) -> Result<Option<T>>) -> Result<T> {
        loop {
            let progressed = {
                let mut state = self.shared.state();
                if state.is_closed {
                    return Err(Error::Closed);
                }
                if let Some(result) = attempt(&mut state)? {
                    return Ok(result);
                }
                // Made under the lock, so that no progress is missed.
                self.shared.progressed.notified()
            };
            progressed.await;
        }
    }

    /// Queues a write, once there is room for it.
    async fn queue(&self, item: ItemName, write: Write, patcher: Option<Patcher>) -> Result<()> {
        let mut pending = Some((item, write, patcher));
        self.when(|state| {
            let (item, _, patcher) = pending.as_ref().expect("it is queued once");
            if let Some(error) = state.passed_over.take_if(|_| patcher.is_none()) {
                return Err(error);
            }
            let outlet = self.shared.outlet(state, item);
            match pending.take_if(|_| outlet.takes_more()) {
                Some((item, write, patcher)) => outlet.push(item, write, patcher),
                None => outlet.check(self.patience)?,
            }
            Ok(pending.is_none().then_some(()))
        })
        .await
    }

    /// The usual case of that, which makes no future. It gives the write back if anything is amiss.
    #[inline]
    fn push_at_once(&self, item: ItemName, write: Write) -> Option<(ItemName, Write)> {
        let state = &mut *self.shared.state();
        let is_well = !state.is_closed && state.passed_over.is_none();
        match state.outlets.get_mut(&state.routes.route(&item)) {
            Some(outlet) if is_well && outlet.takes_more() => outlet.push(item, write, None),
            _ => return Some((item, write)),
        }
        None
    }

    #[inline]
    pub async fn push(&self, item: ItemName, write: Write) -> Result<()> {
        if let Some((item, write)) = self.push_at_once(item, write) {
            Box::pin(self.queue(item, write, None)).await?;
        }
        // A caller that publishes in a loop must let the task that sends run too.
        tokio::task::coop::consume_budget().await;
        Ok(())
    }

    /// Queues a patch behind the other writes, and waits until the home has tried it.
    pub async fn patch(&self, item: ItemName, patch: Patch) -> Result<Patched> {
        let (reply, mut outcome) = oneshot::channel();
        self.queue(item.clone(), Write::Patch(Box::new(patch)), Some(reply)).await?;
        let answered = self.when(|state| match outcome.try_recv() {
            Ok(outcome) => Ok(Some(outcome)),
            Err(_) => self.shared.outlet(state, &item).check(self.patience).map(|()| None),
        });
        answered.await.map_err(|error| match error {
            Error::Refused(_) => error,
            _ => Error::OutcomeUnknown { cause: format!("no answer came: {error}") },
        })
    }

    /// Whether every write is stored.
    pub fn is_idle(&self) -> bool {
        self.shared.state().outlets.values().all(Outlet::is_idle)
    }

    /// Waits until every write queued so far is stored.
    pub async fn flush(&self) -> Result<()> {
        self.stored(|_, _| true).await?;
        self.shared.state().passed_over.take().map_or(Ok(()), Err)
    }

    /// The same for a reader, whom only some homes concern, and no write that was refused or passed over.
    pub async fn drain(&self, concerns: impl Fn(&Routes, HomeId) -> bool) -> Result<()> {
        match self.stored(concerns).await {
            Err(Error::Refused(_)) => Ok(()),
            outcome => outcome,
        }
    }

    async fn stored(&self, concerns: impl Fn(&Routes, HomeId) -> bool) -> Result<()> {
        if self.is_idle() {
            return Ok(());
        }
        let (mut counted_by, mut targets) = (None, Vec::new());
        self.when(|State { routes, outlets, .. }| {
            // Writes that have moved are counted again at their new home.
            if counted_by.as_ref() != Some(routes) {
                let owing = outlets
                    .iter_mut()
                    .filter(|(home, it)| !it.is_idle() && concerns(routes, **home));
                targets = owing.map(|(home, outlet)| (*home, outlet.flush())).collect();
                counted_by = Some(routes.clone());
            }
            targets.retain(|(home, target)| outlets[home].publisher.stored() < *target);
            targets.iter().try_for_each(|(home, _)| outlets[home].check(self.patience))?;
            Ok(targets.is_empty().then_some(()))
        })
        .await
    }

    pub fn stop(&self) {
        let mut state = self.shared.state();
        state.is_closed = true;
        state.outlets.values().for_each(|outlet| outlet.task.abort());
        self.shared.progressed.notify_waiters();
    }
}

impl Drop for Publishing {
    fn drop(&mut self) {
        self.stop();
    }
}

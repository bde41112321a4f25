//! Connects a client's callers to the machine that publishes its streamed writes.

use std::time::Duration;

use driftless_overlay::{
    client,
    model::Patch,
    time::Instant,
    wire::{Patched, Write},
};
use tokio::sync::oneshot;

use crate::{
    Error, ItemName, Result,
    runtime::{Caller, Locator, Shared},
    transport::Transport,
};

type Machine = client::Publishing<Caller<Option<Patched>>>;

pub(super) struct Publishing {
    machine: Shared<Machine>,
    locator: Locator,
}

impl Publishing {
    pub fn new(locator: Locator, expect_every: Option<Duration>, patience: Duration) -> Self {
        let machine = Machine::new(rand::random(), expect_every, patience);
        Self { machine: Shared::spawn(machine, locator.clone(), Transport::disconnect), locator }
    }

    async fn call(
        &self,
        call: impl FnOnce(&mut Machine, Instant, Caller<Option<Patched>>),
    ) -> Result<Option<Patched>> {
        let (caller, outcome) = oneshot::channel();
        self.machine.act(|machine, now| {
            machine.cancel(Caller::is_closed);
            call(machine, now, caller);
        });
        outcome.await.map_err(|_| Error::Closed)?.map_err(|failure| self.locator.explain(failure))
    }

    async fn wait_for_room(&self, item: &ItemName, is_patch: bool) -> Result<()> {
        self.call(|it, now, caller| it.wait_for_room(now, item.clone(), is_patch, caller)).await?;
        Ok(())
    }

    /// Queues a write, once there is room for it. The machine's task sends it, so that writes batch.
    #[inline]
    pub async fn push(&self, mut item: ItemName, mut write: Write) -> Result<()> {
        loop {
            match self.machine.with(|machine| machine.push(item, write)) {
                Ok(true) => break self.machine.wake(),
                Ok(false) => break,
                Err(returned) => (item, write) = returned,
            }
            // Boxed, so that the usual case has a small future.
            Box::pin(self.wait_for_room(&item, false)).await?;
        }
        // A caller that publishes in a loop must let the task that sends run too.
        tokio::task::coop::consume_budget().await;
        Ok(())
    }

    /// Queues a patch behind the other writes, and waits until the home has tried it.
    pub async fn patch(&self, item: ItemName, patch: Patch) -> Result<Patched> {
        self.wait_for_room(&item, true).await?;
        let outcome = self.call(|it, now, caller| it.patch(now, item, patch, caller)).await?;
        Ok(outcome.expect("a patch has an outcome"))
    }

    pub fn watch(&self, volume: &str) {
        self.machine.act(|machine, _| machine.watch(volume.to_owned()));
    }

    /// Whether no write waits to be stored.
    pub fn is_idle(&self) -> bool {
        self.machine.with(|machine| machine.is_idle())
    }

    /// Waits until every write queued so far is stored.
    pub async fn flush(&self) -> Result<()> {
        self.call(Machine::flush).await?;
        self.machine.with(Machine::end_flush).map_err(|failure| self.locator.explain(failure))
    }

    /// Waits until the writes queued for the homes of some volumes, or of all, are stored, so that a
    /// read sees them. Unlike `flush`, it ignores refused writes.
    pub async fn drain(&self, volumes: Option<impl IntoIterator<Item = &str>>) -> Result<()> {
        if self.is_idle() {
            return Ok(());
        }
        let volumes = volumes.map(|volumes| volumes.into_iter().map(str::to_owned).collect());
        self.call(|machine, now, caller| machine.drain(now, volumes, caller)).await.map(drop)
    }

    pub async fn close(&self) {
        self.machine.close().await;
    }
}

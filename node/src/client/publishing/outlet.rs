//! The writes that are queued for one home.

use std::{collections::HashMap, sync::Arc, time::Duration};

use driftless_overlay::{
    client::{Publisher, PublisherError},
    wire::{Message, Patched, Write},
};
use tokio::{
    sync::{Notify, oneshot},
    task::AbortHandle,
    time::Instant,
};

use crate::{Error, ItemName, Result};

pub(super) type Patcher = oneshot::Sender<Patched>;

pub(super) struct Outlet {
    pub publisher: Publisher,
    /// Since when the home has been out of reach, and the latest reason.
    pub outage: Option<(Instant, Error)>,
    /// Set when no write can succeed any more.
    pub failure: Option<Error>,
    /// Who waits to hear of each patch, by its number among the writes.
    pub patchers: HashMap<u64, Patcher>,
    /// Wakes the task that sends.
    pub queued: Arc<Notify>,
    pub task: AbortHandle,
}

impl Outlet {
    pub fn is_idle(&self) -> bool {
        self.publisher.stored() == self.publisher.pushed()
    }

    #[inline]
    pub fn takes_more(&self) -> bool {
        self.publisher.has_room() && self.failure.is_none()
    }

    #[inline]
    pub fn push(&mut self, item: ItemName, write: Write, patcher: Option<Patcher>) {
        let number = self.publisher.pushed();
        if self.publisher.sent() == number {
            self.queued.notify_one();
        }
        self.publisher.push(item, write);
        patcher.map(|patcher| self.patchers.insert(number, patcher));
    }

    /// Asks for all its writes to be stored now, and returns how many that is.
    pub fn flush(&mut self) -> u64 {
        self.publisher.flush();
        self.queued.notify_one();
        self.publisher.pushed()
    }

    pub fn receive(&mut self, message: Message) -> Result<(), PublisherError> {
        self.publisher.receive(message)?;
        self.outage = None;
        if let Some((number, outcome)) = self.publisher.take_patched() {
            self.patchers.remove(&number).map(|patcher| patcher.send(outcome));
        }
        Ok(())
    }

    /// Fails if a caller should wait for it no longer.
    pub fn check(&self, patience: Duration) -> Result<()> {
        let outage = self.outage.as_ref().filter(|(since, _)| since.elapsed() >= patience);
        self.failure.as_ref().or(outage.map(|(_, error)| error)).cloned().map_or(Ok(()), Err)
    }
}

//! Runs a home's saves off the driver's thread, one at a time.

use std::future::pending;

use driftless_overlay::{
    items::{Save, SaveError},
    peer::Input,
};
use tokio::task::{JoinHandle, spawn_blocking};

use crate::{
    Error, Result,
    store::{Store, WriteError},
};

type Outcome = (Option<Store>, Result<(), WriteError>);

#[derive(Default)]
pub(crate) struct Saver {
    /// A home with no store drops its saves. During a save, the task has it.
    pub store: Option<Store>,
    task: Option<JoinHandle<Outcome>>,
    is_failing: bool,
}

impl Saver {
    pub(super) fn begin(&mut self, save: Box<Save>, is_last: bool) {
        let mut store = self.store.take();
        self.task = Some(spawn_blocking(move || {
            let outcome = store.as_mut().map_or(Ok(()), |store| store.save(&save, is_last));
            (store, outcome)
        }));
    }

    pub(super) fn is_busy(&self) -> bool {
        self.task.is_some()
    }

    /// Waits for the save under way, or for ever if there is none. It is safe to cancel.
    pub(super) async fn ended(&mut self) -> Result<Input> {
        let describe =
            |WriteError { cause, is_in_doubt }| SaveError { cause: cause.to_string(), is_in_doubt };
        Ok(Input::Saved(self.outcome().await?.map_err(describe)))
    }

    async fn outcome(&mut self) -> Result<Result<(), WriteError>> {
        let Some(task) = &mut self.task else { return pending().await };
        let joined = task.await;
        self.task = None;
        let (store, outcome) = joined.map_err(|_| Error::Closed)?;
        self.store = store;
        match (std::mem::replace(&mut self.is_failing, outcome.is_err()), &outcome) {
            (false, Err(it)) => {
                tracing::error!("refusing writes until the store takes them: {}", it.cause)
            }
            (true, Ok(())) => tracing::warn!("the store takes writes again"),
            _ => {}
        }
        Ok(outcome)
    }

    /// Lets a standby take the store over.
    pub(super) async fn release(&mut self) {
        if let Some(mut store) = self.store.take() {
            spawn_blocking(move || store.release()).await.ok();
        }
    }

    /// Gives the store back, once no save is under way.
    pub(super) async fn into_store(mut self) -> Result<Option<Store>> {
        if self.is_busy() {
            self.ended().await?;
        }
        Ok(self.store)
    }

    /// Makes the last save of a run.
    pub(super) async fn finish(&mut self, save: Save) -> Result<()> {
        self.begin(Box::new(save), true);
        match (self.outcome().await?, &self.store) {
            (Err(failure), Some(store)) => Err(store.storage.error(failure.cause)),
            _ => Ok(()),
        }
    }
}

//! A client's writes: queued by its callers, and sent by a task that reconnects for as long as
//! the client lives.

use std::{
    collections::HashMap,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use driftless_overlay::{
    model::Patch,
    tree::{Publisher, PublisherError},
    wire::{HomeId, Message, Patched, Write},
};
use tokio::{
    sync::{Notify, oneshot},
    task::AbortHandle,
    time::{Instant, sleep, timeout},
};

use super::finder::{ANSWER_WITHIN, Finder, NONSENSE};
use crate::{
    Error, ItemName, Result,
    transport::{Link, LinkReader, LinkWriter},
};

/// The pause between attempts to reach the home.
const PAUSE: Duration = Duration::from_millis(200);

struct State {
    publisher: Publisher,
    /// Since when the home has been out of reach, and the latest reason.
    outage: Option<(Instant, Error)>,
    /// Set when no write can succeed any more.
    failure: Option<Error>,
    /// A strong item that was published, until a caller has been told.
    passed_over: Option<ItemName>,
    /// Who waits to hear of each patch, by its number among the writes.
    patchers: HashMap<u64, oneshot::Sender<Patched>>,
}

struct Shared {
    state: Mutex<State>,
    /// Wakes the task: there is something to send.
    queued: Notify,
    /// Wakes the callers: something was stored, or has failed.
    progressed: Notify,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }
}

pub(super) struct Publishing {
    shared: Arc<Shared>,
    task: AbortHandle,
    patience: Duration,
}

impl Publishing {
    pub fn start(finder: Finder, expect_every: Option<Duration>, patience: Duration) -> Self {
        let state = State {
            publisher: Publisher::new(rand::random(), expect_every),
            outage: None,
            failure: None,
            passed_over: None,
            patchers: HashMap::new(),
        };
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            queued: Notify::new(),
            progressed: Notify::new(),
        });
        let task = tokio::spawn(run(finder, shared.clone())).abort_handle();
        Self { shared, task, patience }
    }

    /// Tries `attempt` until it gives a result, again after each sign of progress.
    async fn when<T>(&self, mut attempt: impl FnMut(&mut State) -> Option<T>) -> Result<T> {
        loop {
            let progressed = {
                let mut state = self.shared.state();
                if let Some(failure) = &state.failure {
                    return Err(failure.clone());
                }
                if let Some(result) = attempt(&mut state) {
                    return Ok(result);
                }
                if let Some((since, error)) = &state.outage
                    && since.elapsed() >= self.patience
                {
                    return Err(error.clone());
                }
                // Made under the lock, so that no progress is missed.
                self.shared.progressed.notified()
            };
            progressed.await;
        }
    }

    /// Queues a write, once there is room for it.
    pub async fn push(&self, item: ItemName, write: Write) -> Result<()> {
        let mut pending = Some((item, write));
        let was_idle = self
            .when(|State { publisher, passed_over, .. }| {
                if let Some(item) = passed_over.take() {
                    return Some(Err(Error::Strong { item }));
                }
                let (item, write) = pending.take_if(|_| publisher.has_room())?;
                let was_idle = publisher.sent() == publisher.pushed();
                publisher.push(item, write);
                Some(Ok(was_idle))
            })
            .await??;
        if was_idle {
            self.shared.queued.notify_one();
        }
        // A caller that publishes in a loop must let the task that sends run too.
        tokio::task::coop::consume_budget().await;
        Ok(())
    }

    /// Queues a patch behind the other writes, and waits until the home has tried it.
    pub async fn patch(&self, item: ItemName, patch: Patch) -> Result<Patched> {
        let (reply, mut outcome) = oneshot::channel();
        let mut pending = Some((item, Write::Patch(Box::new(patch)), reply));
        self.when(|State { publisher, patchers, .. }| {
            let (item, write, reply) = pending.take_if(|_| publisher.has_room())?;
            patchers.insert(publisher.pushed(), reply);
            publisher.push(item, write);
            Some(())
        })
        .await?;
        self.shared.queued.notify_one();
        self.when(|_| outcome.try_recv().ok()).await.map_err(|error| match error {
            Error::Refused(_) => error,
            _ => Error::OutcomeUnknown { cause: format!("no answer came: {error}") },
        })
    }

    /// Whether every write is stored.
    pub fn is_idle(&self) -> bool {
        let publisher = &self.shared.state().publisher;
        publisher.stored() == publisher.pushed()
    }

    /// Waits until every write queued so far is stored.
    pub async fn flush(&self) -> Result<()> {
        self.stored().await?;
        self.shared.state().passed_over.take().map_or(Ok(()), |item| Err(Error::Strong { item }))
    }

    /// The same for a reader, whom writes that were refused or passed over do not concern.
    pub async fn drain(&self) -> Result<()> {
        match self.stored().await {
            Err(Error::Refused(_)) => Ok(()),
            outcome => outcome,
        }
    }

    async fn stored(&self) -> Result<()> {
        let target = {
            let publisher = &mut self.shared.state().publisher;
            if publisher.stored() == publisher.pushed() {
                return Ok(());
            }
            publisher.flush();
            publisher.pushed()
        };
        self.shared.queued.notify_one();
        self.when(|state| (state.publisher.stored() >= target).then_some(())).await
    }

    pub fn stop(&self) {
        self.task.abort();
        self.shared.state().failure.get_or_insert(Error::Closed);
        self.shared.progressed.notify_waiters();
    }
}

impl Drop for Publishing {
    fn drop(&mut self) {
        self.stop();
    }
}

async fn run(finder: Finder, shared: Arc<Shared>) {
    loop {
        let error = match finder.link().await {
            Ok(link) => converse(link, &finder, &shared).await,
            Err(error) => error,
        };
        let is_final = matches!(error, Error::Refused(_));
        {
            let mut state = shared.state();
            let is_owed = state.publisher.stored() < state.publisher.pushed();
            if state.outage.is_none() && is_owed && !is_final {
                tracing::warn!("lost the home; writes are kept until it is back");
            }
            state.failure = state.failure.take().or(is_final.then(|| error.clone()));
            let since = state.outage.as_ref().map_or_else(Instant::now, |(since, _)| *since);
            state.outage = Some((since, error));
        }
        shared.progressed.notify_waiters();
        if is_final {
            return;
        }
        sleep(PAUSE).await;
    }
}

/// Uses a link until it fails, and says why it did.
async fn converse(link: Link, finder: &Finder, shared: &Shared) -> Error {
    // Before anything is read, since it resets what an acknowledgement may say.
    let greeting = shared.state().publisher.greet(HomeId::FOUNDER);
    let sending = pin!(send(link.writer, greeting, shared));
    let cause = tokio::select! {
        biased;
        outcome = receive(link.reader, shared) => match outcome {
            Ended::Refused(why) => return Error::Refused(why),
            Ended::Broken(cause) => cause,
            Ended::Silent => {
                finder.transport.disconnect(link.connection);
                "no answer".to_owned()
            }
        },
        Err(error) = sending => error.to_string(),
    };
    finder.unreachable(cause)
}

async fn send(mut writer: LinkWriter, greeting: Message, shared: &Shared) -> std::io::Result<()> {
    writer.send(&greeting).await?;
    loop {
        let message = shared.state().publisher.poll();
        match message {
            Some(message) => writer.send(&message).await?,
            None => shared.queued.notified().await,
        }
    }
}

enum Ended {
    Refused(String),
    Broken(String),
    Silent,
}

async fn receive(mut reader: LinkReader, shared: &Shared) -> Ended {
    let mut is_accepted = false;
    loop {
        let message = match timeout(ANSWER_WITHIN, reader.recv()).await {
            Ok(Ok(Message::Beat)) => continue,
            Ok(Ok(message)) => message,
            Ok(Err(error)) => return Ended::Broken(error.to_string()),
            Err(_) => return Ended::Silent,
        };
        let mut state = shared.state();
        match state.publisher.receive(message) {
            Ok(()) => (state.outage, is_accepted) = (None, true),
            Err(PublisherError::Refused(why)) if is_accepted => return Ended::Refused(why),
            Err(PublisherError::Refused(why)) => return Ended::Broken(why),
            Err(PublisherError::Strong(item)) => _ = state.passed_over.get_or_insert(item),
            Err(PublisherError::Malformed) => return Ended::Broken(NONSENSE.to_owned()),
        }
        if let Some((number, outcome)) = state.publisher.take_patched() {
            state.patchers.remove(&number).map(|patcher| patcher.send(outcome));
        }
        drop(state);
        shared.progressed.notify_waiters();
        shared.queued.notify_one();
    }
}

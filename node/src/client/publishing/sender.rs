//! The task that sends one home its writes, and reconnects for as long as the client lives.

use std::{pin::pin, sync::Arc, time::Duration};

use driftless_overlay::{
    client::PublisherError,
    wire::{Incoming, Message},
};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};

use super::{Outlet, Shared};
use crate::{
    Error,
    runtime::locator::{ANSWER_WITHIN, Locator, NONSENSE},
    transport::{Cause, Link, LinkReader, LinkWriter},
};

/// The pause between attempts to reach the home.
const PAUSE: Duration = Duration::from_millis(200);

pub(super) struct Sender {
    pub shared: Arc<Shared>,
    pub locator: Locator,
    /// Wakes it: there is something to send.
    pub queued: Arc<Notify>,
}

enum Ended {
    Refused(String),
    Broken(Cause),
    Silent,
}

impl Sender {
    fn with_outlet<T>(&self, act: impl FnOnce(&mut Outlet) -> T) -> T {
        act(self.shared.state().outlets.get_mut(&self.locator.home).expect("it outlives its task"))
    }

    pub async fn run(self) {
        loop {
            let error = match self.locator.link().await {
                Ok(link) => self.converse(link).await,
                Err(error) => error,
            };
            let is_final = matches!(error, Error::Refused(_));
            if self.shared.reroute() && !is_final {
                continue;
            }
            self.with_outlet(|outlet| {
                if outlet.outage.is_none() && !outlet.is_idle() && !is_final {
                    tracing::warn!("lost the home; writes are kept until it is back");
                }
                outlet.failure = outlet.failure.take().or(is_final.then(|| error.clone()));
                let since = outlet.outage.as_ref().map_or_else(Instant::now, |(since, _)| *since);
                outlet.outage = Some((since, error));
            });
            self.shared.progressed.notify_waiters();
            if is_final {
                return;
            }
            sleep(PAUSE).await;
        }
    }

    /// Uses a link until it fails, and says why it did.
    async fn converse(&self, link: Link) -> Error {
        // Before anything is read, since it resets what an acknowledgement may say.
        let greeting = self.with_outlet(|outlet| outlet.publisher.greet(self.locator.home));
        let sending = pin!(self.send(link.writer, greeting));
        let cause = tokio::select! {
            biased;
            outcome = self.receive(link.reader) => match outcome {
                Ended::Refused(why) => return Error::Refused(why),
                Ended::Broken(cause) => cause,
                Ended::Silent => {
                    self.locator.transport.disconnect(link.connection);
                    "no answer".into()
                }
            },
            Err(error) = sending => error.into(),
        };
        self.locator.unreachable(cause)
    }

    async fn send(&self, mut writer: LinkWriter, greeting: Message) -> std::io::Result<()> {
        writer.send(&greeting).await?;
        loop {
            match self.with_outlet(|outlet| outlet.publisher.poll()) {
                Some(message) => writer.send(&message).await?,
                None => self.queued.notified().await,
            }
        }
    }

    async fn receive(&self, mut reader: LinkReader) -> Ended {
        let mut is_accepted = false;
        loop {
            let message = match timeout(ANSWER_WITHIN, reader.recv()).await {
                Ok(Ok(Incoming::Deliver(Message::Beat))) => continue,
                Ok(Ok(Incoming::Deliver(message))) => message,
                Ok(Ok(Incoming::Answer(_))) => return Ended::Broken(NONSENSE.into()),
                Ok(Err(error)) => return Ended::Broken(error.into()),
                Err(_) => return Ended::Silent,
            };
            match self.with_outlet(|outlet| outlet.receive(message)) {
                Ok(()) => is_accepted = true,
                Err(PublisherError::Refused(why)) if is_accepted => return Ended::Refused(why),
                Err(PublisherError::Refused(why)) => return Ended::Broken(why.into()),
                Err(PublisherError::Strong(item)) => {
                    self.shared.state().passed_over.get_or_insert(Error::Strong { item });
                }
                Err(PublisherError::Forbidden(item)) => {
                    let volume = item.volume().to_owned();
                    self.shared.state().passed_over.get_or_insert(Error::Forbidden { volume });
                }
                Err(PublisherError::Moved) => {
                    return Ended::Broken("it is not the home".into());
                }
                Err(PublisherError::Malformed) => return Ended::Broken(NONSENSE.into()),
            }
            self.shared.progressed.notify_waiters();
            self.queued.notify_one();
        }
    }
}

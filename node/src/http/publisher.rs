//! Publishes for many requests at once, and tells each what became of its own write.
//!
//! A client reports on all its writes together, and goes on resending those that have failed to
//! arrive. So streamed writes go in batches through a client of their own, which is dropped after a
//! failure.

use tokio::sync::{mpsc, oneshot};

use crate::{Client, ClientBuilder, Error, ItemName, Result, Value, limits};

struct Write {
    item: ItemName,
    /// `None` deletes.
    value: Option<Value>,
    reply: oneshot::Sender<Result<()>>,
}

pub(super) struct Publisher(mpsc::Sender<Write>);

impl Publisher {
    pub fn start(settings: ClientBuilder) -> Self {
        let (writes, queue) = mpsc::channel(limits::MAX_PUBLISH_BATCH);
        tokio::spawn(run(settings, queue));
        Self(writes)
    }

    /// Returns once the home has stored the write.
    pub async fn write(&self, item: ItemName, value: Option<Value>) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.0.send(Write { item, value, reply }).await.map_err(|_| Error::Closed)?;
        outcome.await.map_err(|_| Error::Closed)?
    }
}

async fn run(settings: ClientBuilder, mut queue: mpsc::Receiver<Write>) {
    let (mut batch, mut kept) = (Vec::new(), None);
    while queue.recv_many(&mut batch, limits::MAX_PUBLISH_BATCH).await > 0 {
        let outcome = async {
            let client = match kept.take() {
                Some(client) => client,
                None => settings.clone().connect().await?,
            };
            // The home names only the first volume that it forbids, so the rest are written again.
            while let Err(error) = store(&client, &mut batch).await {
                let Error::Forbidden { volume } = &error else { return Err(error) };
                let refused = batch.extract_if(.., |write| write.item.volume() == volume);
                refused.for_each(|write| _ = write.reply.send(Err(error.clone())));
            }
            kept = Some(client);
            Ok(())
        };
        let outcome = outcome.await;
        batch.drain(..).for_each(|write| _ = write.reply.send(outcome.clone()));
    }
}

/// Stores a batch. The writes that cannot be made are answered, and taken out of it.
async fn store(client: &Client, batch: &mut Vec<Write>) -> Result<()> {
    // The home would skip writes to strong items too, but it names only the first.
    let refusals = futures::future::join_all(batch.iter().map(|write| refusal(client, write)));
    let refusals = refusals.await;
    for (write, refusal) in std::mem::take(batch).into_iter().zip(refusals) {
        match refusal {
            Some(error) => _ = write.reply.send(Err(error)),
            None => batch.push(write),
        }
    }
    let stored = async {
        for Write { item, value, .. } in &*batch {
            match value {
                Some(value) => client.publish(item, value.clone()).await?,
                None => _ = client.delete(item).await?,
            }
        }
        client.flush().await
    };
    stored.await.map_err(|error| match error {
        Error::Unreachable { cause, .. } => Error::OutcomeUnknown { cause },
        Error::Strong { item } => {
            Error::OutcomeUnknown { cause: format!("{item:?} became a strong item meanwhile") }
        }
        other => other,
    })
}

/// Why a write cannot be published, if it cannot: above all, that its item is strong.
async fn refusal(client: &Client, write: &Write) -> Option<Error> {
    write.value.as_ref()?;
    match client.begin().get(&write.item).await {
        Ok(None) | Err(Error::Streamed { .. }) => None,
        Ok(Some(_)) => Some(Error::Strong { item: write.item.clone() }),
        Err(error) => Some(error),
    }
}

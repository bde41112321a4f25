//! A link's own task, which moves its messages to and from the driver.
//!
//! The driver never waits for a link. It appends frames to a buffer, and the task writes whatever
//! has gathered there in one go.

use std::{
    io, mem,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use driftless_overlay::{
    link::{self, LinkId},
    peer::Input,
    wire::{self, Incoming, Message, Rejection},
};
use tokio::sync::{Notify, mpsc, oneshot};

use crate::transport::{Link, LinkReader, LinkWriter, Transport};

/// A link is closed when this much waits for it. Updates never come near it, since the peer holds
/// them back in a backlog of its own: only a guest that asks and does not read does.
const MAX_UNSENT_BYTES: usize = 32 << 20;

/// A buffer that has grown past this is given back once it is written.
const KEPT_BUFFER_BYTES: usize = 256 << 10;

/// How long a closed link may take to write what is left.
const LINGER: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Unsent {
    frames: Vec<u8>,
    receipts: usize,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    unsent: Mutex<Unsent>,
    changed: Notify,
}

impl Shared {
    fn unsent(&self) -> MutexGuard<'_, Unsent> {
        self.unsent.lock().expect("nothing panics under this lock")
    }

    /// Queues a message, and says whether the link is still within its limit.
    fn send(&self, message: &Message, receipt: bool) -> bool {
        let mut unsent = self.unsent();
        wire::encode(message, &mut unsent.frames);
        unsent.receipts += usize::from(receipt);
        let is_within_limit = unsent.frames.len() <= MAX_UNSENT_BYTES;
        drop(unsent);
        self.changed.notify_one();
        is_within_limit
    }

    fn close(&self) {
        self.unsent().is_closed = true;
        self.changed.notify_one();
    }
}

/// The driver's end. Dropping it closes the link.
pub(crate) struct Pipe {
    shared: Arc<Shared>,
    abort: oneshot::Sender<()>,
}

/// The task's end.
pub(crate) struct Pump {
    id: LinkId,
    shared: Arc<Shared>,
    ended: oneshot::Receiver<()>,
    inputs: mpsc::Sender<Input>,
}

pub(crate) fn pipe(id: LinkId, inputs: mpsc::Sender<Input>) -> (Pipe, Pump) {
    let (shared, (abort, ended)) = (Arc::<Shared>::default(), oneshot::channel());
    (Pipe { shared: shared.clone(), abort }, Pump { id, shared, ended, inputs })
}

impl Pipe {
    /// Queues a message, and says whether the link is still within its limit.
    pub fn send(&self, message: &Message, receipt: bool) -> bool {
        self.shared.send(message, receipt)
    }

    /// Closes the link's whole connection.
    pub fn abort(self) {
        self.abort.send(()).ok();
    }
}

impl Pump {
    pub async fn open(self, transport: Transport, target: wire::Target) {
        match transport.open(&target).await {
            Ok(link) => {
                self.inputs
                    .send(Input::Link(self.id, link::Event::Opened(link.peer.clone())))
                    .await
                    .ok();
                self.run(link, transport).await;
            }
            Err(cause) => {
                tracing::debug!(?target, %cause, "cannot open a link");
                self.inputs
                    .send(Input::Link(self.id, link::Event::Closed(String::new())))
                    .await
                    .ok();
            }
        }
    }

    pub async fn run(self, link: Link, transport: Transport) {
        let Self { id, shared, ended, inputs } = self;
        let mut reader = link.reader;
        let mut writing = pin!(write(id, link.writer, &shared, &inputs));
        let failure = tokio::select! {
            biased;
            ending = ended => {
                if ending.is_ok() {
                    return transport.disconnect(link.connection);
                }
                shared.close();
                tokio::time::timeout(LINGER, writing).await.ok();
                return;
            }
            failure = &mut writing => failure.err(),
            failure = read(id, &mut reader, &shared, &inputs) => failure.err(),
        };
        inputs.send(Input::Link(id, link::Event::Closed(String::new()))).await.ok();
        let peer = crate::PeerId(link.peer);
        match failure {
            Some(error) if error.kind() == io::ErrorKind::InvalidData => {
                tracing::warn!(%peer, "closing a link that sent {error}");
            }
            Some(error) if error.kind() == io::ErrorKind::QuotaExceeded => {
                tracing::info!(%peer, "closing a link that is past its rate");
                wire::encode(&Message::Rejected(Rejection::TooFast), &mut shared.unsent().frames);
                shared.close();
                tokio::time::timeout(LINGER, writing).await.ok();
            }
            _ => {}
        }
    }
}

async fn read(
    id: LinkId,
    reader: &mut LinkReader,
    shared: &Shared,
    inputs: &mpsc::Sender<Input>,
) -> io::Result<()> {
    loop {
        let goes_on = match reader.recv().await? {
            Incoming::Deliver(message) => {
                inputs.send(Input::Link(id, link::Event::Received(message))).await.is_ok()
            }
            Incoming::Answer(answer) => shared.send(&answer, false),
        };
        if !goes_on {
            return Ok(());
        }
    }
}

async fn write(
    id: LinkId,
    mut writer: LinkWriter,
    shared: &Shared,
    inputs: &mpsc::Sender<Input>,
) -> io::Result<()> {
    let mut frames = Vec::new();
    loop {
        shared.changed.notified().await;
        let (receipts, is_closed) = {
            let mut unsent = shared.unsent();
            mem::swap(&mut frames, &mut unsent.frames);
            (mem::take(&mut unsent.receipts), unsent.is_closed)
        };
        writer.send_frames(&frames).await?;
        if is_closed {
            return writer.close().await;
        }
        frames.clear();
        frames.shrink_to(KEPT_BUFFER_BYTES);
        for _ in 0..receipts {
            inputs.send(Input::Link(id, link::Event::Drained)).await.ok();
        }
    }
}

//! `GET /v1/subscribe`: server-sent events, each a line of `sub --json`.
//!
//! An event is taken from the subscription only when the connection can take it. So what waits for a
//! slow reader is the subscription's own backlog, and past that it is told that it is stale and skips
//! to the newest values, as any subscriber is.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    body::Body,
    http::{HeaderName, Uri, header},
    response::IntoResponse,
};
use futures::{StreamExt, stream};
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use super::{
    Shared, State,
    guard::TOKEN_PARAMETER,
    problem::{Answer, Problem},
    request::Parameters,
};
use crate::{Event, Subscription, records::EventWriter};

pub(super) const MAX_STREAMS: usize = 4096;
const MAX_SELECTORS: usize = 256;

/// A refusal comes as the first event. It is waited for this long, so that it can be a status.
const REFUSAL_WITHIN: Duration = Duration::from_secs(5);

/// A calm stream has a comment this often, so that proxies keep it and a dead reader is noticed.
const CALM: Duration = Duration::from_secs(15);
const COMMENT: &[u8] = b":\n\n";

/// Events that are waiting go out together, up to about this much.
const CHUNK_BYTES: usize = 16 << 10;

const HEADERS: [(HeaderName, &str); 2] = [
    (header::CONTENT_TYPE, "text/event-stream"),
    // Or nginx holds events back until its buffer is full.
    (HeaderName::from_static("x-accel-buffering"), "no"),
];

struct Events {
    subscription: Subscription,
    writer: EventWriter,
    is_live: bool,
    shared: Arc<Shared>,
    _seat: OwnedSemaphorePermit,
}

pub(super) async fn subscribe(shared: State, uri: Uri) -> Answer {
    let parameters = Parameters::of(&uri, &["select", "tolerance", TOKEN_PARAMETER])?;
    if !(1..=MAX_SELECTORS).contains(&parameters.all("select").count()) {
        return Err(Problem::invalid("give from 1 to 256 selectors, as in ?select=stocks/*"));
    }
    let tolerance = parameters.one("tolerance")?.unwrap_or("0");
    let _seat = shared.streams.clone().try_acquire_owned();
    let _seat = _seat.map_err(|_| Problem::busy("the gateway has 4,096 event streams already"))?;
    let subscription =
        shared.client().await?.subscribe_all(parameters.all("select"), tolerance).await?;
    let writer = EventWriter::new(shared.client().await?.peer_id(), true);
    let mut events = Events { subscription, writer, is_live: false, shared: shared.0, _seat };

    let first = events.next_chunk(REFUSAL_WITHIN).await?;
    let mut running = events.shared.running.clone();
    // After an error the stream ends, and a reader that comes back gets it as a status.
    let rest = stream::unfold(events, async |mut events| {
        Some((events.next_chunk(CALM).await.ok()?, events))
    });
    let chunks =
        stream::iter([first]).chain(rest).take_until(async move { running.changed().await });
    Ok((HEADERS, Body::from_stream(chunks.map(Ok::<_, Infallible>))).into_response())
}

impl Events {
    async fn next_chunk(&mut self, within: Duration) -> crate::Result<Vec<u8>> {
        let Ok(first) = timeout(within, self.subscription.recv()).await else {
            return Ok(COMMENT.to_vec());
        };
        let mut chunk = Vec::new();
        self.write(&first?, &mut chunk);
        while chunk.len() < CHUNK_BYTES
            && let Some(event) = self.subscription.try_recv()?
        {
            self.write(&event, &mut chunk);
        }
        Ok(chunk)
    }

    fn write(&mut self, event: &Event, chunk: &mut Vec<u8>) {
        self.shared.metrics.count_event(event, self.is_live);
        if let Event::Live { .. } | Event::Stale { .. } = event {
            self.is_live = matches!(event, Event::Live { .. });
        }
        chunk.extend_from_slice(b"data: ");
        self.writer.write(event, chunk);
        chunk.push(b'\n');
    }
}

//! `GET /v1/subscribe`: server-sent events, each a subscriber's event as JSON.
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
    access::TOKEN_PARAMETER,
    problem::{Answer, Problem},
    request::Parameters,
};
use crate::{Event, Subscription, limits, render::EventWriter};

const COMMENT: &[u8] = b":\n\n";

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
    _permit: OwnedSemaphorePermit,
}

pub(super) async fn subscribe(shared: State, uri: Uri) -> Answer {
    let parameters = Parameters::of(&uri, &["select", "tolerance", TOKEN_PARAMETER])?;
    if !(1..=limits::MAX_STREAM_SELECTORS).contains(&parameters.all("select").count()) {
        return Err(Problem::invalid("give from 1 to 256 selectors, as in ?select=stocks/*"));
    }
    let tolerance = parameters.one("tolerance")?.unwrap_or("0");
    let busy = |_| Problem::busy("the gateway has 4,096 event streams already");
    let _permit = shared.streams.clone().try_acquire_owned().map_err(busy)?;
    let client = shared.client().await?;
    let subscription = client.subscribe_all(parameters.all("select"), tolerance).await?;
    let writer = EventWriter::new(client.peer_id(), true);
    let mut events = Events { subscription, writer, is_live: false, shared: shared.0, _permit };

    let first = events.next_chunk(limits::STREAM_REFUSAL_WITHIN).await?;
    let mut running = events.shared.running.clone();
    // After an error the stream ends, and a reader that comes back gets it as a status.
    let rest = stream::unfold(events, async |mut events| {
        Some((events.next_chunk(limits::STREAM_KEEP_ALIVE_EVERY).await.ok()?, events))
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
        while chunk.len() < limits::STREAM_CHUNK_BYTES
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

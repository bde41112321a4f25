//! The task that connects a cache to its home, whenever the cache has anything to ask.

use std::{convert::Infallible, io, mem, sync::Arc, time::Duration};

use driftless_overlay::wire::{self, Ask, HomeId, Message};
use tokio::{
    sync::watch,
    time::{Instant, sleep, timeout, timeout_at},
};

use super::{Shared, State};
use crate::{
    Error,
    client::finder::{ANSWER_WITHIN, Finder, NONSENSE},
    driver::clock,
    transport::{Cause, Link, LinkReader, LinkWriter},
};

/// The pause between attempts to reach the home.
const PAUSE: Duration = Duration::from_millis(50);

/// A commit may rightly wait out a lease, so a home that owes an answer is asked for signs of life.
const BEAT_EVERY: Duration = Duration::from_secs(1);

/// How long the home has to take the leases back.
const GOODBYE_WITHIN: Duration = Duration::from_secs(1);

/// Messages that are waiting are written together, up to about this size.
const WRITE_BYTES: usize = 64 << 10;

/// What is known of the home's health.
struct Contact {
    /// When it last answered.
    last: Instant,
    /// Whether the latest link was of use, so that its end is no sign that the next will fail.
    has_served: bool,
}

pub(super) async fn run(finder: Finder, shared: Arc<Shared>, _alive: watch::Sender<()>) {
    let mut contact = Contact { last: Instant::now(), has_served: false };
    loop {
        if shared.state().is_closed {
            return shared.state().give_up(|_| true, &Error::Closed);
        }
        if !shared.state().cache.is_busy() {
            shared.stirred.notified().await;
            continue;
        }
        let error = match finder.link().await {
            Ok(link) => finder.unreachable(converse(link, &finder, &shared, &mut contact).await),
            Err(error) => error,
        };
        shared.state().cache.disconnect();
        if !mem::take(&mut contact.has_served) && !shared.state().is_closed {
            shared
                .state()
                .give_up(|it| it.since.max(contact.last).elapsed() >= it.patience, &error);
            sleep(PAUSE).await;
        }
    }
}

impl State {
    fn give_up(&mut self, is_over: impl Fn(&super::Caller) -> bool, error: &Error) {
        for (id, caller) in self.callers.extract_if(|_, it| is_over(it) || it.reply.is_closed()) {
            let error = match self.cache.abandon(id) {
                true => Error::OutcomeUnknown { cause: format!("no answer came: {error}") },
                false => error.clone(),
            };
            caller.reply.send(Err(error)).ok();
        }
    }
}

/// Uses a link until it fails or the client closes.
async fn converse(
    mut link: Link,
    finder: &Finder,
    shared: &Shared,
    contact: &mut Contact,
) -> Cause {
    let (session, attempt) = shared.state().cache.greet();
    let hello = Message::Hello { home: HomeId::FOUNDER, session, attempt };
    tokio::select! {
        biased;
        Err(cause) = receive(&mut link.reader, shared, contact) => {
            finder.transport.avoid(link.connection);
            return cause;
        }
        sent = send(&mut link.writer, hello, shared) => if let Err(error) = sent {
            return error.to_string();
        },
    }
    shared.state().cache.disconnect();
    let goodbye = async {
        link.writer.send(&Message::Ask(Box::new(Ask::Goodbye))).await?;
        // The home closes the link once it has read that.
        while link.reader.recv().await.is_ok() {}
        io::Result::Ok(())
    };
    timeout(GOODBYE_WITHIN, goodbye).await.ok();
    Error::Closed.to_string()
}

/// Sends what the cache has to say, until the client closes.
async fn send(writer: &mut LinkWriter, hello: Message, shared: &Shared) -> io::Result<()> {
    writer.send(&hello).await?;
    let mut beat_at = Instant::now() + BEAT_EVERY;
    loop {
        let mut frames = Vec::new();
        let is_busy = {
            let mut state = shared.state();
            if state.is_closed {
                return Ok(());
            }
            while frames.len() < WRITE_BYTES
                && let Some(ask) = state.cache.poll(clock::steady())
            {
                wire::encode(&Message::Ask(Box::new(ask)), &mut frames);
            }
            state.cache.is_busy()
        };
        if is_busy && Instant::now() >= beat_at {
            beat_at = Instant::now() + BEAT_EVERY;
            wire::encode(&Message::Beat, &mut frames);
        }
        if !frames.is_empty() {
            writer.send_frames(&frames).await?;
        } else if is_busy {
            timeout_at(beat_at, shared.stirred.notified()).await.ok();
        } else {
            shared.stirred.notified().await;
        }
    }
}

async fn receive(
    reader: &mut LinkReader,
    shared: &Shared,
    contact: &mut Contact,
) -> Result<Infallible, Cause> {
    loop {
        let Ok(message) = timeout(ANSWER_WITHIN, reader.recv()).await else {
            let is_overdue = |caller: &super::Caller| caller.since.elapsed() >= ANSWER_WITHIN;
            if shared.state().callers.values().any(is_overdue) {
                contact.has_served = false;
                return Err("no answer".to_owned());
            }
            continue;
        };
        let reply = match message.map_err(|error| error.to_string())? {
            Message::Reply(reply) => *reply,
            Message::Beat => {
                *contact = Contact { last: Instant::now(), has_served: true };
                continue;
            }
            Message::Unable(why) => return Err(why),
            _ => return Err(NONSENSE.to_owned()),
        };
        let is_answer = matches!(reply, wire::Reply::Fetched { .. } | wire::Reply::Decided { .. });
        let mut state = shared.state();
        if state.cache.receive(reply).is_err() {
            contact.has_served = false;
            return Err(NONSENSE.to_owned());
        }
        while let Some((id, answer)) = state.cache.answer() {
            state.callers.remove(&id).map(|caller| caller.reply.send(Ok(answer)));
        }
        if is_answer {
            *contact = Contact { last: Instant::now(), has_served: true };
        }
        if state.cache.has_unsent() {
            shared.stirred.notify_one();
        }
    }
}

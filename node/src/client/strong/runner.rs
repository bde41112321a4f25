//! Runs a cache's agent on tokio: opens its links, feeds it what they bring, and wakes it on time.
//!
//! Whoever gives the agent an input carries out what comes of it, under the same lock. So a request
//! goes from its caller straight to its link's buffer.

use std::{collections::HashMap, pin::pin, sync::Arc};

use driftless_overlay::{
    backbone::{Action, Towards},
    link::{self, LinkId},
    peer::Input,
    time::Instant,
    wire::Message,
};
use libp2p::swarm::ConnectionId;
use tokio::sync::{mpsc, watch};

use super::cache::{Caller, Shared, State};
use crate::{
    Error, clock,
    runtime::pipe::{Pipe, Pump, pipe},
    transport::{Cause, Link},
};

/// The most messages that wait for the agent. A full queue stops the links from reading.
pub(super) const MAX_INPUTS: usize = 64;

/// Each open link, and its connection once it has one.
pub(super) type Pipes = HashMap<LinkId, (Pipe, Option<ConnectionId>)>;

pub(super) async fn run(
    shared: Arc<Shared>,
    mut queue: mpsc::Receiver<Input>,
    _alive: watch::Sender<()>,
) {
    let mut timer = pin!(tokio::time::sleep_until(clock::timer_for(Instant::NEVER)));
    let mut inputs = Vec::with_capacity(MAX_INPUTS);
    loop {
        {
            let (mut state, now) = (shared.state(), clock::steady());
            for input in inputs.drain(..) {
                match input {
                    Input::Link(link, link::Event::Received(message)) => {
                        state.agent.receive(now, link, message)
                    }
                    Input::Link(link, link::Event::Closed(_)) => {
                        state.agent.closed(now, link, "it closed the link".into())
                    }
                    _ => {}
                }
            }
            shared.settle(&mut state);
            if state.agent.has_left() {
                return state.give_up(|_| true, &Error::Closed);
            }
            // A timer that is early costs one idle turn, which is less than moving it each time.
            if state.agent.deadline() < state.wakes_at || state.wakes_at <= now {
                state.wakes_at = state.agent.deadline();
                timer.as_mut().reset(clock::timer_for(state.wakes_at));
            }
        }
        tokio::select! {
            biased;
            _ = queue.recv_many(&mut inputs, MAX_INPUTS) => {}
            () = shared.stirred.notified() => {}
            () = &mut timer => shared.state().wakes_at = Instant(0),
        }
    }
}

impl Shared {
    /// Gives the agent an input from outside its task.
    pub(super) fn act<T>(self: &Arc<Self>, act: impl FnOnce(&mut State, Instant) -> T) -> T {
        let mut state = self.state();
        let outcome = act(&mut state, clock::steady());
        self.settle(&mut state);
        if state.agent.deadline() < state.wakes_at || state.is_closed {
            self.stirred.notify_one();
        }
        outcome
    }

    fn settle(self: &Arc<Self>, state: &mut State) {
        let now = clock::steady();
        while let Some(action) = state.agent.poll(now) {
            match action {
                Action::Open(link, towards) => {
                    let pump = self.add_pipe(state, link, None);
                    self.runtime.spawn(self.clone().open(link, towards, pump));
                }
                Action::Send(link, message) => {
                    if state.pipes.get(&link).is_some_and(|(pipe, _)| !pipe.send(&message, false)) {
                        state.pipes.remove(&link);
                        state.agent.closed(now, link, "it takes nothing that is sent".into());
                    }
                }
                Action::Close(link) => _ = state.pipes.remove(&link),
                Action::Abort(link) => {
                    if let Some((_, Some(connection))) = state.pipes.remove(&link) {
                        self.locator.transport.avoid(connection);
                    }
                }
                Action::Unreachable { cause, served } => {
                    let is_over = |it: &Caller| now - it.since.max(served) >= it.patience;
                    state.give_up(is_over, &self.locator.unreachable(cause));
                }
                Action::Note(note) => tracing::warn!("{}", note.escape_debug()),
            }
        }
        while let Some((id, answer)) = state.agent.cache.answer() {
            state.callers.remove(&id).map(|caller| caller.reply.send(Ok(answer)));
        }
    }

    fn add_pipe(&self, state: &mut State, link: LinkId, on: Option<ConnectionId>) -> Pump {
        let (pipe, pump) = pipe(link, self.inputs.clone());
        state.pipes.insert(link, (pipe, on));
        pump
    }

    async fn dial(&self, towards: Towards) -> Result<Link, Cause> {
        match towards {
            Towards::Redirector(contact) => self.locator.transport.open_as_member(contact).await,
            Towards::Home => self.locator.link().await.map_err(|error| match error {
                Error::Unreachable { cause, .. } | Error::Denied { cause, .. } => cause.into(),
                other => other.to_string().into(),
            }),
        }
    }

    async fn open(self: Arc<Self>, id: LinkId, towards: Towards, pump: Pump) {
        let link = match self.dial(towards).await {
            Ok(link) => link,
            Err(cause) => {
                return self.act(|state, now| state.agent.closed(now, id, cause.to_string()));
            }
        };
        self.act(|state, now| {
            if let Some((_, connection)) = state.pipes.get_mut(&id) {
                *connection = Some(link.connection);
                state.agent.opened(now, id);
            }
        });
        pump.run(link, self.locator.transport.clone()).await;
    }

    /// Takes a member's link, whose first message has been read.
    pub(super) async fn accept(self: Arc<Self>, link: Link, first: Message) {
        let pump = self.act(|state, now| {
            let id = state.agent.accept(now);
            state.agent.receive(now, id, first);
            self.add_pipe(state, id, None)
        });
        pump.run(link, self.locator.transport.clone()).await;
    }
}

impl State {
    fn give_up(&mut self, is_over: impl Fn(&Caller) -> bool, error: &Error) {
        for (id, caller) in self.callers.extract_if(|_, it| is_over(it) || it.reply.is_closed()) {
            let error = match self.agent.cache.abandon(id) {
                true => Error::OutcomeUnknown { cause: format!("no answer came: {error}") },
                false => error.clone(),
            };
            caller.reply.send(Err(error)).ok();
        }
    }
}

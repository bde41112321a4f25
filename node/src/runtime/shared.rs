//! Runs a machine that its callers share with its task, under one lock.
//!
//! Whoever gives the machine an input carries out what comes of it, under that lock. So a request
//! goes from its caller straight to its link's buffer.

use std::sync::{Arc, Mutex, MutexGuard};

use driftless_overlay::{
    client::Failure,
    link::{Event, LinkId, Machine, Output},
    time::Instant,
    wire::{Directory, Message},
};
use tokio::sync::{Notify, oneshot, watch};

use super::{
    Locator,
    runner::{Inbox, Links, OnAbort, runner},
};
use crate::{clock, transport::Link};

/// Where the outcome of a call goes.
pub(crate) type Caller<T> = oneshot::Sender<Result<T, Failure>>;

/// A machine's report that has somebody waiting for it.
pub(crate) trait Deliver {
    fn deliver(self);
}

impl<T> Deliver for (oneshot::Sender<T>, T) {
    fn deliver(self) {
        self.0.send(self.1).ok();
    }
}

/// A running machine, which leaves when this is dropped.
pub(crate) struct Shared<M: Machine<Report: Deliver>> {
    inner: Arc<Inner<M>>,
    /// Its sender is dropped when the task ends.
    running: watch::Receiver<()>,
}

struct Inner<M> {
    state: Mutex<State<M>>,
    wake: Notify,
}

struct State<M> {
    machine: M,
    links: Links,
    directory: watch::Receiver<Directory>,
    /// When the task will wake by itself.
    wakes_at: Instant,
}

impl<M: Machine<Report: Deliver>> Shared<M> {
    pub fn spawn(machine: M, locator: Locator, on_abort: OnAbort) -> Self
    where
        M: Send + 'static,
    {
        let directory = locator.known_homes().follow();
        let ((links, inbox), (alive, running)) = (runner(locator, on_abort), watch::channel(()));
        let state = State { machine, links, directory: directory.clone(), wakes_at: Instant(0) };
        let inner = Arc::new(Inner { state: Mutex::new(state), wake: Notify::new() });
        tokio::spawn(inner.clone().run(inbox, directory, alive));
        Self { inner, running }
    }

    /// Uses the machine in a way that sends nothing, or that is followed by [`wake`](Self::wake).
    #[inline]
    pub fn with<T>(&self, act: impl FnOnce(&mut M) -> T) -> T {
        act(&mut self.inner.state().machine)
    }

    pub fn wake(&self) {
        self.inner.wake.notify_one();
    }

    /// Gives the machine an input, and carries out what comes of it.
    pub fn act<T>(&self, act: impl FnOnce(&mut M, Instant) -> T) -> T {
        self.update(|state, now| act(&mut state.machine, now))
    }

    /// Serves a link whose first message has been read, if the machine takes it and gives it a number.
    pub fn accept(
        &self,
        link: Link,
        first: Message,
        take: impl FnOnce(&mut M, Instant) -> Option<LinkId>,
    ) {
        self.update(|State { machine, links, .. }, now| {
            if let Some(id) = take(machine, now) {
                machine.handle(now, id, Event::Received(first));
                links.accept(id, link);
            }
        });
    }

    fn update<T>(&self, act: impl FnOnce(&mut State<M>, Instant) -> T) -> T {
        let (mut state, now) = (self.inner.state(), clock::steady());
        let outcome = act(&mut state, now);
        state.poll(now);
        if state.machine.deadline() < state.wakes_at || state.machine.has_left() {
            self.wake();
        }
        outcome
    }

    /// Tells the machine to leave, and waits until it has.
    pub async fn close(&self) {
        self.act(M::leave);
        self.running.clone().changed().await.ok();
    }
}

impl<M: Machine<Report: Deliver>> Drop for Shared<M> {
    fn drop(&mut self) {
        self.act(M::leave);
    }
}

impl<M: Machine<Report: Deliver>> Inner<M> {
    /// Locks the machine, and brings it up to date with what any link has said of the homes.
    #[inline]
    fn state(&self) -> MutexGuard<'_, State<M>> {
        let mut state = self.state.lock().expect("nothing panics under this lock");
        if state.directory.has_changed().unwrap_or(false) {
            let directory = state.directory.borrow_and_update().clone();
            state.machine.learn(clock::steady(), &directory);
        }
        state
    }

    async fn run(
        self: Arc<Self>,
        mut inbox: Inbox,
        mut directory: watch::Receiver<Directory>,
        _alive: watch::Sender<()>,
    ) {
        loop {
            tokio::select! {
                biased;
                () = inbox.wait() => {}
                () = self.wake.notified() => {}
                Ok(()) = directory.changed() => {}
            }
            let (mut state, now) = (self.state(), clock::steady());
            inbox.drain().for_each(|(link, event)| state.machine.handle(now, link, event));
            state.poll(now);
            if state.machine.has_left() {
                return;
            }
            state.wakes_at = inbox.wake_by(now, state.machine.deadline());
        }
    }
}

impl<M: Machine<Report: Deliver>> State<M> {
    fn poll(&mut self, now: Instant) {
        while let Some(output) = self.machine.poll(now) {
            match output {
                Output::Link(link, action) => {
                    if let Some(event) = self.links.carry_out(link, action) {
                        self.machine.handle(now, link, event);
                    }
                }
                Output::Warning(text) => tracing::warn!("{}", text.escape_debug()),
                Output::Report(report) => report.deliver(),
            }
        }
    }
}

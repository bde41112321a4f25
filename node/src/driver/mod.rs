//! Runs the overlay's state machine for one process on tokio.
//!
//! One task owns the machine. It waits for nothing but its inputs, so no link, subscriber or disk
//! can hold up another. It takes all the inputs that are waiting before it sends anything, which
//! batches under load and adds no delay without it.

mod clock;
mod pipe;

use std::{collections::HashMap, pin::pin, sync::Arc, time::SystemTime};

use driftless_overlay::{
    peer::{Config, Input, LinkId, Output, Peer, SubscriptionId},
    time::{Instant, Now},
    tree::{Event, Save},
    wire::{self, Contact, HomeId},
};
use tokio::{
    sync::{mpsc, oneshot, watch},
    task::JoinSet,
};

use self::pipe::{Pipe, Pump};
use crate::{
    Error, Result, Selector, Tolerance,
    store::Store,
    transport::{Link, Transport},
};

/// The most messages that wait for the driver. A full queue stops the links from reading.
const MAX_INPUTS: usize = 64;

/// Events for one subscriber, and when they reached this process.
pub(crate) struct Batch {
    pub events: Vec<Event>,
    pub received: SystemTime,
    /// Whether to send [`Command::Consumed`] once they are read. The machine sends only so much
    /// before it waits for that, which is what bounds a subscriber's queue.
    pub receipt: bool,
}

pub(crate) enum Command {
    Listen(Vec<wire::Address>),
    Subscribe(SubscriptionId, Vec<Selector>, Tolerance, mpsc::UnboundedSender<Batch>),
    Retune(SubscriptionId, Tolerance),
    Consumed(SubscriptionId),
    Unsubscribe(SubscriptionId),
    /// Join the tree as a standing relay, and reply once attached.
    Stand(oneshot::Sender<()>),
    Leave,
}

/// A handle on a running driver, which leaves the tree when the last handle is dropped.
#[derive(Clone)]
pub(crate) struct Handle {
    commands: mpsc::UnboundedSender<Command>,
    outcome: watch::Receiver<Option<Result<()>>>,
}

impl Handle {
    pub fn send(&self, command: Command) -> Result<()> {
        self.commands.send(command).map_err(|_| Error::Closed)
    }

    /// Waits for the driver to end.
    pub async fn ended(&self) -> Result<()> {
        let mut outcome = self.outcome.clone();
        let outcome = outcome.wait_for(Option::is_some).await.map_err(|_| Error::Closed)?;
        outcome.clone().unwrap_or(Ok(()))
    }

    /// Hands over any children, and waits for the driver to end.
    pub async fn leave(&self) -> Result<()> {
        self.send(Command::Leave).ok();
        self.ended().await
    }
}

pub(crate) struct Driver {
    pub peer: Peer,
    /// Where a home's saves go. Without one they are dropped.
    pub store: Option<Arc<Store>>,
    transport: Transport,
    accepted: mpsc::Receiver<Link>,
    pipes: HashMap<LinkId, Pipe>,
    subscribers: HashMap<SubscriptionId, mpsc::UnboundedSender<Batch>>,
    inputs: (mpsc::Sender<Input>, mpsc::Receiver<Input>),
    /// The save under way, if any.
    saving: JoinSet<Result<HomeId>>,
    on_attach: Option<oneshot::Sender<()>>,
}

impl Driver {
    pub fn new(transport: Transport, accepted: mpsc::Receiver<Link>, config: Config) -> Self {
        let me = Contact::new(transport.me.clone(), []);
        Self {
            peer: Peer::new(me, config, rand::random(), clock::now()),
            store: None,
            transport,
            accepted,
            pipes: HashMap::new(),
            subscribers: HashMap::new(),
            inputs: mpsc::channel(MAX_INPUTS),
            saving: JoinSet::new(),
            on_attach: None,
        }
    }

    pub fn spawn(mut self) -> Handle {
        let (commands, queue) = mpsc::unbounded_channel();
        let (done, outcome) = watch::channel(None);
        tokio::spawn(async move {
            let outcome = self.run(queue).await;
            done.send_replace(Some(self.finish(outcome).await));
        });
        Handle { commands, outcome }
    }

    async fn run(&mut self, mut commands: mpsc::UnboundedReceiver<Command>) -> Result<()> {
        let mut timer = pin!(tokio::time::sleep_until(clock::timer_for(Instant(0))));
        let mut set_for = None;
        let mut inputs = Vec::with_capacity(MAX_INPUTS);
        let mut has_handles = true;
        loop {
            tokio::select! {
                biased;
                command = commands.recv(), if has_handles => {
                    has_handles = command.is_some();
                    self.obey(command.unwrap_or(Command::Leave));
                }
                Some(saved) = self.saving.join_next() => {
                    inputs.push(Input::Saved(saved.map_err(|_| Error::Closed)??));
                }
                Some(link) = self.accepted.recv() => {
                    let id = self.peer.accept(clock::now(), link.peer.clone());
                    tokio::spawn(self.add_pipe(id).run(link, self.transport.clone()));
                }
                _ = self.inputs.1.recv_many(&mut inputs, MAX_INPUTS) => {}
                () = &mut timer => set_for = None,
            }
            let now = clock::now();
            inputs.drain(..).for_each(|input| self.peer.handle(now, input));
            self.settle(now);
            if self.peer.has_left() {
                return Ok(());
            }
            if set_for.replace(self.peer.deadline()) != set_for {
                timer.as_mut().reset(clock::timer_for(self.peer.deadline()));
            }
        }
    }

    /// Carries out the machine's outputs, and ticks it while its deadline is due.
    fn settle(&mut self, now: Now) {
        loop {
            while let Some(output) = self.peer.poll() {
                self.carry_out(output, now);
            }
            if self.peer.deadline() > now.steady {
                return;
            }
            self.peer.handle(now, Input::Tick);
        }
    }

    fn obey(&mut self, command: Command) {
        let now = clock::now();
        match command {
            Command::Listen(addresses) => self.peer.listen(addresses),
            Command::Subscribe(id, selectors, tolerance, subscriber) => {
                self.subscribers.insert(id, subscriber);
                self.peer.subscribe(now, id, HomeId::FOUNDER, selectors, tolerance);
            }
            Command::Retune(id, tolerance) => self.peer.retune(now, id, tolerance),
            Command::Consumed(id) => self.peer.handle(now, Input::Consumed(id)),
            Command::Unsubscribe(id) => {
                self.subscribers.remove(&id);
                self.peer.unsubscribe(now, id);
            }
            Command::Stand(reply) => {
                self.on_attach = Some(reply);
                self.peer.stand(now, HomeId::FOUNDER);
            }
            Command::Leave => self.peer.leave(now),
        }
    }

    fn add_pipe(&mut self, id: LinkId) -> Pump {
        let (pipe, pump) = pipe::pipe(id, self.inputs.0.clone());
        self.pipes.insert(id, pipe);
        pump
    }

    fn carry_out(&mut self, output: Output, now: Now) {
        match output {
            Output::Open(id, target) => {
                tokio::spawn(self.add_pipe(id).open(self.transport.clone(), target));
            }
            Output::Send { link, message, receipt } => {
                if self.pipes.get(&link).is_some_and(|pipe| !pipe.send(&message, receipt)) {
                    self.pipes.remove(&link);
                    self.peer.handle(now, Input::Closed(link));
                }
            }
            Output::Close(link) => _ = self.pipes.remove(&link),
            Output::Abort(link) => self.pipes.remove(&link).into_iter().for_each(Pipe::abort),
            Output::Rejected(_, malformed) => tracing::warn!("closing a link: {malformed}"),
            Output::Check(link, contact) => {
                let (transport, inputs) = (self.transport.clone(), self.inputs.0.clone());
                tokio::spawn(async move {
                    inputs.send(Input::Checked(link, transport.is_dialable(contact).await)).await
                });
            }
            Output::Events { subscription, events, receipt } => {
                if let Some(subscriber) = self.subscribers.get(&subscription) {
                    subscriber.send(Batch { events, received: now.wall.into(), receipt }).ok();
                }
            }
            Output::Save(home, save) => self.save(home, save, false),
            Output::Attached(home) => {
                tracing::info!(parent = ?self.peer.parent(home).cloned().map(crate::PeerId), "attached");
                self.on_attach.take().map(|reply| reply.send(()));
            }
        }
    }

    fn save(&mut self, home: HomeId, save: Save, is_last: bool) {
        match self.store.clone() {
            Some(store) => {
                self.saving.spawn_blocking(move || store.save(&save, is_last).map(|()| home))
            }
            None => self.saving.spawn(async move { Ok(home) }),
        };
    }

    async fn saved(&mut self) -> Result<()> {
        while let Some(saved) = self.saving.join_next().await {
            saved.map_err(|_| Error::Closed)??;
        }
        Ok(())
    }

    /// Stores what is left, and lets go of the ports and the data directory.
    async fn finish(mut self, outcome: Result<()>) -> Result<()> {
        self.pipes.clear();
        self.subscribers.clear();
        let mut outcome = outcome.and(self.saved().await);
        if outcome.is_ok()
            && let Some(save) = self.peer.last_save(HomeId::FOUNDER)
        {
            self.save(HomeId::FOUNDER, save, true);
            outcome = self.saved().await;
        }
        self.transport.stop().await;
        outcome
    }
}

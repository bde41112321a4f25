//! Runs the overlay's state machine for one process on tokio.
//!
//! One task owns the machine. It waits for nothing but its inputs, so no link, subscriber or disk
//! can hold up another. It takes all the inputs that are waiting before it sends anything, which
//! batches under load and adds no delay without it.

pub(crate) mod clock;
pub(crate) mod pipe;
mod saver;

use std::{collections::HashMap, pin::pin, time::SystemTime};

use driftless_overlay::{
    peer::{Config, Input, LinkId, Output, Peer, SubscriptionId},
    time::{Instant, Now},
    tree::Event,
    wire::{self, Contact, HomeId},
};
use tokio::sync::{mpsc, oneshot, watch};

use self::{
    pipe::{Pipe, Pump},
    saver::Saver,
};
use crate::{
    Error, Result, Selector, Tolerance,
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
    pub saver: Saver,
    transport: Transport,
    accepted: mpsc::Receiver<Link>,
    pipes: HashMap<LinkId, Pipe>,
    subscribers: HashMap<SubscriptionId, mpsc::UnboundedSender<Batch>>,
    inputs: (mpsc::Sender<Input>, mpsc::Receiver<Input>),
    on_attach: Option<oneshot::Sender<()>>,
}

impl Driver {
    pub fn new(transport: Transport, accepted: mpsc::Receiver<Link>, config: Config) -> Self {
        let me = Contact::new(transport.me.clone(), []);
        Self {
            peer: Peer::new(me, config, rand::random(), clock::now()),
            saver: Saver::default(),
            transport,
            accepted,
            pipes: HashMap::new(),
            subscribers: HashMap::new(),
            inputs: mpsc::channel(MAX_INPUTS),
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
                ended = self.saver.ended() => inputs.push(ended?),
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
            Output::Save(home, save) => self.saver.begin(home, save, false),
            Output::Attached(home) => {
                tracing::info!(parent = ?self.peer.parent(home).cloned().map(crate::PeerId), "attached");
                self.on_attach.take().map(|reply| reply.send(()));
            }
        }
    }

    /// Stores what is left, and lets go of the ports and the data directory.
    async fn finish(mut self, outcome: Result<()>) -> Result<()> {
        self.pipes.clear();
        self.subscribers.clear();
        let outcome = outcome.and(self.save_last().await);
        self.transport.stop().await;
        outcome
    }

    async fn save_last(&mut self) -> Result<()> {
        if self.saver.is_busy() {
            let ended = self.saver.ended().await?;
            self.peer.handle(clock::now(), ended);
        }
        match self.peer.last_save(HomeId::FOUNDER) {
            Some(save) => self.saver.finish(HomeId::FOUNDER, save).await,
            None => Ok(()),
        }
    }
}

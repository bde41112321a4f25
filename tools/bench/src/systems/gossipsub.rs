//! libp2p's gossipsub as a star, unsigned, over the same TCP, Noise and yamux as Driftless.
//!
//! It has no wildcards, so all items share one topic and each payload begins with its symbol and a
//! line break.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Result, bail};
use futures::StreamExt;
use libp2p::{
    Multiaddr, Swarm, SwarmBuilder,
    gossipsub::{
        Behaviour, ConfigBuilder, Event, IdentTopic, MessageAuthenticity, MessageId, ValidationMode,
    },
    multiaddr::Protocol,
    noise,
    swarm::SwarmEvent,
    tcp, yamux,
};
use tokio::{sync::mpsc, time::timeout};

use super::{Hub, Payload, Publisher, Receive, System, Task, Tick, spawn};
use crate::{wait::TIMEOUT, worker::Worker};

/// By default it drops what passes 5,000 messages or a second in a queue. These limits are the only
/// tuning, and are out of any workload's reach.
const QUEUE_MESSAGES: usize = 1 << 18;
const QUEUE_TIME: Duration = TIMEOUT;

fn topic() -> IdentTopic {
    IdentTopic::new("stocks")
}

fn swarm() -> Result<Swarm<Behaviour>> {
    let config = ConfigBuilder::default()
        .validation_mode(ValidationMode::Anonymous)
        // An unsigned message has no author or number to tell it by.
        .message_id_fn(|message| MessageId::new(&message.data))
        .connection_handler_queue_len(QUEUE_MESSAGES)
        .publish_queue_duration(QUEUE_TIME)
        .forward_queue_duration(QUEUE_TIME)
        .build()?;
    Ok(SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::new().nodelay(true), noise::Config::new, yamux::Config::default)?
        .with_behaviour(|_| Ok(Behaviour::new(MessageAuthenticity::Anonymous, config)?))?
        // A publisher is in no mesh, so nothing else keeps its connection open.
        .with_swarm_config(|config| config.with_idle_connection_timeout(TIMEOUT))
        .build())
}

/// Runs the hub, and prints its address.
pub async fn serve() -> Result<()> {
    let mut swarm = swarm()?;
    swarm.behaviour_mut().subscribe(&topic())?;
    swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse()?)?;
    loop {
        if let SwarmEvent::NewListenAddr { address, .. } = swarm.select_next_some().await {
            println!("{address}");
        }
    }
}

/// Dials the hub, and waits until it has said that it carries the topic.
async fn connect(swarm: &mut Swarm<Behaviour>, hub: SocketAddr) -> Result<()> {
    swarm.dial(Multiaddr::from(hub.ip()).with(Protocol::Tcp(hub.port())))?;
    loop {
        match timeout(TIMEOUT, swarm.select_next_some()).await? {
            SwarmEvent::Behaviour(Event::Subscribed { .. }) => return Ok(()),
            SwarmEvent::OutgoingConnectionError { error, .. } => bail!(error),
            _ => {}
        }
    }
}

pub struct Gossipsub;

impl System for Gossipsub {
    const NAME: &str = "gossipsub";

    async fn hub() -> Result<Hub> {
        Hub::new(Worker::GossipsubHub.start().await?, None)
    }

    async fn publisher(hub: SocketAddr, symbols: &[String]) -> Result<impl Publisher + use<>> {
        let mut swarm = swarm()?;
        connect(&mut swarm, hub).await?;
        let (payloads, mut queue) = mpsc::channel::<Vec<u8>>(2048);
        let topic = topic().hash();
        let _task = spawn(async move {
            loop {
                tokio::select! {
                    _ = swarm.select_next_some() => {}
                    // One that it refuses never arrives, and so is counted as lost.
                    Some(payload) = queue.recv() => {
                        swarm.behaviour_mut().publish(topic.clone(), payload).ok();
                    }
                }
            }
        });
        Ok(Writer { payloads, symbols: symbols.to_vec(), _task })
    }

    async fn subscribe<V: Payload>(
        hub: SocketAddr,
        _: &str,
        mut receive: impl Receive<V>,
    ) -> Result<Task> {
        let mut swarm = swarm()?;
        swarm.behaviour_mut().subscribe(&topic())?;
        connect(&mut swarm, hub).await?;
        Ok(spawn(async move {
            while let Some(event) = swarm.next().await {
                if let SwarmEvent::Behaviour(Event::Message { message, .. }) = event
                    && let Some(end) = message.data.iter().position(|byte| *byte == b'\n')
                    && let Ok(symbol) = str::from_utf8(&message.data[..end])
                    && let Some(tick) = Tick::decode(&message.data[end + 1..])
                {
                    receive(symbol, tick);
                }
            }
        }))
    }
}

struct Writer {
    payloads: mpsc::Sender<Vec<u8>>,
    symbols: Vec<String>,
    _task: Task,
}

impl Publisher for Writer {
    async fn publish(&mut self, item: usize, tick: Tick<impl Payload>) -> Result<()> {
        let payload = [self.symbols[item].as_bytes(), b"\n", &tick.encode()?].concat();
        Ok(self.payloads.send(payload).await?)
    }
}

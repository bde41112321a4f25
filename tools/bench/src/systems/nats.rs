//! Core NATS: nats-server and async-nats with their defaults, a subject for each item, and no TLS.

use std::net::SocketAddr;

use anyhow::Result;
use async_nats::{Client, RequestErrorKind, Subject};
use bytes::Bytes;
use futures::StreamExt;
use tokio::process::Command;

use super::{Hub, Payload, Publisher, Receive, System, Task, Tick, spawn};
use crate::process::Process;

const PREFIX: &str = "stocks.";

pub struct Nats;

impl System for Nats {
    const NAME: &str = "nats";

    async fn hub() -> Result<Hub> {
        let mut on_a_free_port = Command::new("nats-server");
        on_a_free_port.args(["--addr", "127.0.0.1", "--port", "-1"]);
        let marker = "Listening for client connections on ";
        Hub::new(Process::server(&mut on_a_free_port, marker).await?, None)
    }

    async fn publisher(hub: SocketAddr, symbols: &[String]) -> Result<impl Publisher + use<>> {
        let subjects = symbols.iter().map(|symbol| format!("{PREFIX}{symbol}").into()).collect();
        Ok(Writer { client: async_nats::connect(hub.to_string()).await?, subjects })
    }

    async fn subscribe<V: Payload>(
        hub: SocketAddr,
        _: &str,
        mut receive: impl Receive<V>,
    ) -> Result<Task> {
        let client = async_nats::connect(hub.to_string()).await?;
        let mut messages = client.subscribe(format!("{PREFIX}>")).await?;
        round_trip(&client).await?;
        Ok(spawn(async move {
            while let Some(message) = messages.next().await {
                if let Some(tick) = Tick::decode(&message.payload) {
                    receive(&message.subject[PREFIX.len()..], tick);
                }
            }
        }))
    }
}

/// Returns once the server has read all that was sent, which the client's `flush` does not ensure.
async fn round_trip(client: &Client) -> Result<()> {
    match client.request("nobody", Bytes::new()).await {
        Err(error) if error.kind() != RequestErrorKind::NoResponders => Err(error.into()),
        _ => Ok(()),
    }
}

struct Writer {
    client: Client,
    subjects: Vec<Subject>,
}

impl Publisher for Writer {
    async fn publish(&mut self, item: usize, tick: Tick<impl Payload>) -> Result<()> {
        Ok(self.client.publish(self.subjects[item].clone(), tick.encode()?.into()).await?)
    }

    async fn flush(&mut self) -> Result<()> {
        round_trip(&self.client).await
    }
}

//! Driftless through its public library, with the default store and TCP.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use driftless::{Client, Event, ItemName, Subscription};
use tempfile::TempDir;
use tokio::time::timeout;

use super::{Hub, Publisher, Receive, System, Task, Tick};
use crate::{postgres::Postgres, process::Process, wait::PATIENCE};

const VOLUME: &str = "stocks/";
pub const EVERYTHING: &str = "stocks/**";

pub struct Driftless;

impl Driftless {
    /// Starts a home that feeds at most `fanout` peers.
    pub async fn home(fanout: usize) -> Result<Hub> {
        let data = tempfile::tempdir()?;
        let path = data.path().to_str().context("the temporary directory's name is not UTF-8")?;
        let path = path.to_owned();
        Self::start(&["home", &path, &fanout.to_string()], Some(data)).await
    }

    /// Starts a home on `server`, or a standby if that has one.
    pub async fn on_postgres(server: &Postgres, lease: &str) -> Result<Hub> {
        Self::start(&["shared-home", &server.url, lease], None).await
    }

    async fn start(worker: &[&str], _data: Option<TempDir>) -> Result<Hub> {
        let (process, address) = Process::worker(worker).await?;
        let port = address.rsplit(['/', ':']).next().unwrap_or_default().parse()?;
        Ok(Hub { address: ([127, 0, 0, 1], port).into(), process, _data })
    }

    /// Subscribes a new peer to every item, and passes each event to `observe`. Returns once the
    /// peer is live.
    pub async fn join(
        home: SocketAddr,
        tolerance: &str,
        fanout: usize,
        mut observe: impl FnMut(Event) + Send + 'static,
    ) -> Result<(Client, Task)> {
        let client = Client::builder().join(home.to_string()).fanout(fanout).connect().await?;
        let mut events = client.subscribe(EVERYTHING, tolerance).await?;
        timeout(PATIENCE, catch_up(&mut events, &mut observe)).await.context("never live")??;
        let peer = client.clone();
        let task = Task::spawn(async move {
            let _peer = peer;
            while let Ok(event) = events.recv().await {
                observe(event);
            }
        });
        Ok((client, task))
    }
}

async fn catch_up(events: &mut Subscription, observe: &mut impl FnMut(Event)) -> Result<()> {
    loop {
        let event = events.recv().await?;
        let is_live = matches!(event, Event::Live { .. });
        observe(event);
        if is_live {
            return Ok(());
        }
    }
}

impl System for Driftless {
    const NAME: &str = "driftless";

    async fn hub() -> Result<Hub> {
        Self::home(32).await
    }

    async fn publisher(hub: SocketAddr, symbols: &[String]) -> Result<impl Publisher + use<>> {
        let names = symbols.iter().map(|symbol| format!("{VOLUME}{symbol}").parse());
        let items = names.collect::<Result<_, _>>()?;
        Ok(Writer { client: Client::connect(hub.to_string()).await?, items })
    }

    /// The subscriber is a leaf, so that the hub does all the fanning out, as the others' do.
    async fn subscribe(
        hub: SocketAddr,
        tolerance: &str,
        mut receive: impl Receive,
    ) -> Result<Task> {
        let observe = move |event| {
            if let Event::Value(update) = event
                && let Some(value) = update.value.as_f64()
            {
                receive(&update.item.as_str()[VOLUME.len()..], Tick { value, time: update.time });
            }
        };
        Ok(Self::join(hub, tolerance, 0, observe).await?.1)
    }
}

struct Writer {
    client: Client,
    items: Vec<ItemName>,
}

impl Publisher for Writer {
    async fn publish(&mut self, item: usize, tick: Tick) -> Result<()> {
        Ok(self.client.publish_at(&self.items[item], tick.value, tick.time).await?)
    }

    async fn flush(&mut self) -> Result<()> {
        Ok(self.client.flush().await?)
    }
}

//! A lone subscriber behind a proxy: all that it saw, when, and for how many bytes.

use std::{
    sync::{Arc, Mutex},
    time::SystemTime,
};

use anyhow::Result;

use crate::{
    proxy::CountingProxy,
    systems::{Hub, Payload, System, Task, Tick},
};

pub struct Arrival {
    pub symbol: String,
    pub value: f64,
    pub at: SystemTime,
}

pub struct Recording {
    /// The bytes received until it was subscribed, and those that followed.
    pub handshake: u64,
    pub bytes: u64,
    pub arrivals: Vec<Arrival>,
}

pub struct Recorder {
    handshake: u64,
    proxy: CountingProxy,
    seen: Arc<Mutex<Vec<Arrival>>>,
    _subscriber: Task,
}

impl Recorder {
    pub async fn start<S: System>(hub: &Hub, tolerance: &str) -> Result<Self> {
        Self::start_for::<S, f64>(hub, tolerance).await
    }

    /// The same for values of any kind, of which it keeps the price.
    pub async fn start_for<S: System, V: Payload>(hub: &Hub, tolerance: &str) -> Result<Self> {
        let mut proxy = CountingProxy::start(hub.address).await?;
        let seen = Arc::<Mutex<Vec<_>>>::default();
        let log = Arc::clone(&seen);
        let _subscriber =
            S::subscribe(proxy.address, tolerance, move |symbol: &str, tick: Tick<V>| {
                let (symbol, at) = (symbol.to_owned(), SystemTime::now());
                log.lock().unwrap().push(Arrival { symbol, value: tick.value.price(), at });
            })
            .await?;
        let (_, handshake) = proxy.sent_and_received()?;
        Ok(Self { handshake, proxy, seen, _subscriber })
    }

    pub fn updates(&self) -> u64 {
        self.seen.lock().unwrap().len() as u64
    }

    /// Counts all that has been received so far as part of the handshake.
    pub fn extend_handshake(&mut self) -> Result<()> {
        (_, self.handshake) = self.proxy.sent_and_received()?;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Recording> {
        let bytes = self.proxy.sent_and_received()?.1 - self.handshake;
        let arrivals = std::mem::take(&mut *self.seen.lock().unwrap());
        Ok(Recording { handshake: self.handshake, bytes, arrivals })
    }
}

//! A lone subscriber behind a proxy: all that it saw, when, and for how many bytes.

use std::{
    sync::{Arc, Mutex},
    time::SystemTime,
};

use anyhow::Result;

use crate::{
    proxy::CountingProxy,
    systems::{Hub, System, Task},
};

/// A value as it arrived.
pub struct Arrival {
    pub symbol: String,
    pub value: f64,
    pub at: SystemTime,
}

pub struct Recorder {
    proxy: CountingProxy,
    seen: Arc<Mutex<Vec<Arrival>>>,
    _subscriber: Task,
}

impl Recorder {
    pub async fn start<S: System>(hub: &Hub, tolerance: &str) -> Result<Self> {
        let proxy = CountingProxy::start(hub.address).await?;
        let seen = Arc::<Mutex<Vec<_>>>::default();
        let log = Arc::clone(&seen);
        let _subscriber = S::subscribe(proxy.address, tolerance, move |symbol, tick| {
            let (symbol, at) = (symbol.to_owned(), SystemTime::now());
            log.lock().unwrap().push(Arrival { symbol, value: tick.value, at });
        })
        .await?;
        Ok(Self { proxy, seen, _subscriber })
    }

    pub fn updates(&self) -> u64 {
        self.seen.lock().unwrap().len() as u64
    }

    /// The bytes received so far, the handshake included.
    pub fn bytes(&mut self) -> Result<u64> {
        Ok(self.proxy.sent_and_received()?.1)
    }

    pub fn into_arrivals(self) -> Vec<Arrival> {
        std::mem::take(&mut self.seen.lock().unwrap())
    }
}

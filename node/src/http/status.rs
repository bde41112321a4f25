//! `/v1/status` and `/healthz`.

use std::{sync::Arc, time::Instant};

use serde::Serialize;
use tokio::sync::Mutex;

use super::{
    Shared, State,
    problem::{Answer, json},
};
use crate::{Client, Result, Status, records::StatusRecord};

/// Fetches the network's status for one request at a time. Those that wait share the next fetch.
#[derive(Default)]
pub(super) struct SharedStatus(Mutex<Option<(Instant, Result<Arc<Status>>)>>);

impl SharedStatus {
    /// The outcome of a fetch that began after this call did.
    async fn status(&self, client: &Client) -> Result<Arc<Status>> {
        let asked = Instant::now();
        let mut last = self.0.lock().await;
        if let Some((_, status)) = last.as_ref().filter(|(began, _)| *began > asked) {
            return status.clone();
        }
        last.insert((Instant::now(), client.status().await.map(Arc::new))).1.clone()
    }
}

pub(super) async fn fetch(shared: &Shared) -> Result<Arc<Status>> {
    shared.status.status(shared.client().await?).await
}

pub(super) async fn status(shared: State) -> Answer {
    Ok(json(&StatusRecord::of(&*fetch(&shared).await?)))
}

#[derive(Serialize)]
struct HealthJson {
    ok: bool,
}

/// Healthy means that a read is answered, whether or not it finds anything.
pub(super) async fn health(shared: State) -> Answer {
    shared.client().await?.get("healthz").await?;
    Ok(json(&HealthJson { ok: true }))
}

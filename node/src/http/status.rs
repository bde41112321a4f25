//! `/v1/status` and `/healthz`.

use std::{sync::Arc, time::Instant};

use tokio::sync::Mutex;

use super::{
    Shared, State,
    problem::{Answer, json},
};
use crate::{Result, Status, render::StatusJson};

/// Fetches the network's status for one request at a time. Those that wait share the next fetch.
#[derive(Default)]
pub(super) struct SharedStatus(Mutex<Option<(Instant, Result<Arc<Status>>)>>);

/// The outcome of a fetch that began after this call did.
pub(super) async fn fetch(shared: &Shared) -> Result<Arc<Status>> {
    let (client, asked) = (shared.client().await?, Instant::now());
    let mut last = shared.status.0.lock().await;
    if let Some((_, status)) = last.as_ref().filter(|(began, _)| *began > asked) {
        return status.clone();
    }
    last.insert((Instant::now(), client.status().await.map(Arc::new))).1.clone()
}

pub(super) async fn status(shared: State) -> Answer {
    Ok(json(&StatusJson::of(&*fetch(&shared).await?)))
}

/// Healthy means that a read is answered, whether or not it finds anything.
pub(super) async fn health(shared: State) -> Answer {
    shared.client().await?.get("healthz").await?;
    Ok(json(&serde_json::json!({ "ok": true })))
}

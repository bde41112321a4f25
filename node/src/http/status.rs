//! `/v1/status` and `/healthz`.

use std::{sync::Arc, time::Instant};

use serde::Serialize;
use tokio::sync::Mutex;

use super::{
    Shared, State,
    problem::{Answer, json},
};
use crate::{Client, Result, Status, records::StatusRecord};

/// Walks the tree for one request at a time. Those that wait meanwhile share the next walk.
#[derive(Default)]
pub(super) struct Surveyor(Mutex<Option<(Instant, Result<Arc<Status>>)>>);

impl Surveyor {
    /// The outcome of a walk that began after this call did.
    async fn status(&self, client: &Client) -> Result<Arc<Status>> {
        let asked = Instant::now();
        let mut last = self.0.lock().await;
        if let Some((_, status)) = last.as_ref().filter(|(began, _)| *began > asked) {
            return status.clone();
        }
        last.insert((Instant::now(), client.status().await.map(Arc::new))).1.clone()
    }
}

pub(super) async fn survey(shared: &Shared) -> Result<Arc<Status>> {
    shared.surveyor.status(shared.client().await?).await
}

pub(super) async fn status(shared: State) -> Answer {
    Ok(json(&StatusRecord::of(&*survey(&shared).await?)))
}

#[derive(Serialize)]
struct Health {
    ok: bool,
}

/// Healthy means that a read is answered, whether or not it finds anything.
pub(super) async fn health(shared: State) -> Answer {
    shared.client().await?.get("healthz").await?;
    Ok(json(&Health { ok: true }))
}

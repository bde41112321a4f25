//! Reads a subscription, and checks on every event that no version repeats or goes back.

use std::collections::BTreeMap;

use driftless::{Client, Event, PeerId, StaleReason, Subscription, Update, Value, Version};

use super::eventually;

pub struct Watcher {
    pub subscription: Subscription,
    /// The value now shown of each item.
    pub copies: BTreeMap<String, Value>,
    /// The parent that the last `Live` named.
    pub parent: Option<PeerId>,
    versions: BTreeMap<String, Version>,
}

impl Watcher {
    pub fn new(subscription: Subscription) -> Self {
        Self { subscription, copies: BTreeMap::new(), parent: None, versions: BTreeMap::new() }
    }

    /// Subscribes, and reads up to the first `Live`.
    pub async fn live(client: &Client, selector: &str, tolerance: &str) -> Self {
        let mut watcher = Self::new(client.subscribe(selector, tolerance).await.unwrap());
        watcher.values_until_live().await;
        watcher
    }

    pub async fn next(&mut self) -> Event {
        let event = eventually("an event", self.subscription.recv()).await.unwrap();
        match &event {
            Event::Value(Update { item, value, version, .. }) => {
                self.advance(item.to_string(), *version);
                self.copies.insert(item.to_string(), value.clone());
            }
            Event::Deleted { item, version, .. } => {
                self.advance(item.to_string(), *version);
                self.copies.remove(&item.to_string());
            }
            Event::Live { parent, .. } => self.parent = Some(parent.clone()),
            _ => {}
        }
        event
    }

    fn advance(&mut self, item: String, version: Version) {
        let before = self.versions.insert(item.clone(), version);
        assert!(before < Some(version), "{item} went from {before:?} to {version:?}");
    }

    /// The next value, which nothing but a move to another parent may come before.
    pub async fn update(&mut self) -> Update {
        loop {
            match self.next().await {
                Event::Value(update) => return update,
                Event::Live { .. } => {}
                other => panic!("expected a value, not {other:?}"),
            }
        }
    }

    /// The values up to the next `Live`, with no `Stale` among them.
    pub async fn values_until_live(&mut self) -> Vec<Value> {
        self.values_until(|event| matches!(event, Event::Live { .. })).await
    }

    /// The values up to the next deletion, with no `Stale` among them. A deletion passes every
    /// tolerance, so it proves that whatever has not come before it was held back.
    pub async fn values_until_deleted(&mut self) -> Vec<Value> {
        self.values_until(|event| matches!(event, Event::Deleted { .. })).await
    }

    async fn values_until(&mut self, is_end: fn(&Event) -> bool) -> Vec<Value> {
        let mut values = Vec::new();
        loop {
            match self.next().await {
                event if is_end(&event) => return values,
                Event::Value(update) => values.push(update.value),
                Event::Live { .. } => {}
                other => panic!("{other:?} after {} values", values.len()),
            }
        }
    }

    /// Reads up to the next `Stale`.
    pub async fn until_stale(&mut self) -> StaleReason {
        loop {
            if let Event::Stale { reason, .. } = self.next().await {
                return reason;
            }
        }
    }

    /// Reads up to the next `Live`, whatever comes before it.
    pub async fn until_live(&mut self) {
        while !matches!(self.next().await, Event::Live { .. }) {}
    }
}

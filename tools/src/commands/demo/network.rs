//! Starts the demo's peers on free loopback ports, and feeds them a price.

use std::time::SystemTime;

use driftless::{Client, Event, Node, PeerId, Subscription, Tolerance, Value, Version};
use driftless_feeds::{FeedValue, Walk};

use super::audit::Write;
use crate::failure::{Failure, Result};

pub(super) const ITEM: &str = "stocks/ACME";

/// The most children of any peer, the home included: few, so that a dozen make a real tree.
pub(super) const FANOUT: usize = 2;

/// Tightest first, the order in which a tree ranks them, so that nobody moves as others join.
const SUBSCRIBERS: [(&str, &str); 12] = [
    ("ada", "0"),
    ("ben", "0.01"),
    ("cleo", "0.02"),
    ("dev", "0.03"),
    ("eva", "0.05"),
    ("finn", "0.05"),
    ("gus", "0.1"),
    ("hana", "0.15"),
    ("ivo", "0.25"),
    ("jo", "0.5"),
    ("kai", "0.05%"),
    ("lena", "0.1%"),
];

const SEED: u64 = 1;

pub(super) struct Network {
    pub home: Node,
    pub feed: Feed,
    pub opening_price: Value,
    pub subscribers: Vec<Subscriber>,
}

impl Network {
    /// Returns once every subscriber has the opening price and its place in the tree.
    pub async fn start(is_open: bool) -> Result<Self> {
        let home = Node::builder().listen("127.0.0.1:0").ephemeral().fanout(FANOUT);
        let home = if is_open { home.open() } else { home }.start().await?;
        let connect = || Client::builder().join(&home.addresses()[0]).fanout(FANOUT).connect();
        let (feed, opening_price) = Feed::open(connect().await?).await?;
        let mut subscribers = Vec::new();
        for (name, tolerance) in SUBSCRIBERS {
            subscribers.push(Subscriber::join(name, tolerance.parse()?, connect().await?).await?);
        }
        Ok(Self { home, feed, opening_price, subscribers })
    }
}

pub(super) struct Subscriber {
    pub name: &'static str,
    pub tolerance: Tolerance,
    pub client: Client,
    pub subscription: Subscription,
    pub first_value: Value,
    pub first_parent: PeerId,
}

impl Subscriber {
    async fn join(name: &'static str, tolerance: Tolerance, client: Client) -> Result<Self> {
        let mut subscription = client.subscribe(ITEM, tolerance).await?;
        let (first_value, first_parent) =
            match (subscription.recv().await?, subscription.recv().await?) {
                (Event::Value(update), Event::Live { parent, .. }) => (update.value, parent),
                events => {
                    return Err(Failure::Other(format!("a subscription began with {events:?}")));
                }
            };
        Ok(Self { name, tolerance, client, subscription, first_value, first_parent })
    }
}

/// The item's only publisher, which therefore knows the version of each write.
pub(super) struct Feed {
    client: Client,
    walk: Walk,
    version: Version,
}

impl Feed {
    async fn open(client: Client) -> Result<(Self, Value)> {
        let mut feed = Self { client, walk: Walk::new(1, SEED), version: Version::default() };
        let opening = feed.next_write().value;
        feed.publish(opening.clone()).await?;
        let lost = || Failure::Other(format!("the home has lost {ITEM}"));
        feed.version = feed.client.get(ITEM).await?.ok_or_else(lost)?.version;
        Ok((feed, opening))
    }

    pub fn next_write(&mut self) -> Write {
        let Some(FeedValue::Float(price)) = self.walk.next().map(|row| row.value) else {
            unreachable!("a walk is an endless series of prices")
        };
        self.version = Version::from(self.version.get() + 1);
        Write { version: self.version, value: price.into() }
    }

    /// Publishes with the present time, from which subscribers work out their delay.
    pub async fn publish(&self, value: Value) -> Result {
        Ok(self.client.publish_at(ITEM, value, SystemTime::now()).await?)
    }
}

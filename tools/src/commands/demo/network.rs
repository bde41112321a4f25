//! The demo's peers: its subscribers, the feeds of a price and a quote, and a group of caches beside the tree.

use std::time::{Duration, SystemTime};

use driftless::{Client, Node, Value, Version};
use driftless_feeds::Walk;
use tokio::time::sleep;

use super::audit::Write;
use crate::{
    failure::{Failure, Result},
    value,
};

pub(super) const ITEM: &str = "stocks/ACME";
pub(super) const QUOTE_ITEM: &str = "quotes/ACME";

/// The first subscriber follows the quote too, with one tolerance for every number and one by field.
pub(super) const QUOTE_TOLERANCES: [&str; 2] = ["0.05", "bid=0.05,ask=0.05,*=any"];

/// The most children of any peer, the home included: few, so that a dozen make a real tree.
pub(super) const FANOUT: usize = 2;

/// Tightest first, the order in which a tree ranks them, so that nobody moves as others join.
pub(super) const SUBSCRIBERS: [(&str, &str); 12] = [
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

const GROUP_MEMBERS: usize = 3;
const READ_EVERY: Duration = Duration::from_millis(40);
const READS_PER_WRITE: usize = 25;

/// They sort after the demo's quote, which is the item that the dashboard opens on.
const GROUP_ITEMS: [&str; 5] = ["vault/ada", "vault/ben", "vault/cleo", "wiki/home", "wiki/prices"];

/// An item's only publisher, which therefore knows the version of each write.
pub(super) struct Feed {
    client: Client,
    item: &'static str,
    walk: Walk,
    version: Version,
}

impl Feed {
    /// Publishes the opening price, and returns it too.
    pub async fn of_prices(client: Client) -> Result<(Self, Value)> {
        Self::open(client, ITEM, Walk::new(1, SEED)).await
    }

    /// Publishes the opening quote, and returns it too.
    pub async fn of_quotes(client: Client) -> Result<(Self, Value)> {
        Self::open(client, QUOTE_ITEM, Walk::quotes(1, SEED)).await
    }

    async fn open(client: Client, item: &'static str, walk: Walk) -> Result<(Self, Value)> {
        let mut feed = Self { client, item, walk, version: Version::default() };
        let opening = feed.next_write().value;
        feed.publish(opening.clone()).await?;
        let lost = || Failure::Other(format!("the home has lost {item}"));
        feed.version = feed.client.get(item).await?.ok_or_else(lost)?.version;
        Ok((feed, opening))
    }

    pub fn next_write(&mut self) -> Write {
        let row = self.walk.next().expect("a walk is endless");
        self.version = Version::from(self.version.get() + 1);
        let value = value::from_feed(row.value).expect("a walk's values are valid");
        Write { version: self.version, value }
    }

    /// Publishes with the present time, from which subscribers work out their delay.
    pub async fn publish(&self, value: Value) -> Result {
        Ok(self.client.publish_at(self.item, value, SystemTime::now()).await?)
    }
}

/// Starts a group of caches, which gives the dashboard leases and a hit rate to show.
pub(super) async fn start_group(home: &Node) -> Result {
    let mut members = Vec::new();
    for _ in 0..GROUP_MEMBERS {
        members.push(Client::builder().join(&home.addresses()[0]).group("office").connect().await?);
    }
    tokio::spawn(use_group(members));
    Ok(())
}

/// Members read a few strong items in turn, and now and then write one, until the home is gone.
async fn use_group(members: Vec<Client>) -> Result {
    let turns = members.iter().cycle().zip(GROUP_ITEMS.into_iter().cycle());
    for (turn, (member, item)) in turns.enumerate() {
        if turn < GROUP_ITEMS.len() || turn % (READS_PER_WRITE + 1) == 0 {
            member.put(item, format!("edition {turn}")).await?;
        } else {
            member.get(item).await?;
        }
        sleep(READ_EVERY).await;
    }
    Ok(())
}

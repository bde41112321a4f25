//! The demo's peers: its subscribers, the feed of one price, and a group of caches beside the tree.

use std::time::{Duration, SystemTime};

use driftless::{Client, Node, Value, Version};
use driftless_feeds::{FeedValue, Walk};
use tokio::time::sleep;

use super::audit::Write;
use crate::failure::{Failure, Result};

pub(super) const ITEM: &str = "stocks/ACME";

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

/// They sort after the demo's price, which is the item that the dashboard opens on.
const GROUP_ITEMS: [&str; 5] = ["vault/ada", "vault/ben", "vault/cleo", "wiki/home", "wiki/prices"];

/// The item's only publisher, which therefore knows the version of each write.
pub(super) struct Feed {
    client: Client,
    walk: Walk,
    version: Version,
}

impl Feed {
    /// Publishes the opening price, and returns it too.
    pub async fn open(client: Client) -> Result<(Self, Value)> {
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

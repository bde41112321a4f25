//! A group of caches beside the demo's tree, which gives its dashboard leases and a hit rate to show.

use std::time::Duration;

use driftless::{Client, Node, Result};
use tokio::time::sleep;

const MEMBERS: usize = 3;
const READ_EVERY: Duration = Duration::from_millis(40);
const READS_PER_WRITE: usize = 25;

/// They sort after the demo's price, which is the item that the dashboard opens on.
const ITEMS: [&str; 5] = ["vault/ada", "vault/ben", "vault/cleo", "wiki/home", "wiki/prices"];

/// Members read a few strong items in turn, and now and then write one, until the home is gone.
pub(super) async fn start(home: &Node) -> Result<()> {
    let mut members = Vec::new();
    for _ in 0..MEMBERS {
        members.push(Client::builder().join(&home.addresses()[0]).group("office").connect().await?);
    }
    tokio::spawn(work(members));
    Ok(())
}

async fn work(members: Vec<Client>) -> Result<()> {
    let turns = members.iter().cycle().zip(ITEMS.into_iter().cycle());
    for (turn, (member, item)) in turns.enumerate() {
        if turn < ITEMS.len() || turn % (READS_PER_WRITE + 1) == 0 {
            member.put(item, format!("edition {turn}")).await?;
        } else {
            member.get(item).await?;
        }
        sleep(READ_EVERY).await;
    }
    Ok(())
}

//! One cold client of the OO7 workload, in a process of its own.

use std::time::Instant;

use anyhow::{Context, Result};
use driftless::{Client, Origin};
use driftless_cli::sim::{
    group::COMPUTE,
    oo7::{CACHE_BYTES, Database},
};
use tokio::signal::unix::{SignalKind, signal};

use super::SEED;

/// Prints its identity, begins on SIGUSR1, and prints its seconds and its fetches from the home and
/// from peers. Then it stays, with its cache.
pub async fn run(home: &str, group: Option<String>, index: usize, count: usize) -> Result<()> {
    let (database, mut start) = (Database::generate(SEED), signal(SignalKind::user_defined1())?);
    let builder = Client::builder().join(home).cache(CACHE_BYTES);
    let client = group.into_iter().fold(builder, |it, name| it.group(name)).connect().await?;
    println!("{}", client.peer_id());
    start.recv().await;

    let (began, mut from_home, mut from_peers) = (Instant::now(), 0, 0);
    for composite in database.visits(SEED, index).take(count) {
        let transaction = client.begin();
        for (part, _) in composite {
            let (_, origin) = transaction.get_with_origin(part).await?.context("no such part")?;
            from_home += u32::from(origin == Origin::Home);
            from_peers += u32::from(origin == Origin::Peer);
        }
        tokio::time::sleep(COMPUTE).await;
        transaction.commit().await?;
    }
    println!("{} {from_home} {from_peers}", began.elapsed().as_secs_f64());
    std::future::pending().await
}

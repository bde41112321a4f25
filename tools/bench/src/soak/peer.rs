//! One peer of the soak: it relays prices, and moves money between the accounts of two homes.

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;
use driftless::{Client, Error, Event};
use serde::{Deserialize, Serialize};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::sleep,
};

use crate::systems::{EVERYTHING, spawn};

const ACCOUNTS: usize = 10;
const TRANSFER_EVERY: Duration = Duration::from_secs(1);

/// What a peer prints when it gets SIGUSR1.
#[derive(Default, Serialize, Deserialize)]
pub struct State {
    pub is_live: bool,
    pub copies: BTreeMap<String, f64>,
}

fn account(volume: &str) -> String {
    format!("{volume}/{}", rand::random_range(0..ACCOUNTS))
}

async fn transfer(client: &Client) -> Result<(), Error> {
    let changes = &[(account("shop"), -1), (account("bank"), 1)];
    client
        .transaction(|transaction| async move {
            for (account, change) in changes {
                let balance = transaction.get(account).await?.and_then(|it| it.value.as_i64());
                transaction.put(account, balance.unwrap_or(0) + change)?;
            }
            Ok(())
        })
        .await
}

pub async fn run(home: &str, tolerance: &str, group: Option<String>) -> Result<()> {
    let (mut terminate, mut asked) =
        (signal(SignalKind::terminate())?, signal(SignalKind::user_defined1())?);
    let builder =
        group.into_iter().fold(Client::builder().join(home).fanout(4), |it, name| it.group(name));
    let client = builder.connect().await?;
    let (mut events, mut state) =
        (client.subscribe(EVERYTHING, tolerance).await?, State::default());
    let payer = client.clone();
    let _payer = spawn(async move {
        loop {
            sleep(TRANSFER_EVERY.mul_f64(2.0 * rand::random::<f64>())).await;
            if let Err(error) = transfer(&payer).await {
                eprintln!("a transfer has failed: {error}");
            }
        }
    });
    println!("{}", client.peer_id());
    loop {
        tokio::select! {
            event = events.recv() => match event? {
                Event::Value(it) => state.copies.extend(it.value.as_f64().map(|price| (it.item.to_string(), price))),
                Event::Live { .. } => state.is_live = true,
                Event::Stale { .. } => state.is_live = false,
                _ => {}
            },
            _ = asked.recv() => println!("{}", serde_json::to_string(&state)?),
            _ = terminate.recv() => return Ok(client.close().await?),
        }
    }
}

//! Polling at its cheapest: one byte asks, and the answer is each item's value in eight bytes, with
//! no names, times, framing or encryption. Only answers count against the budget.

use std::{
    net::Ipv4Addr,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use anyhow::Result;
use futures::future::try_join_all;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::{Instant, sleep_until},
};

use super::{Pass, Seen};
use crate::{
    feed::Feed,
    recorder::Arrival,
    systems::{Publisher, Task, Tick, spawn},
};

type Cell = [u8; size_of::<f64>()];

/// The server's answer: each item's latest value, or a NaN before its first.
#[derive(Clone)]
struct LatestValues(Arc<Mutex<Vec<Cell>>>);

impl Publisher for LatestValues {
    async fn publish(&mut self, item: usize, tick: Tick) -> Result<()> {
        self.0.lock().unwrap()[item] = tick.value.to_le_bytes();
        Ok(())
    }
}

impl LatestValues {
    /// Opens a connection, and serves it until the task is dropped.
    async fn connect(&self) -> Result<(TcpStream, Task)> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let client = TcpStream::connect(listener.local_addr()?).await?;
        let (mut server, _) = listener.accept().await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let latest = self.clone();
        let task = spawn(async move {
            while server.read_u8().await.is_ok() {
                let answer = latest.0.lock().unwrap().concat();
                server.write_all(&answer).await.ok();
            }
        });
        Ok((client, task))
    }

    /// Spreads as many polls as `budget` pays for evenly over `length`.
    async fn poll(&self, symbols: &[String], budget: u64, length: Duration) -> Result<Seen> {
        let (mut stream, _server) = self.connect().await?;
        let mut answer = vec![Cell::default(); symbols.len()];
        let cost = size_of_val(&answer[..]) as u64;
        let (start, polls, mut arrivals) = (Instant::now(), budget / cost, Vec::new());
        for poll in 0..polls {
            sleep_until(start + length.mul_f64(poll as f64 / polls as f64)).await;
            stream.write_u8(0).await?;
            stream.read_exact(answer.as_flattened_mut()).await?;
            let at = SystemTime::now();
            let values = symbols.iter().zip(answer.iter().map(|it| f64::from_le_bytes(*it)));
            for (symbol, value) in values.filter(|(_, value)| !value.is_nan()) {
                arrivals.push(Arrival { symbol: symbol.clone(), value, at });
            }
        }
        Ok(Seen { bytes: polls * cost, arrivals })
    }
}

/// Replays the feed to one poller for each budget, in bytes.
pub async fn pass(feed: &Feed, speed: f64, budgets: impl Iterator<Item = u64>) -> Result<Pass> {
    let latest =
        LatestValues(Arc::new(Mutex::new(vec![f64::NAN.to_le_bytes(); feed.symbols.len()])));
    let (mut writer, length) = (latest.clone(), feed.span().div_f64(speed));
    let pollers = try_join_all(budgets.map(|budget| latest.poll(&feed.symbols, budget, length)));
    let (published, seen) = tokio::try_join!(feed.replay(&mut writer, speed), pollers)?;
    Ok(Pass { system: "polling", published, seen })
}

//! TCP proxies on loopback: one counts a connection's bytes, and one makes a server seem far away.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Result, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use crate::systems::{Task, spawn};

/// The most reads that are being delayed in one direction of one connection.
const MAX_IN_FLIGHT: usize = 1024;

/// A timer fires at the first whole millisecond after it is due: half of one late, on average.
const LATENESS: Duration = Duration::from_micros(500);

type Direction = (OwnedReadHalf, OwnedWriteHalf);

/// Connects to `server` for `client`. Returns the direction to the server, and then the one back.
async fn connect(client: TcpStream, server: SocketAddr) -> io::Result<[Direction; 2]> {
    let server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (from_client, to_client) = client.into_split();
    let (from_server, to_server) = server.into_split();
    Ok([(from_client, to_server), (from_server, to_client)])
}

/// Counts every byte above TCP of one connection. A client that made another might go round the
/// proxy, and be counted short.
pub struct CountingProxy {
    pub address: SocketAddr,
    /// The bytes that the client has sent, and those that it has received.
    counts: Arc<[AtomicU64; 2]>,
    task: JoinSet<io::Result<()>>,
}

impl CountingProxy {
    pub async fn start(server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, counts) = (listener.local_addr()?, Arc::<[AtomicU64; 2]>::default());
        let (mut task, shared) = (JoinSet::new(), Arc::clone(&counts));
        task.spawn(async move {
            let [up, down] = connect(listener.accept().await?.0, server).await?;
            tokio::select! {
                ended = copy_counted(up, &shared[0]) => ended,
                ended = copy_counted(down, &shared[1]) => ended,
            }
        });
        Ok(Self { address, counts, task })
    }

    /// The bytes that the client has sent so far, and those that it has received.
    pub fn sent_and_received(&mut self) -> Result<(u64, u64)> {
        ensure!(self.task.try_join_next().is_none(), "the counted connection has closed");
        Ok((self.counts[0].load(Relaxed), self.counts[1].load(Relaxed)))
    }
}

async fn copy_counted((mut from, mut to): Direction, count: &AtomicU64) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    while let length @ 1.. = from.read(&mut buffer).await? {
        count.fetch_add(length as u64, Relaxed);
        to.write_all(&buffer[..length]).await?;
    }
    Ok(())
}

/// Adds a round trip to any number of connections.
pub struct DelayProxy {
    pub address: SocketAddr,
    listener: TcpListener,
}

impl DelayProxy {
    /// Takes a port first, so that the server can be told to advertise it.
    pub async fn bind() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        Ok(Self { address: listener.local_addr()?, listener })
    }

    /// Carries connections to `server`, for as long as what it returns lives.
    pub fn serve(self, server: SocketAddr, round_trip: Duration) -> Task {
        let delay = (round_trip / 2).saturating_sub(LATENESS);
        spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = self.listener.accept().await {
                connections.spawn(async move {
                    let [up, down] = connect(client, server).await?;
                    tokio::try_join!(copy_delayed(up, delay), copy_delayed(down, delay))
                });
            }
        })
    }
}

async fn copy_delayed((mut from, mut to): Direction, delay: Duration) -> io::Result<()> {
    let (departures, mut arrivals) = mpsc::channel(MAX_IN_FLIGHT);
    let read = async move {
        let mut buffer = vec![0; 64 << 10];
        while let length @ 1.. = from.read(&mut buffer).await? {
            departures.send((Instant::now() + delay, buffer[..length].to_vec())).await.ok();
        }
        Ok(())
    };
    let write = async {
        while let Some((due, bytes)) = arrivals.recv().await {
            sleep_until(due).await;
            to.write_all(&bytes).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(read, write).map(drop)
}

//! A TCP proxy that makes a server on loopback seem far away.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use anyhow::Result;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep_until},
};

/// The most reads on their way in one direction of one connection.
const MAX_IN_FLIGHT: usize = 1024;

/// A timer fires at the first whole millisecond after it is due: half of one late, on average.
const LATENESS: Duration = Duration::from_micros(500);

pub struct Distance {
    pub address: SocketAddr,
    listener: TcpListener,
}

impl Distance {
    /// Takes a port first, so that the server can be told to advertise it.
    pub async fn bind() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        Ok(Self { address: listener.local_addr()?, listener })
    }

    /// Carries connections to `server`, for as long as what it returns lives.
    pub fn serve(self, server: SocketAddr, round_trip: Duration) -> JoinSet<()> {
        let (mut task, delay) = (JoinSet::new(), (round_trip / 2).saturating_sub(LATENESS));
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = self.listener.accept().await {
                connections.spawn(connect(client, server, delay));
            }
        });
        task
    }
}

async fn connect(mut client: TcpStream, server: SocketAddr, delay: Duration) -> io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::try_join!(carry(from_client, to_server, delay), carry(from_server, to_client, delay))?;
    Ok(())
}

async fn carry(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, delay: Duration) -> io::Result<()> {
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

//! A TCP proxy that counts what a client receives and sends: every byte above TCP, whatever the protocol.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use anyhow::{Result, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    task::JoinSet,
};

/// Carries one connection. A client that made another might go round it, and be counted short.
pub struct Proxy {
    pub address: SocketAddr,
    counts: Arc<Counts>,
    task: JoinSet<io::Result<()>>,
}

#[derive(Default)]
struct Counts {
    received: AtomicU64,
    sent: AtomicU64,
}

impl Proxy {
    pub async fn start(server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, counts) = (listener.local_addr()?, Arc::default());
        let mut task = JoinSet::new();
        task.spawn(carry(listener, server, Arc::clone(&counts)));
        Ok(Self { address, counts, task })
    }

    /// The bytes that the client has been sent so far.
    pub fn received(&mut self) -> Result<u64> {
        Ok(self.counts()?.received.load(Relaxed))
    }

    /// The bytes that it has sent.
    pub fn sent(&mut self) -> Result<u64> {
        Ok(self.counts()?.sent.load(Relaxed))
    }

    fn counts(&mut self) -> Result<&Counts> {
        ensure!(self.task.try_join_next().is_none(), "the counted connection has closed");
        Ok(&self.counts)
    }
}

async fn carry(listener: TcpListener, to: SocketAddr, counts: Arc<Counts>) -> io::Result<()> {
    let (mut client, _) = listener.accept().await?;
    let mut server = TcpStream::connect(to).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::select! {
        ended = copy(from_server, to_client, &counts.received) => ended,
        ended = copy(from_client, to_server, &counts.sent) => ended,
    }
}

async fn copy(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, count: &AtomicU64) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    while let length @ 1.. = from.read(&mut buffer).await? {
        count.fetch_add(length as u64, Relaxed);
        to.write_all(&buffer[..length]).await?;
    }
    Ok(())
}

//! A TCP proxy that counts what a client receives: every byte above TCP, whatever the protocol.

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
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

/// Carries one connection. A client that made another might go round it, and be counted short.
pub struct Proxy {
    pub address: SocketAddr,
    received: Arc<AtomicU64>,
    task: JoinSet<io::Result<()>>,
}

impl Proxy {
    pub async fn start(server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, received) = (listener.local_addr()?, Arc::default());
        let mut task = JoinSet::new();
        task.spawn(carry(listener, server, Arc::clone(&received)));
        Ok(Self { address, received, task })
    }

    /// The bytes that the client has been sent so far.
    pub fn received(&mut self) -> Result<u64> {
        ensure!(self.task.try_join_next().is_none(), "the counted connection has closed");
        Ok(self.received.load(Relaxed))
    }
}

async fn carry(listener: TcpListener, to: SocketAddr, received: Arc<AtomicU64>) -> io::Result<()> {
    let (mut client, _) = listener.accept().await?;
    let mut server = TcpStream::connect(to).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let downward = async {
        let mut buffer = vec![0; 64 << 10];
        while let length @ 1.. = from_server.read(&mut buffer).await? {
            received.fetch_add(length as u64, Relaxed);
            to_client.write_all(&buffer[..length]).await?;
        }
        Ok(())
    };
    tokio::select! {
        ended = downward => ended,
        ended = tokio::io::copy(&mut from_client, &mut to_server) => ended.map(drop),
    }
}

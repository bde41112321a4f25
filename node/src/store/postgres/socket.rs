//! A socket to a server, by TCP or in the Unix domain, which counts the bytes that pass.

use std::{
    io,
    net::SocketAddr,
    path::PathBuf,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll},
    time::Duration,
};

use socket2::SockRef;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpStream, lookup_host},
    time::sleep,
};

use super::url::{Server, Tcp, Url};

/// How often a [`Traffic`] is looked at for signs of life.
const WATCH_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, PartialEq)]
pub(super) enum Endpoint {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Endpoint {
    pub async fn resolve(server: &Server) -> io::Result<Vec<Self>> {
        let (address, port) = (server.address(), server.port);
        if !server.is_socket() {
            return Ok(lookup_host((address, port)).await?.map(Self::Tcp).collect());
        }
        let directory = address.strip_prefix('@').map_or(address.into(), |it| format!("\0{it}"));
        Ok(vec![Self::Unix(format!("{directory}/.s.PGSQL.{port}").into())])
    }
}

/// The number of bytes that a socket has sent and received.
#[derive(Clone, Default)]
pub(super) struct Traffic(Arc<AtomicUsize>);

impl Traffic {
    pub fn bytes(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// Waits until no byte has passed for `limit`. It counts its own looks and not the time, so a
    /// pause of this thread is not held against the server.
    pub async fn silence(&self, limit: Duration) {
        let mut silent = Duration::ZERO;
        while silent < limit {
            let before = self.bytes();
            sleep(WATCH_EVERY).await;
            silent = if self.bytes() == before { silent + WATCH_EVERY } else { Duration::ZERO };
        }
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) struct Socket {
    stream: Box<dyn Stream>,
    traffic: Traffic,
}

impl Socket {
    pub async fn connect(endpoint: &Endpoint, url: &Url, traffic: Traffic) -> io::Result<Self> {
        let stream: Box<dyn Stream> = match endpoint {
            Endpoint::Tcp(address) => Box::new(connect_tcp(*address, &url.tcp).await?),
            #[cfg(unix)]
            Endpoint::Unix(path) => {
                let stream = tokio::net::UnixStream::connect(path).await?;
                if let Some(required) = &url.required_peer {
                    check_peer(stream.peer_cred()?.uid(), required)?;
                }
                Box::new(stream)
            }
            #[cfg(not(unix))]
            Endpoint::Unix(_) => return Err(io::ErrorKind::Unsupported.into()),
        };
        Ok(Self { stream, traffic })
    }

    fn count(&self, bytes: usize) {
        self.traffic.0.fetch_add(bytes, Ordering::Relaxed);
    }
}

async fn connect_tcp(address: SocketAddr, tcp: &Tcp) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    tcp.keepalive.iter().try_for_each(|keepalive| socket.set_tcp_keepalive(keepalive))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(tcp.user_timeout)?;
    Ok(stream)
}

#[cfg(target_os = "linux")]
fn check_peer(uid: u32, required: &str) -> io::Result<()> {
    match nix::unistd::User::from_uid(uid.into())?.map_or_else(|| uid.to_string(), |it| it.name) {
        name if name == required => Ok(()),
        name => {
            let message = format!("requirepeer is {required:?}, but the server runs as {name:?}");
            Err(io::Error::new(io::ErrorKind::InvalidData, message))
        }
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
fn check_peer(_: u32, _: &str) -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::InvalidData, "requirepeer is supported only on Linux"))
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.count(buffer.filled().len() - before);
        read
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        if let Poll::Ready(Ok(count)) = written {
            self.count(count);
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

//! Takes connections, within limits, and speaks HTTP/1.1 on each.

use std::{
    io::{self, Write},
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::Duration,
};

use axum::{Router, extract::ConnectInfo, http::Request};
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    sync::watch,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{Shared, routes};
use crate::Result;

/// Twice the event streams, so that those never shut out other requests.
const MAX_CONNECTIONS: usize = 2 * super::stream::MAX_STREAMS;

/// A request's line and headers: how large they may be, and how long a connection waits for them.
const MAX_HEAD_BYTES: usize = 64 << 10;
const HEAD_WITHIN: Duration = Duration::from_secs(30);

/// How long requests have to finish when the gateway stops.
const FINISH_WITHIN: Duration = Duration::from_secs(2);

/// The pause after a failure to accept, which is nearly always for want of open files.
const PAUSE: Duration = Duration::from_millis(250);

const FULL: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    content-type: application/json\r\nretry-after: 1\r\nconnection: close\r\n\r\n\
    {\"error\":\"busy\",\"message\":\"the gateway has as many connections as it may\"}\n";

pub(super) fn listen(socket: SocketAddr) -> io::Result<TcpListener> {
    let listener = if socket.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    listener.set_reuseaddr(true)?;
    listener.bind(socket)?;
    // After a restart, every stream's reader comes back at once.
    listener.listen(MAX_CONNECTIONS as u32)
}

pub(super) async fn run(listener: TcpListener, shared: Arc<Shared>) -> Result<()> {
    let (router, mut running) = (routes::router(shared.clone()), shared.running.clone());
    let mut connections = JoinSet::new();
    loop {
        let accepted = tokio::select! {
            biased;
            _ = running.changed() => break,
            Some(_) = connections.join_next() => continue,
            accepted = listener.accept() => accepted,
        };
        match accepted {
            Ok((stream, _)) if connections.len() >= MAX_CONNECTIONS => {
                stream.into_std().and_then(|mut stream| stream.write_all(FULL)).ok();
            }
            Ok((stream, from)) => {
                connections.spawn(serve(stream, from, router.clone(), running.clone()));
            }
            Err(error) => {
                tracing::warn!("cannot take an HTTP connection: {error}");
                sleep(PAUSE).await;
            }
        }
    }
    drop(listener);
    timeout(FINISH_WITHIN, connections.join_all()).await.ok();
    match shared.client.get() {
        Some(client) => client.close().await,
        None => Ok(()),
    }
}

async fn serve(
    stream: TcpStream,
    from: SocketAddr,
    router: Router,
    mut running: watch::Receiver<()>,
) {
    stream.set_nodelay(true).ok();
    let router = TowerToHyperService::new(router);
    let service = service_fn(|mut request: Request<_>| {
        request.extensions_mut().insert(ConnectInfo(from));
        router.call(request)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_WITHIN)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service)
    );
    let outcome = tokio::select! {
        outcome = &mut connection => outcome,
        _ = running.changed() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = outcome {
        tracing::debug!(%from, "an HTTP connection has failed: {error}");
    }
}

//! The HTTP gateway: a client of its node's network, for programs that have no library.
//!
//! It can do only what a [`Client`] can, so it reaches whatever a client reaches. Every request
//! passes [`access`] control before anything is read or done for it.

mod access;
mod builder;
mod conditions;
mod dashboard;
mod items;
mod metrics;
mod problem;
mod publisher;
mod request;
mod routes;
mod server;
mod status;
mod stream;
mod txn;

use std::{net::SocketAddr, sync::Arc};

use tokio::{
    sync::{OnceCell, Semaphore, watch},
    task::JoinHandle,
    time::timeout,
};

pub use self::builder::GatewayBuilder;
use self::{access::AccessControl, metrics::Metrics, publisher::Publisher, status::SharedStatus};
use crate::{Client, ClientBuilder, Error, Result, limits};

/// Serves a node's network over HTTP: items, server-sent events, metrics and a dashboard.
///
/// Dropping it stops it in the background.
///
/// ```
/// use driftless::{Gateway, Node};
///
/// # #[tokio::main]
/// # async fn main() -> driftless::Result<()> {
/// let node = Node::builder().listen("127.0.0.1:0").ephemeral().start().await?;
/// let gateway = Gateway::builder().listen("127.0.0.1:0").start(&node).await?;
/// println!("the dashboard is at http://{}", gateway.address());
/// gateway.stop().await?;
/// node.stop().await
/// # }
/// ```
#[derive(Debug)]
pub struct Gateway {
    address: SocketAddr,
    /// Dropped to stop it.
    running: watch::Sender<()>,
    task: JoinHandle<Result<()>>,
}

/// What the requests share.
struct Shared {
    /// One client carries every stream, so a thousand of them are one child of the tree.
    client: OnceCell<Client>,
    settings: ClientBuilder,
    publisher: Publisher,
    status: SharedStatus,
    access: AccessControl,
    metrics: Metrics,
    /// A permit for each event stream, each listing, and each byte of a request's body.
    streams: Arc<Semaphore>,
    listings: Semaphore,
    body_bytes: Arc<Semaphore>,
    /// Closed when the gateway stops.
    running: watch::Receiver<()>,
}

impl Shared {
    /// A standby takes no connections, so the client of its gateway is made when it has taken over.
    async fn client(&self) -> Result<&Client> {
        let connecting = self.client.get_or_try_init(|| self.settings.clone().connect());
        let late = || Error::Unreachable {
            tried: "this node".into(),
            cause: "no answer".into(),
            source: None,
        };
        timeout(limits::GATEWAY_CONNECT_WITHIN, connecting).await.map_err(|_| late())?
    }
}

type State = axum::extract::State<Arc<Shared>>;

impl Gateway {
    /// A gateway on `127.0.0.1:7471`.
    pub fn builder() -> GatewayBuilder {
        GatewayBuilder::new()
    }

    /// Where it listens, with the port that it was given.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Ends the event streams, gives other requests two seconds to finish, and stops.
    pub async fn stop(self) -> Result<()> {
        drop(self.running);
        self.task.await.unwrap_or(Ok(()))
    }
}

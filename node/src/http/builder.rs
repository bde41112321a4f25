//! A gateway's settings.

use std::sync::Arc;

use driftless_overlay::model::invalid;
use tokio::sync::{OnceCell, Semaphore, watch};

use super::{
    AccessControl, Gateway, Metrics, Publisher, Shared, SharedStatus,
    access::{Hints, Sites, Tokens},
    server,
};
use crate::{
    Address, Arg, Client, Error, Node, ParseError, Result,
    arg::parsed,
    limits,
    transport::{Rate, Secret},
};

/// The settings of a [`Gateway`]. A bad one is reported by [`start`](Self::start).
#[derive(Debug)]
#[must_use]
pub struct GatewayBuilder {
    address: Result<Address, ParseError>,
    read_token: Option<Result<Secret, ParseError>>,
    write_token: Option<Result<Secret, ParseError>>,
    origins: Vec<String>,
    hosts: Vec<String>,
    rate: u32,
    hints: Hints,
}

impl GatewayBuilder {
    pub(super) fn new() -> Self {
        Self {
            address: Ok(Address::tcp(([127, 0, 0, 1], 7471).into())),
            read_token: None,
            write_token: None,
            origins: Vec::new(),
            hosts: Vec::new(),
            rate: 20_000,
            hints: Hints {
                host: "add it to the allowed hosts",
                origin: "add it to the allowed origins",
            },
        }
    }

    /// Listens at this `host:port`. Port 0 picks a free one.
    pub fn listen(mut self, address: impl Arg<Address>) -> Self {
        self.address = parsed(address);
        self
    }

    /// Makes readers bear this token, or the one for writing. With no write token, nobody may write.
    pub fn read_token(mut self, token: impl AsRef<[u8]>) -> Self {
        self.read_token = Some(Secret::new("read token", token.as_ref()));
        self
    }

    /// Makes writers bear this token, which reads too.
    pub fn write_token(mut self, token: impl AsRef<[u8]>) -> Self {
        self.write_token = Some(Secret::new("write token", token.as_ref()));
        self
    }

    /// Lets in web pages of this origin, such as `https://example.com`, or with `*` of any. May be
    /// repeated.
    pub fn allow_origin(mut self, origin: impl Into<String>) -> Self {
        self.origins.push(origin.into());
        self
    }

    /// Answers to this host name, as it does to `localhost` and to IP addresses. May be repeated.
    pub fn allow_host(mut self, name: impl Into<String>) -> Self {
        self.hosts.push(name.into());
        self
    }

    /// The most requests a second from one IP address: 20,000 by default.
    pub fn rate(mut self, requests: u32) -> Self {
        self.rate = requests;
        self
    }

    /// What a refused caller is told to do about its host, and about its origin. For the command.
    #[doc(hidden)]
    pub fn hints(mut self, host: &'static str, origin: &'static str) -> Self {
        self.hints = Hints { host, origin };
        self
    }

    /// Starts a gateway to the network of `node`, and returns once it serves. A standby's gateway
    /// answers 503 until its node has taken over. Beyond loopback it needs a token for reading, the
    /// node's secret, or a node that is [open](crate::NodeBuilder::open).
    pub async fn start(self, node: &Node) -> Result<Gateway> {
        let Self { address, read_token, write_token, origins, mut hosts, rate, hints } = self;
        let address = address?;
        if address.is_quic || address.peer.is_some() {
            return Err(invalid("HTTP address", &address.short(), "expected host:port").into());
        }
        let failed = |error| Error::listen(address.short(), error);
        hosts.extend(address.short().rsplit_once(':').map(|(host, _)| host.to_owned()));
        let tokens = Tokens::new(
            node.rules.secret.clone(),
            read_token.transpose()?,
            write_token.transpose()?,
        );
        if tokens.anonymous.is_some() && !node.is_open {
            address.check_private().await?;
        }
        let access = AccessControl {
            sites: Sites::new(hosts, origins, hints)?,
            tokens,
            rate: Rate::new(rate),
        };
        let socket = address.resolve().await.map_err(failed)?[0];
        let listener = server::listen(socket).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;

        // With no fan-out it opens no port, and with no cache it has no lease to delay a write.
        let settings = Client::builder()
            .join(&node.addresses()[0])
            .under(&node.rules)
            .fanout(0)
            .cache(0)
            .backlog(limits::STREAM_BACKLOG_BYTES)
            .patience(limits::GATEWAY_PATIENCE);
        let (running, stopped) = watch::channel(());
        let shared = Arc::new(Shared {
            client: OnceCell::new(),
            publisher: Publisher::start(settings.clone()),
            settings,
            status: SharedStatus::default(),
            access,
            metrics: Metrics::new(),
            streams: Arc::new(Semaphore::new(limits::MAX_EVENT_STREAMS)),
            listings: Semaphore::new(limits::MAX_HTTP_LISTINGS),
            body_bytes: Arc::new(Semaphore::new(limits::MAX_BYTES_IN_HTTP_BODIES)),
            running: stopped,
        });
        if !node.is_standby() {
            shared.client().await?;
        }
        tracing::info!(%address, "serving HTTP");
        Ok(Gateway { address, running, task: tokio::spawn(server::run(listener, shared)) })
    }
}

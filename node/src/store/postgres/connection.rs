//! One connection to one server: logging in, with TLS or without, and telling when it is stuck.

use std::{io, time::Duration};

use rustls::pki_types::ServerName;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    task::JoinSet,
    time::timeout,
};
use tokio_postgres::{
    Client, Config, NoTls, SimpleQueryMessage,
    config::{SslMode, SslNegotiation},
    tls::{MakeTlsConnect, TlsConnect},
    types::Type,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    error::{explain, find, timed_out},
    socket::{Endpoint, Socket, Traffic},
    tls::Mode,
    url::{Server, Url},
};
use crate::{
    limits,
    store::backend::{Cause, outage},
};

/// The protocol's SSLRequest: a length and a code.
const ASK_FOR_TLS: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

const DESCRIBE: &str =
    "SELECT pg_backend_pid(), pg_is_in_recovery(), current_setting('transaction_read_only')";

const IS_WORKING: &str = "
    SELECT FROM pg_stat_activity
    WHERE pid = $1 AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'";

/// A server, and one of its addresses.
#[derive(Clone, PartialEq)]
pub(super) struct Route {
    pub server: Server,
    pub endpoint: Endpoint,
}

pub(super) struct Connection {
    pub client: Client,
    /// The server's process for this connection.
    pub pid: i32,
    pub is_standby: bool,
    pub is_read_only: bool,
    route: Route,
    traffic: Traffic,
    /// Runs the socket, until this is dropped.
    task: JoinSet<()>,
}

impl Connection {
    /// Logs in and runs `setup`, within the time that one address has.
    pub async fn open(url: &Url, route: &Route, setup: &str) -> Result<Self, Cause> {
        let traffic = Traffic::default();
        let opening = async {
            let (client, task) = Attempt { url, route, traffic: &traffic }.negotiate().await?;
            let answers = client.simple_query(&format!("{setup}; {DESCRIBE}")).await?;
            let row = answers.iter().rev().find_map(|answer| match answer {
                SimpleQueryMessage::Row(row) => Some(row),
                _ => None,
            });
            let row = row.ok_or("the server does not describe itself")?;
            Ok(Self {
                pid: row.try_get(0)?.unwrap_or_default().parse()?,
                is_standby: row.try_get(1)? == Some("t"),
                is_read_only: row.try_get(2)? == Some("on"),
                route: route.clone(),
                traffic: traffic.clone(),
                client,
                task,
            })
        };
        let limit = url.connect_timeout.unwrap_or(match url.servers.len() {
            1 => limits::DATABASE_ONLY_LOGIN_WITHIN,
            _ => limits::DATABASE_LOGIN_WITHIN,
        });
        timeout(limit, opening).await.map_err(|_| timed_out())?
    }

    /// Waits until no byte has passed for `patience`, and the server is not at work either.
    pub async fn stuck(&self, url: &Url, patience: Duration) {
        let too_long = self.traffic.silence(patience + limits::DATABASE_WORK_WITHIN);
        let idle = async {
            loop {
                self.traffic.silence(patience).await;
                let before = self.traffic.bytes();
                let is_working = timeout(limits::DATABASE_SILENCE, self.is_working(url)).await;
                if !matches!(is_working, Ok(Ok(true))) && self.traffic.bytes() == before {
                    return;
                }
            }
        };
        tokio::select! {
            () = too_long => {}
            () = idle => {}
        }
    }

    /// Asks the server, on another connection, whether it is running a statement for this one.
    async fn is_working(&self, url: &Url) -> Result<bool, Cause> {
        let other = Self::open(url, &self.route, "").await?;
        let rows = other.client.query_typed(IS_WORKING, &[(&self.pid, Type::INT4)]).await?;
        other.close().await;
        Ok(!rows.is_empty())
    }

    /// Says goodbye if that is quick. The server rolls back any transaction.
    pub async fn close(self) {
        let Self { client, mut task, .. } = self;
        drop(client);
        timeout(limits::DATABASE_CLOSE_WITHIN, task.join_next()).await.ok();
        task.shutdown().await;
    }
}

type LoggedIn = (Client, JoinSet<()>);

/// An attempt to log in at one address.
struct Attempt<'a> {
    url: &'a Url,
    route: &'a Route,
    traffic: &'a Traffic,
}

impl Attempt<'_> {
    /// Logs in as `sslmode` says. With `allow` and `prefer`, a failure one way is followed by a try
    /// the other way, since `pg_hba.conf` may admit only one.
    async fn negotiate(&self) -> Result<LoggedIn, Cause> {
        let mut socket = self.connect().await?;
        match self.url.tls.mode {
            mode if mode == Mode::Disable || self.route.server.is_socket() => {
                self.without_tls(socket).await
            }
            Mode::Allow => match self.without_tls(socket).await {
                Err(first) if find::<tokio_postgres::error::DbError>(&first).is_some() => {
                    let mut socket = self.connect().await?;
                    if !offers_tls(&mut socket).await? {
                        return Err(first);
                    }
                    self.with_tls(socket).await.map_err(|last| both(&first, "with TLS", last))
                }
                outcome => outcome,
            },
            Mode::Prefer if !offers_tls(&mut socket).await? => self.without_tls(socket).await,
            Mode::Prefer => match self.with_tls(socket).await {
                Err(first) => (self.without_tls(self.connect().await?).await)
                    .map_err(|last| both(&first, "without TLS", last)),
                outcome => outcome,
            },
            _ if self.url.tls.is_direct || offers_tls(&mut socket).await? => {
                self.with_tls(socket).await
            }
            _ => Err("the server does not support TLS, which sslmode requires".into()),
        }
    }

    async fn connect(&self) -> io::Result<Socket> {
        let limit = self.url.connect_timeout.unwrap_or(limits::DATABASE_ACCEPT_WITHIN);
        let socket = Socket::connect(&self.route.endpoint, self.url, self.traffic.clone());
        timeout(limit, socket).await.map_err(|_| timed_out())?
    }

    async fn without_tls(&self, socket: Socket) -> Result<LoggedIn, Cause> {
        self.authenticate(socket, NoTls, SslMode::Disable).await
    }

    async fn with_tls(&self, socket: Socket) -> Result<LoggedIn, Cause> {
        let host = &self.route.server.host;
        let mut connector = MakeRustlsConnect::new(self.url.tls.config(host)?);
        // rustls wants a name, though only to send it. It sends no address.
        let name = if ServerName::try_from(&**host).is_ok() { host } else { "0.0.0.0" };
        let tls = MakeTlsConnect::<Socket>::make_tls_connect(&mut connector, name)?;
        self.authenticate(socket, tls, SslMode::Require).await
    }

    async fn authenticate(
        &self,
        socket: Socket,
        tls: impl TlsConnect<Socket, Stream: Send + 'static>,
        mode: SslMode,
    ) -> Result<LoggedIn, Cause> {
        let (Url { login, password, .. }, mut config) = (self.url, Config::new());
        config.user(&login.user).dbname(&login.database);
        config.application_name(&self.url.application_name);
        config.channel_binding(self.url.channel_binding);
        // The server has been asked about TLS already.
        config.ssl_mode(mode).ssl_negotiation(SslNegotiation::Direct);
        if let Some(options) = &login.options {
            config.options(options);
        }
        if let Some(password) = password.find(&self.route.server, login) {
            config.password(password);
        }
        let (client, connection) = config.connect_raw(socket, tls).await?;
        let mut task = JoinSet::new();
        task.spawn(async { _ = connection.await });
        Ok((client, task))
    }
}

async fn offers_tls(socket: &mut Socket) -> io::Result<bool> {
    socket.write_all(&ASK_FOR_TLS).await?;
    match socket.read_u8().await {
        Ok(b'S') => Ok(true),
        Ok(b'N') => Ok(false),
        Ok(_) => Err(io::Error::other("its answer is not one of a PostgreSQL that is ready")),
        Err(error) => Err(io::Error::new(error.kind(), "it closed the connection")),
    }
}

fn both(first: &Cause, other_way: &str, last: Cause) -> Cause {
    match (explain(first), explain(&last)) {
        (first, then) if first == then => last,
        (first, then) => outage(format!("{first}; {other_way}, {then}"), Some(last)),
    }
}

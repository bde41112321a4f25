//! Chooses which of a URL's servers to connect to, as libpq does.
//!
//! Each address has its own whole time. The search goes on past a server that is down, frozen,
//! starting or of the wrong kind, and stops at one that refuses the login. It begins with the
//! server that last answered, so that a store's sessions stay together and pass a dead host once.

use std::{
    io,
    sync::{Arc, Mutex, OnceLock},
};

use rand::seq::SliceRandom;
use tokio_postgres::{Error, error::SqlState};

use super::{
    connection::{Connection, Route},
    error::{explain, find},
    socket::Endpoint,
    url::{Server, Target, Url},
};
use crate::store::backend::{Cause, outage};

/// What the protocol needs, whatever the server's defaults. A commit must wait for the disk. The
/// deadlines are the client's, which can tell a slow link from a dead one.
const SETTINGS: &str = "
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = 0;
    SET idle_in_transaction_session_timeout = 0;
    SET lock_timeout = '15s';
    SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    /// Only a server that takes writes will do.
    Write,
}

/// What all the sessions of one store share.
pub(super) struct Database {
    pub url: Url,
    target: Target,
    last_route: Mutex<Option<Route>>,
    schema: OnceLock<String>,
}

impl Database {
    pub fn new(url: &Url, access: Access) -> Result<Arc<Self>, Cause> {
        let target = match (access, url.target) {
            (Access::Read, target) => target,
            (Access::Write, Target::Any | Target::ReadWrite | Target::Primary) => Target::ReadWrite,
            (Access::Write, _) => {
                return Err("target_session_attrs asks for a server that takes no writes".into());
            }
        };
        let (last_route, schema) = Default::default();
        Ok(Arc::new(Self { url: url.clone(), target, last_route, schema }))
    }

    /// Confines later connections to one schema, and gives the statement that does so.
    pub fn confine_to(&self, schema: &str) -> &str {
        self.schema.get_or_init(|| format!("SET search_path = \"{}\"", schema.replace('"', "\"\"")))
    }

    /// Connects and runs `setup`. Any failure is an outage: even a login may be put right.
    pub async fn connect(&self, setup: &str) -> Result<Connection, Cause> {
        let schema = self.schema.get().map_or("", String::as_str);
        let mut search = Search {
            url: &self.url,
            setup: format!("{SETTINGS}; {schema}; {setup}"),
            last_route: self.last_route.lock().expect("no holder panics").clone(),
            failures: Vec::new(),
        };
        let mut found = search.run(self.target).await;
        if self.target == Target::PreferStandby && matches!(found, Ok(None)) {
            found = search.run(Target::Any).await;
        }
        let Ok(Some((route, connection))) = found else { return Err(search.into_failure()) };
        *self.last_route.lock().expect("no holder panics") = Some(route);
        Ok(connection)
    }
}

struct Search<'a> {
    url: &'a Url,
    setup: String,
    last_route: Option<Route>,
    failures: Vec<(Server, Cause)>,
}

/// A server has refused the login, which ends the search.
struct Refused;

impl Search<'_> {
    async fn run(&mut self, target: Target) -> Result<Option<(Route, Connection)>, Refused> {
        self.failures.clear();
        let (url, last) = (self.url, self.last_route.clone());
        let (last_server, last_endpoint) = last.map(|it| (it.server, it.endpoint)).unzip();
        for server in self.order(url.servers.clone(), last_server) {
            let endpoints = Endpoint::resolve(&server).await.unwrap_or_else(|error| {
                self.failures.push((server.clone(), error.into()));
                Vec::new()
            });
            for endpoint in self.order(endpoints, last_endpoint.clone()) {
                let route = Route { server: server.clone(), endpoint };
                match Connection::open(url, &route, &self.setup).await {
                    Ok(connection) => {
                        let Some(why) = mismatch(&connection, target) else {
                            return Ok(Some((route, connection)));
                        };
                        self.failures.push((server.clone(), why.into()));
                        connection.close().await;
                    }
                    Err(cause) => {
                        let is_down = is_down(&cause);
                        self.failures.push((server.clone(), cause));
                        is_down.then_some(()).ok_or(Refused)?;
                    }
                }
            }
        }
        Ok(None)
    }

    fn order<T: PartialEq>(&self, mut all: Vec<T>, first: Option<T>) -> Vec<T> {
        if self.url.is_shuffled {
            all.shuffle(&mut rand::rng());
        }
        all.sort_by_key(|it| Some(it) != first.as_ref());
        all
    }

    /// Tells of every server that was tried.
    fn into_failure(mut self) -> Cause {
        let describe = |(server, cause): &(Server, Cause)| match self.url.servers.len() {
            1 => explain(cause),
            _ => format!("{server}: {}", explain(cause)),
        };
        let mut messages: Vec<_> = self.failures.iter().map(describe).collect();
        messages.dedup();
        outage(messages.join("; "), self.failures.pop().map(|(_, cause)| cause))
    }
}

/// Why a server is not of the kind that is wanted.
fn mismatch(connection: &Connection, target: Target) -> Option<&'static str> {
    let Connection { is_standby, is_read_only, .. } = *connection;
    match target {
        Target::ReadWrite if is_read_only => Some("it does not allow writes"),
        Target::ReadOnly if !is_read_only => Some("it is not read-only"),
        Target::Primary if is_standby => Some("it is a replica"),
        Target::Standby | Target::PreferStandby if !is_standby => Some("it is not a replica"),
        _ => None,
    }
}

/// Whether a failure to connect is the server's absence, and not a verdict on the login or on a
/// certificate.
fn is_down(cause: &Cause) -> bool {
    match (find::<Error>(cause), find::<io::Error>(cause)) {
        (Some(error), None) => {
            error.is_closed() || error.code() == Some(&SqlState::CANNOT_CONNECT_NOW)
        }
        (_, error) => error.is_some_and(|it| it.kind() != io::ErrorKind::InvalidData),
    }
}

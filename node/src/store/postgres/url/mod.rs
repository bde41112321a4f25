//! What a database's URL means: the same as to libpq, and so to `psql`, or else it is refused with
//! the name of the parameter. Nothing here ever shows the password.

mod earlier;
mod parameters;
mod password;
mod server;
mod service;
mod ssl;
mod syntax;

use std::{env, fmt, path::Path, str::FromStr, time::Duration};

use driftless_overlay::model::{ParseError, invalid};
use socket2::TcpKeepalive;
use tokio_postgres::config::ChannelBinding;

use self::parameters::{Environment, Parameters};
pub(super) use self::{earlier::Earlier, password::Password, server::Server};
use super::tls::Tls;
use crate::limits;

const DEFAULT_PORT: u16 = 5432;
/// Fixed when libpq is built: Linux distributions agree on one, and others keep PostgreSQL's own.
const DEFAULT_SOCKET_DIRECTORY: &str =
    if cfg!(target_os = "linux") { "/var/run/postgresql" } else { "/tmp" };

#[derive(Clone)]
pub(in crate::store) struct Url {
    pub(super) servers: Vec<Server>,
    /// Whether servers and their addresses are tried in random order.
    pub(super) is_shuffled: bool,
    pub(super) target: Target,
    pub(super) connect_timeout: Option<Duration>,
    pub(super) tcp: Tcp,
    /// The user whose process must be behind a Unix socket.
    pub(super) required_peer: Option<String>,
    pub(super) tls: Tls,
    pub(super) login: Login,
    pub(super) password: Password,
    pub(super) channel_binding: ChannelBinding,
    pub(super) application_name: String,
    pub(super) earlier: Option<Earlier>,
}

/// All that decides which store a server gives.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Login {
    pub user: String,
    pub database: String,
    pub options: Option<String>,
}

/// The values of `target_session_attrs`: which kind of server will do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

#[derive(Clone)]
pub(super) struct Tcp {
    pub keepalive: Option<TcpKeepalive>,
    pub user_timeout: Option<Duration>,
}

impl FromStr for Url {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let env = |variable: &str| env::var(variable).ok().filter(|value| !value.is_empty());
        // A URL that does not parse is not shown, since there is no telling where its password is.
        Self::parse(text, &env, env::home_dir().as_deref())
            .map_err(|why| invalid("store", "postgres://…", why))
    }
}

impl Url {
    fn parse(text: &str, env: Environment, home: Option<&Path>) -> Result<Self, String> {
        let rest = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://"));
        let mut parameters =
            syntax::parse(rest.ok_or("write it as postgres://USER@HOST:PORT/DATABASE")?)?;
        service::add(&mut parameters, env, home)?;
        parameters.add_environment(env);
        parameters.check_supported()?;
        parameters.check_password_is_apart()?;
        // Debian's wrapper of psql turns this into a port.
        if env("PGCLUSTER").is_some() && parameters.bytes("port").is_none() {
            return Err("PGCLUSTER is not supported; give the cluster's port".into());
        }

        let (servers, login) = (Server::list(&parameters)?, login(&parameters)?);
        let passfile = parameters.path("passfile")?.or_else(|| Some(home?.join(".pgpass")));
        let password = parameters.bytes("password").map(|it| Password::Given(it.into()));
        let name = parameters.text("application_name")?;
        let name = name.or(parameters.text("fallback_application_name")?);
        let orders = [("disable", false), ("random", true)];
        let bindings = [
            ("disable", ChannelBinding::Disable),
            ("prefer", ChannelBinding::Prefer),
            ("require", ChannelBinding::Require),
        ];
        Ok(Self {
            is_shuffled: parameters.choice("load_balance_hosts", &orders)?.unwrap_or(false),
            target: target(&parameters)?,
            // As in libpq, whose clock counts whole seconds.
            connect_timeout: parameters.positive("connect_timeout")?.map(|it| seconds(it.max(2))),
            tcp: tcp(&parameters)?,
            required_peer: parameters.text("requirepeer")?.map(str::to_owned),
            tls: ssl::settings(&parameters, home)?,
            password: password.or(passfile.map(Password::File)).unwrap_or(Password::None),
            channel_binding: (parameters.choice("channel_binding", &bindings)?)
                .unwrap_or(ChannelBinding::Prefer),
            application_name: name.unwrap_or("driftless").to_owned(),
            earlier: Earlier::of(text, &servers, &login),
            servers,
            login,
        })
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn login(parameters: &Parameters) -> Result<Login, String> {
    let user = match parameters.text("user")? {
        Some(user) => user.to_owned(),
        None => whoami::username().map_err(|_| "it names no user, and this process has no name")?,
    };
    let database = parameters.text("dbname")?.unwrap_or(&user).to_owned();
    Ok(Login { user, database, options: parameters.text("options")?.map(str::to_owned) })
}

fn target(parameters: &Parameters) -> Result<Target, String> {
    let targets = [
        ("any", Target::Any),
        ("read-write", Target::ReadWrite),
        ("read-only", Target::ReadOnly),
        ("primary", Target::Primary),
        ("standby", Target::Standby),
        ("prefer-standby", Target::PreferStandby),
    ];
    Ok(parameters.choice("target_session_attrs", &targets)?.unwrap_or(Target::Any))
}

fn tcp(parameters: &Parameters) -> Result<Tcp, String> {
    let mut idle = parameters.positive("keepalives_idle")?.map(seconds);
    let mut interval = parameters.positive("keepalives_interval")?.map(seconds);
    let count = parameters.positive("keepalives_count")?;
    let millis = parameters.positive("tcp_user_timeout")?;
    let mut user_timeout = millis.map(|millis| Duration::from_millis(millis.into()));
    if parameters.integer("keepalives")? == Some(0) {
        return Ok(Tcp { keepalive: None, user_timeout });
    }
    // The system's defaults take hours to notice a machine that has gone.
    if (idle, interval, count, user_timeout) == (None, None, None, None) {
        let silence = limits::DATABASE_TCP_SILENCE;
        (idle, interval, user_timeout) = (Some(silence / 2), Some(silence / 10), Some(silence));
    }
    let keepalive = idle.into_iter().fold(TcpKeepalive::new(), TcpKeepalive::with_time);
    let keepalive = interval.into_iter().fold(keepalive, TcpKeepalive::with_interval);
    let keepalive = count.into_iter().fold(keepalive, TcpKeepalive::with_retries);
    Ok(Tcp { keepalive: Some(keepalive), user_timeout })
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Login { user, database, .. } = &self.login;
        let servers: Vec<_> = self.servers.iter().map(Server::to_string).collect();
        write!(f, "postgres://{user}@{}/{database}", servers.join(","))
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests;

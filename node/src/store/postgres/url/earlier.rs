//! Where a URL led in earlier versions, which left it to the driver's parser and took neither a
//! server nor a login from the environment. A store may still be there.

use tokio_postgres::{Config, config::Host};

use super::{DEFAULT_PORT, Login, Server};

/// How the place that a URL led to differs from where it leads now.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::store::postgres) enum Earlier {
    /// A server that is no longer among the URL's, and so is never connected to.
    Server(Server),
    /// Another user, database or `options`, on the same servers.
    Login(Login),
}

impl Earlier {
    /// Gives `None` if the URL led to the same place, or nowhere.
    pub(super) fn of(text: &str, servers: &[Server], login: &Login) -> Option<Self> {
        let config = parse(text)?;
        let mut earlier_servers = servers_of(&config)?.into_iter();
        let is_kept = |old: &Server| {
            servers.iter().any(|new| (new.address(), new.port) == (old.address(), old.port))
        };
        if let Some(server) = earlier_servers.find(|server| !is_kept(server)) {
            return Some(Self::Server(server));
        }
        let user = config.get_user().map(str::to_owned).or_else(|| whoami::username().ok())?;
        let database = config.get_dbname().filter(|it| !it.is_empty()).unwrap_or(&user).to_owned();
        let options = config.get_options().filter(|it| !it.is_empty()).map(str::to_owned);
        let earlier = Login { user, database, options };
        (earlier != *login && !earlier.user.is_empty()).then_some(Self::Login(earlier))
    }
}

fn parse(text: &str) -> Option<Config> {
    let (_, rest) = text.split_once("://")?;
    if rest.rsplit_once('@').is_some_and(|(before, _)| before.contains(['@', '/', '?'])) {
        return None;
    }
    let (base, query) = text.split_once('?').unwrap_or((text, ""));
    let is_for_driver = |it: &&str| {
        !(it.is_empty() || it.starts_with("sslmode=") || it.starts_with("sslrootcert="))
    };
    let query: Vec<_> = query.split('&').filter(is_for_driver).collect();
    format!("{base}?{}", query.join("&")).parse().ok()
}

/// The servers that the driver could reach, if there were any.
fn servers_of(config: &Config) -> Option<Vec<Server>> {
    let (hosts, addresses, ports) =
        (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
    if ![0, hosts.len()].contains(&addresses.len()) || ![0, 1, hosts.len()].contains(&ports.len()) {
        return None;
    }
    let servers = hosts.iter().enumerate().map(|(index, host)| Server {
        host: match host {
            Host::Tcp(name) => name.clone(),
            #[cfg(unix)]
            Host::Unix(directory) => directory.display().to_string(),
        },
        hostaddr: addresses.get(index).map(ToString::to_string),
        port: ports.get(index).or(ports.first()).copied().unwrap_or(DEFAULT_PORT),
    });
    // The driver took `host=` and `host=a,b` for names, which no resolver knows.
    let is_reachable = |it: &Server| !it.address().is_empty() && !it.address().contains(',');
    Some(servers.filter(is_reachable).collect::<Vec<_>>()).filter(|servers| !servers.is_empty())
}

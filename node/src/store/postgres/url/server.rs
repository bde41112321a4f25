//! The servers that `host`, `hostaddr` and `port` list.

use std::{fmt, net::IpAddr};

use super::{DEFAULT_PORT, DEFAULT_SOCKET_DIRECTORY, parameters::Parameters};

#[derive(Clone, Debug, PartialEq)]
pub(in crate::store::postgres) struct Server {
    /// A name, an address, or the directory of a socket. It may be empty if there is a `hostaddr`.
    pub host: String,
    /// The address to connect to in place of the host's.
    pub hostaddr: Option<String>,
    pub port: u16,
}

impl Server {
    pub(super) fn list(parameters: &Parameters) -> Result<Vec<Self>, String> {
        let (hosts, addresses) = (parameters.list("host")?, parameters.list("hostaddr")?);
        let (ports, count) = (parameters.list("port")?, hosts.len().max(addresses.len()).max(1));
        if !hosts.is_empty() && !addresses.is_empty() && hosts.len() != addresses.len() {
            return Err(parameters.refusal("hostaddr", "must have one address for each host"));
        }
        if ports.len() > 1 && ports.len() != count {
            return Err(parameters.refusal("port", "must be one number, or one for each host"));
        }
        let server = |index: usize| {
            let hostaddr = addresses.get(index).copied().filter(|it| !it.is_empty());
            let without_zone = hostaddr.and_then(|it| it.split('%').next());
            if without_zone.is_some_and(|it| it.parse::<IpAddr>().is_err()) {
                return Err(parameters.refusal("hostaddr", "is not an IP address"));
            }
            let host = match hosts.get(index).copied().unwrap_or_default() {
                "" if hostaddr.is_none() => DEFAULT_SOCKET_DIRECTORY,
                host => host,
            };
            let port = match ports.get(index).or(ports.first()).copied().unwrap_or_default() {
                "" => DEFAULT_PORT,
                port => (port.trim().parse().ok().filter(|port| *port > 0))
                    .ok_or_else(|| parameters.refusal("port", "must be from 1 to 65535"))?,
            };
            Ok(Self { host: host.to_owned(), hostaddr: hostaddr.map(str::to_owned), port })
        };
        (0..count).map(server).collect()
    }

    /// What is connected to.
    pub fn address(&self) -> &str {
        self.hostaddr.as_deref().unwrap_or(&self.host)
    }

    /// What it is called in the password file.
    pub fn name(&self) -> &str {
        if self.host.is_empty() { self.address() } else { &self.host }
    }

    /// Whether it is reached by a Unix socket, which after an `@` is in the abstract namespace.
    pub fn is_socket(&self) -> bool {
        self.address().starts_with(['/', '@'])
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address() {
            address if address.contains(':') => write!(f, "[{address}]:{}", self.port),
            address => write!(f, "{address}:{}", self.port),
        }
    }
}

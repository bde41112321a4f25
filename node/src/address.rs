//! Addresses and identities of peers.

use std::{
    fmt, io,
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use driftless_overlay::{
    model::{ParseError, invalid, invalid_because},
    wire,
};
use libp2p::{Multiaddr, multiaddr::Protocol};

use crate::setup::SetupError;

/// Where a node listens: `host:port` for TCP, or a multiaddr for TCP or QUIC, such as
/// `/dns/example.com/udp/7470/quic-v1`. One that ends in `/p2p/…` accepts only that peer.
///
/// It is displayed as a multiaddr.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    host: Host,
    pub(crate) port: u16,
    pub(crate) is_quic: bool,
    pub(crate) peer: Option<libp2p::PeerId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Host {
    Ip(IpAddr),
    Name(String, Family),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Family {
    Any,
    V4,
    V6,
}

impl Address {
    pub(crate) fn tcp(socket: SocketAddr) -> Self {
        Self { host: Host::Ip(socket.ip()), port: socket.port(), is_quic: false, peer: None }
    }

    /// The same kind of address, at `socket`.
    pub(crate) fn at(&self, socket: SocketAddr) -> Self {
        Self { is_quic: self.is_quic, ..Self::tcp(socket) }
    }

    pub(crate) fn ip(&self) -> Option<IpAddr> {
        match self.host {
            Host::Ip(ip) => Some(ip),
            Host::Name(..) => None,
        }
    }

    /// Looks a name up with the system's resolver, as every other program on the machine does.
    pub(crate) async fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        let (name, family) = match &self.host {
            Host::Ip(ip) => return Ok(vec![(*ip, self.port).into()]),
            Host::Name(name, family) => (name.as_str(), *family),
        };
        let is_wanted = |socket: &SocketAddr| match family {
            Family::Any => true,
            Family::V4 => socket.is_ipv4(),
            Family::V6 => socket.is_ipv6(),
        };
        let mut sockets: Vec<_> =
            tokio::net::lookup_host((name, self.port)).await?.filter(is_wanted).collect();
        sockets.sort_by_key(SocketAddr::is_ipv6);
        if sockets.is_empty() {
            return Err(io::Error::other(format!("{name} has no such address")));
        }
        Ok(sockets)
    }

    /// Fails unless it is on loopback. One that does not resolve is left for listening to report.
    pub(crate) async fn check_private(&self) -> Result<(), ParseError> {
        let sockets = self.resolve().await.unwrap_or_default();
        match sockets.iter().all(|socket| socket.ip().to_canonical().is_loopback()) {
            true => Ok(()),
            false => Err(invalid_because("address", &self.short(), SetupError::Exposed)),
        }
    }

    /// The multiaddr without its peer.
    pub(crate) fn multiaddr(&self) -> Multiaddr {
        let host = Multiaddr::from(match &self.host {
            Host::Ip(ip) => Protocol::from(*ip),
            Host::Name(name, Family::Any) => Protocol::Dns(name.into()),
            Host::Name(name, Family::V4) => Protocol::Dns4(name.into()),
            Host::Name(name, Family::V6) => Protocol::Dns6(name.into()),
        });
        if self.is_quic {
            host.with(Protocol::Udp(self.port)).with(Protocol::QuicV1)
        } else {
            host.with(Protocol::Tcp(self.port))
        }
    }

    pub(crate) fn from_multiaddr(multiaddr: &Multiaddr) -> Option<Self> {
        let mut parts: Vec<_> = multiaddr.iter().collect();
        let peer = match parts.pop_if(|part| matches!(part, Protocol::P2p(_))) {
            Some(Protocol::P2p(peer)) => Some(peer),
            _ => None,
        };
        let (port, is_quic) = match parts.get(1..)? {
            [Protocol::Tcp(port)] => (*port, false),
            [Protocol::Udp(port), Protocol::QuicV1] => (*port, true),
            _ => return None,
        };
        let host = match &parts[0] {
            Protocol::Ip4(ip) => Host::Ip((*ip).into()),
            Protocol::Ip6(ip) => Host::Ip((*ip).into()),
            Protocol::Dns(name) => Host::named(name, Family::Any)?,
            Protocol::Dns4(name) => Host::named(name, Family::V4)?,
            Protocol::Dns6(name) => Host::named(name, Family::V6)?,
            _ => return None,
        };
        Some(Self { host, port, is_quic, peer })
    }

    /// The address as people would most likely have typed it.
    pub(crate) fn short(&self) -> String {
        match &self.host {
            _ if self.is_quic || self.peer.is_some() => self.to_string(),
            Host::Ip(ip) => SocketAddr::new(*ip, self.port).to_string(),
            Host::Name(name, _) => format!("{name}:{}", self.port),
        }
    }
}

/// `127.0.0.1:7470`, where a node listens unless it is told otherwise.
impl Default for Address {
    fn default() -> Self {
        Self::tcp(([127, 0, 0, 1], 7470).into())
    }
}

impl Host {
    fn named(name: &str, family: Family) -> Option<Self> {
        let is_name = name.len() <= 253
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
            && name.bytes().any(|byte| byte.is_ascii_alphabetic());
        is_name.then(|| Self::Name(name.to_owned(), family))
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let named = || {
            let (name, port) = text.rsplit_once(':')?;
            let (host, port) = (Host::named(name, Family::Any)?, port.parse().ok()?);
            Some(Self { host, port, is_quic: false, peer: None })
        };
        let address = if text.starts_with('/') {
            text.parse().ok().as_ref().and_then(Self::from_multiaddr)
        } else {
            text.parse().ok().map(Self::tcp).or_else(named)
        };
        const EXPECTED: &str =
            "expected host:port, /ip4/HOST/tcp/PORT or /ip4/HOST/udp/PORT/quic-v1";
        address.ok_or_else(|| invalid("address", text, EXPECTED))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut multiaddr = self.multiaddr();
        self.peer.into_iter().for_each(|peer| multiaddr.push(Protocol::P2p(peer)));
        f.pad(&multiaddr.to_string())
    }
}

/// The identity of a process: its libp2p peer id, displayed as `12D3…`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub(crate) wire::PeerId);

pub(crate) fn to_wire(peer: libp2p::PeerId) -> wire::PeerId {
    wire::PeerId(peer.to_bytes().into())
}

pub(crate) fn from_wire(peer: &wire::PeerId) -> Option<libp2p::PeerId> {
    libp2p::PeerId::from_bytes(&peer.0).ok()
}

impl FromStr for PeerId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let bad = |_| invalid("key", text, "expected 12D3…");
        text.parse().map(|peer| Self(to_wire(peer))).map_err(bad)
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(
            &from_wire(&self.0).map_or_else(|| format!("{:?}", self.0), libp2p::PeerId::to_base58),
        )
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_shown_as_a_multiaddr() {
        let pinned = format!("/dns4/a.example/udp/1/quic-v1/p2p/{}", libp2p::PeerId::random());
        for (typed, shown) in [
            ("127.0.0.1:7470", "/ip4/127.0.0.1/tcp/7470"),
            ("[::1]:0", "/ip6/::1/tcp/0"),
            ("localhost:7470", "/dns/localhost/tcp/7470"),
            (&pinned, &pinned),
        ] {
            assert_eq!(typed.parse::<Address>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn a_bad_address_is_named_in_its_error() {
        for text in
            ["", "7470", "host", "host:99999", "1.2.3.999:1", "http://a:1", "/ip4/1.2.3.4/udp/1"]
        {
            let message = text.parse::<Address>().unwrap_err().to_string();
            assert!(message.contains(&format!("address {text:?}")), "{message}");
        }
    }
}

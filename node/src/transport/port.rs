//! Picking ports and interfaces.

use std::{
    fs::{File, TryLockError},
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket},
    time::Duration,
};

/// A port that was free a moment ago, and that no other node can claim while this lives.
pub(super) struct Claim {
    pub socket: SocketAddr,
    _lock: Option<File>,
}

/// Checks that a port is free, or picks one that is.
///
/// libp2p listens with `SO_REUSEPORT`, so it would share a port with another node in silence, and
/// the kernel would split the connections between them. A plain bind fails instead.
pub(super) async fn claim(socket: SocketAddr, is_udp: bool) -> io::Result<Claim> {
    let _lock = lock_ports().await;
    let bound = match is_udp {
        true => UdpSocket::bind(socket).and_then(|bound| bound.local_addr()),
        false => TcpListener::bind(socket).and_then(|bound| bound.local_addr()),
    };
    bound.map(|socket| Claim { socket, _lock })
}

/// Makes nodes that start at the same moment check and bind in turn, by an advisory lock on the
/// temporary directory. Where that cannot be had, the check alone must do.
async fn lock_ports() -> Option<File> {
    let directory = File::open(std::env::temp_dir()).ok()?;
    for _ in 0..500 {
        match directory.try_lock() {
            Ok(()) => return Some(directory),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(Duration::from_millis(1)).await,
            Err(TryLockError::Error(_)) => break,
        }
    }
    None
}

/// The address of the interface that traffic to `remote` leaves by. Nothing is sent.
pub(crate) fn interface_towards(remote: IpAddr) -> io::Result<IpAddr> {
    let any: IpAddr =
        if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect((remote, 9))?;
    Ok(socket.local_addr()?.ip())
}

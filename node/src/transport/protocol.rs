//! The two kinds of stream, which different parts of a process take.

use std::{convert::Infallible, future};

use libp2p::{
    Stream, StreamProtocol,
    core::{InboundUpgrade, UpgradeInfo},
};

/// Every link but a member's to its redirector.
pub(super) const PEERS: StreamProtocol = StreamProtocol::new("/driftless/1");
pub(super) const MEMBERS: StreamProtocol = StreamProtocol::new("/driftless/group/1");

/// Accepts a stream of either kind, and says which it is.
pub(super) struct Either;

impl UpgradeInfo for Either {
    type Info = StreamProtocol;
    type InfoIter = [StreamProtocol; 2];

    fn protocol_info(&self) -> Self::InfoIter {
        [PEERS, MEMBERS]
    }
}

impl InboundUpgrade<Stream> for Either {
    type Output = (Stream, StreamProtocol);
    type Error = Infallible;
    type Future = future::Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: Stream, protocol: StreamProtocol) -> Self::Future {
        future::ready(Ok((stream, protocol)))
    }
}

//! The protocols that a stream may speak, of which multistream-select picks one when it opens.
//!
//! The opener offers the newest first, so only a link to an older peer takes a second round trip.

use driftless_overlay::wire::Revision;
use futures::future::Either;
use libp2p::{
    Stream, StreamProtocol,
    core::upgrade::{ReadyUpgrade, SelectUpgrade},
};

/// The names of one kind of link's protocol: that of [`Revision::V2`], then that of [`Revision::V1`].
pub(super) type Protocol = [&'static str; 2];

/// Every link but a group member's to its redirector.
pub(super) const PEERS: Protocol = ["/driftless/2", "/driftless/1"];
/// A group member's link to its redirector.
pub(super) const MEMBERS: Protocol = ["/driftless/group/2", "/driftless/group/1"];

pub(super) type Upgrade = SelectUpgrade<ReadyUpgrade<StreamProtocol>, ReadyUpgrade<StreamProtocol>>;

/// Offers or accepts both revisions of `protocol`.
pub(super) fn upgrade(protocol: Protocol) -> Upgrade {
    let [v2, v1] = protocol.map(StreamProtocol::new).map(ReadyUpgrade::new);
    SelectUpgrade::new(v2, v1)
}

/// The stream that an [`Upgrade`] has given, and the revision that was agreed on.
pub(super) fn agreed(outcome: Either<Stream, Stream>) -> (Stream, Revision) {
    match outcome {
        Either::Left(stream) => (stream, Revision::V2),
        Either::Right(stream) => (stream, Revision::V1),
    }
}

//! The library's errors.
//!
//! A message says what failed, on what, and what to do, in the library's own terms. It names no flag
//! or subcommand: the command adds those, by the kind of error.

use std::{io, path::PathBuf};

use driftless_overlay::model::{ItemName, ParseError, Source};

use crate::{address::PeerId, stale::StaleReason};

/// The result of anything here that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something failed.
///
/// Its message is complete by itself. Where an error of the system, redb, PostgreSQL or libp2p is
/// behind it, that can be found by following [`source`](std::error::Error::source).
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A name, selector, value, tolerance, time or address is not valid.
    #[error(transparent)]
    Invalid(#[from] ParseError),

    /// No node answered, or the home stopped answering.
    #[error("no node at {tried} ({cause})")]
    #[non_exhaustive]
    Unreachable {
        /// The addresses that were tried.
        tried: String,
        /// What happened at the last of them.
        cause: String,
        #[doc(hidden)]
        source: Option<Source>,
    },

    /// A node and this process do not have the same secret, or only one of them has one.
    #[error("denied by {tried}: {cause}")]
    #[non_exhaustive]
    Denied {
        /// The addresses that were tried.
        tried: String,
        /// Why.
        cause: String,
        #[doc(hidden)]
        source: Option<Source>,
    },

    /// The home lets only some keys write this volume, and this process has shown none of them.
    #[error("denied: writing the volume {volume:?} takes a key that its home names")]
    #[non_exhaustive]
    Forbidden {
        /// The volume.
        volume: String,
    },

    /// Every seat in the tree is taken, and this process cannot add any.
    #[error(
        "no room in the tree: every peer feeds all that it may; let this subscriber relay, \
         raise the home's fan-out, or add a relay"
    )]
    NoRoom,

    /// The network will not do this, for the reason given.
    #[error("refused: {0}")]
    Refused(String),

    /// A transaction has read, or requires, a version of an item that is not the current one.
    #[error(
        "conflict: {item:?} is not at the version that the transaction depends on; read it again"
    )]
    #[non_exhaustive]
    Conflict {
        /// The item.
        item: ItemName,
    },

    /// A commit was sent, and it is not known whether it was applied. Read to find out.
    #[error("the commit may or may not have been applied, so read before trying again: {cause}")]
    #[non_exhaustive]
    OutcomeUnknown {
        /// Why not.
        cause: String,
    },

    /// Nothing was read or written, for a reason that passes: an item is locked, by a client or by a
    /// transaction in doubt, or another home of the transaction is down.
    #[error("unavailable for now: {cause}")]
    #[non_exhaustive]
    Unavailable {
        /// Why.
        cause: String,
    },

    /// A write was made under a [`Lock`](crate::Lock) that had ended, and so was not applied.
    #[error("the lock has ended, so nothing was written: take it again")]
    LockLost,

    /// A node has claimed a volume that has a home already.
    #[error("the volume {volume:?} has a home already: {home}, at {addresses}")]
    #[non_exhaustive]
    Claimed {
        /// The volume.
        volume: String,
        /// Its home.
        home: PeerId,
        /// Where that listens.
        addresses: String,
    },

    /// A transaction or a `put` touches a streamed item.
    #[error("{item:?} is a streamed item: publish it, or delete it first")]
    #[non_exhaustive]
    Streamed {
        /// The item.
        item: ItemName,
    },

    /// A strong item was published. That write was passed over, and the client's others were not.
    #[error("{item:?} is a strong item: put it, or delete it first")]
    #[non_exhaustive]
    Strong {
        /// The item.
        item: ItemName,
    },

    /// An item that was to be patched does not exist.
    #[error("no item {item:?}: write all of it first")]
    #[non_exhaustive]
    NotFound {
        /// The item.
        item: ItemName,
    },

    /// A view has grown past the limits on following links, or a reading past 3 MiB with it.
    #[error("the view of {item:?} is too large: {}", driftless_overlay::model::TooLarge)]
    #[non_exhaustive]
    ViewTooLarge {
        /// The item that it starts from.
        item: ItemName,
    },

    /// A [`Mirror`](crate::Mirror) was read while it was not live. It recovers by itself.
    #[error("the mirror is stale ({reason}): wait until it is live, or read a snapshot")]
    #[non_exhaustive]
    Stale {
        /// Why.
        reason: StaleReason,
    },

    /// An address cannot be listened on.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The address.
        address: String,
        /// Why not.
        cause: String,
        #[doc(hidden)]
        source: Option<Source>,
    },

    /// The data directory cannot be opened, read or written.
    #[error("cannot use the data directory {}: {cause}", directory.display())]
    #[non_exhaustive]
    Store {
        /// The directory.
        directory: PathBuf,
        /// Why not.
        cause: String,
        #[doc(hidden)]
        source: Option<Source>,
    },

    /// The PostgreSQL database cannot be reached, read or written.
    #[error("cannot use the store {database}: {cause}")]
    #[non_exhaustive]
    Database {
        /// Its URL, without the password.
        database: String,
        /// Why not.
        cause: String,
        #[doc(hidden)]
        source: Option<Source>,
    },

    /// The client or node has been closed.
    #[error("the client is closed")]
    Closed,
}

impl Error {
    pub(crate) fn listen(address: String, error: io::Error) -> Self {
        let cause = match error.kind() {
            io::ErrorKind::AddrInUse => "the port is in use; pick another".to_owned(),
            _ => error.to_string(),
        };
        Self::Listen { address, cause, source: Some(Source::new(error)) }
    }
}

//! What is said about a network's homes, and between them.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Commit, HomeId, Verdict};
use crate::{
    model::{ItemName, Version},
    wire::{ClaimRefusal, Directory, HomeEntry},
};

/// A message about homes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Homes {
    /// All that the sender knows. It goes to children, ahead of some answers, and from home to home.
    Directory(Directory),
    /// Guest, to the founder: list me, in place of my volumes' last home if `replaces`.
    Claim { listing: HomeEntry, replaces: bool },
    /// Answers `Claim` once it is stored.
    Claimed(Result<Directory, ClaimRefusal>),
    /// Home, to a publisher: the next write is for another home, so I take no more on this link.
    Moved,
    /// Home, to another: a step of a transaction. The answer comes on a link of that one's.
    Step { from: HomeId, to: HomeId, txn: TxnId, step: Step },
    /// Guest, to a home: what is in doubt?
    AskDoubts(HomeId),
    /// Answers `AskDoubts`.
    Doubts(Vec<Doubt>),
}

/// Names one try at a transaction across homes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TxnId {
    /// The home that decides it.
    pub coordinator: HomeId,
    /// Which run of that home began it.
    pub epoch: u64,
    /// Its number in that run.
    pub number: u64,
}

impl fmt::Display for TxnId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}-{:x}-{}", self.coordinator.0, self.epoch, self.number)
    }
}

/// A step of two-phase commit. Any may be lost or overtaken, and all but `Prepare` repeated.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Step {
    /// Coordinator: validate your part, lock it, and store that.
    Prepare(Commit),
    /// Participant: I have yet to vote.
    Working,
    /// Participant: I am prepared, and my writes will have these versions.
    Yes(Vec<Version>),
    /// Participant: I cannot, and have forgotten it.
    No(Verdict),
    /// Coordinator: I have yet to decide.
    Undecided,
    /// Coordinator: make your writes.
    Commit,
    /// Coordinator: forget it.
    Abort,
    /// Participant: my writes are stored.
    Done,
}

/// A transaction that a home has prepared, and whose outcome it does not know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    /// Which.
    pub txn: TxnId,
    /// The first of the items that it has locked.
    pub items: Vec<ItemName>,
    /// For how long, in this run of the home.
    pub age: Duration,
}

//! What a client's cache and its home say to each other.
//!
//! The home answers on one ordered link. So by the time that a client reads a lease, it has read
//! every invalidation that the home issued before it.
//!
//! A redirector speaks as a client to the home, and as the home to its members.

mod commit;
mod lock;
mod reading;
mod values;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::values::sample;
pub use self::{
    commit::*,
    lock::*,
    reading::*,
    values::{Edited, WireValue},
};
use crate::model::{ItemName, Sample, Version};

/// One run of a client, for as long as it has its cache.
pub type Session = u64;

/// A session's number for a fetch or a commit.
pub type RequestId = u64;

/// A session, on one of the links that it opens one after another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Attempt {
    /// Who it is.
    pub session: Session,
    /// Which of its links.
    pub attempt: u64,
}

/// Where a value was read from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Origin {
    /// The home was asked.
    #[default]
    Home,
    /// The reader's own copy.
    Cache,
    /// Another process of the reader's group.
    Peer,
}

fn is_default<T: Default + PartialEq>(field: &T) -> bool {
    *field == T::default()
}

/// From a client.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Ask {
    /// Read an item.
    Fetch(Fetch),
    /// Validate and apply a transaction.
    Commit(Commit),
    /// The copies in the invalidation of this number are gone.
    Acknowledge(u64),
    /// All my leases are given back.
    Goodbye,

    /// Read some views. This, and all that concerns locks, is for a home and never a redirector.
    #[serde(rename = "Look")]
    FetchViews(ViewFetch),
    /// I have dropped this reading.
    Forget(ViewSetId),
    /// Give me a lock.
    Lock(LockId, LockRequest),
    /// Renew its lease.
    Extend { id: RequestId, lock: LockId },
    /// I have given it up.
    Unlock(LockId),

    /// Member: answers `Borrow` with the item and then its page, or with nothing.
    Lend { id: RequestId, page: Vec<PageItem> },
    /// Redirector: this member commits through me from now on.
    Introduce(Attempt),
    /// Redirector: it has left.
    Part(Attempt),
    /// Redirector: a member's transaction, to be answered under `id`.
    Relay { id: RequestId, author: Attempt, commit: Commit },
    /// Redirector: no member can read these any more, so their leases are given back.
    Release { id: RequestId, items: Vec<ItemName> },
}

/// A read that the cache cannot answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Fetch {
    /// Names the answer.
    pub id: RequestId,
    /// What to read.
    pub item: ItemName,
    /// Whether to lease it, its page and its volume.
    pub leases: bool,
    /// The version that the client has, which need not be sent again.
    pub have: Option<Version>,
    /// Every copy that the client keeps of the volume, if the home may have lost track of them.
    pub renew: Option<Vec<(ItemName, Version)>>,
    /// Copies that a member has brought to its group, to be leased as well if they are current.
    #[serde(default, skip_serializing_if = "is_default")]
    pub adopt: Vec<(ItemName, Version)>,
    /// Whether to send even those neighbours that the session is taken to hold.
    #[serde(default, skip_serializing_if = "is_default")]
    pub whole: bool,
}

/// From the home.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Reply {
    /// Answers `Hello`. Versions from different lineages of the home's data cannot be compared.
    Welcome { lineage: u64, commits: u64 },
    /// Answers a fetch, and says how many commits the home has made.
    Fetched {
        id: RequestId,
        found: Found,
        grant: Option<Grant>,
        #[serde(default, skip_serializing_if = "is_default")]
        origin: Origin,
        commits: u64,
    },
    /// The fetch must come again with `renew`.
    MustRenew(RequestId),
    /// These copies are about to be stale.
    Invalidate { number: u64, items: Vec<ItemName> },
    /// Answers a commit. The writer may keep the `leased` items that it wrote, for that long.
    Decided { id: RequestId, verdict: Verdict, leased: (Vec<ItemName>, Duration), commits: u64 },

    /// Answers a look.
    #[serde(rename = "Looked")]
    ViewsFetched(RequestId, ViewReply),
    /// This reading is about to be out of its slack. It is acknowledged as an invalidation is.
    Outdated { number: u64, reading: ViewSetId },
    /// Answers `Lock` or `Extend`.
    Locked(RequestId, LockOutcome),
    /// Somebody waits for this lock, so give it up once it is not in use.
    Wanted(LockId),

    /// Answers `Introduce`. A member that is not accepted has moved on, or there is no room for it.
    Introduced { author: Attempt, is_accepted: bool },
    /// Answers `Release`.
    Released(RequestId),
    /// Redirector: lend me your copy of this item, and its page.
    Borrow { id: RequestId, item: ItemName },
    /// Redirector: another member has committed these, and they are leased for that long.
    Update { items: Vec<PageItem>, term: Duration },
    /// Redirector: this run is ending, so say goodbye.
    #[serde(rename = "Adjourn")]
    Closing,
}

/// What a fetch found.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Found {
    /// No item.
    Absent,
    /// The version that the client has.
    Unchanged,
    /// A strong item.
    Strong(#[serde(with = "sample")] Sample),
    /// The same, from the version that the client has.
    Edited(Edited),
    /// A streamed item, which is never leased.
    Streamed(#[serde(with = "sample")] Sample),
    /// Its volume has another home.
    Elsewhere,
    /// It cannot be read now, for this reason.
    Unavailable(String),
}

impl Found {
    /// The version of a strong item, for a client that said that it `has` one.
    pub fn version(&self, has: Option<Version>) -> Option<Version> {
        match self {
            Self::Strong(sample) => Some(sample.version),
            Self::Edited(edited) => Some(edited.version),
            Self::Unchanged => has,
            _ => None,
        }
    }
}

/// The leases that come with a fetch. Their terms count from when the fetch was sent.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Grant {
    /// The term of the volume lease.
    pub volume: Duration,
    /// The term of the object leases.
    pub object: Duration,
    /// Whether writes to the volume go ahead without waiting for caches.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_best_effort: bool,
    /// Invalidations that were delayed. They come before anything else here.
    pub invalid: Vec<ItemName>,
    /// Whether the item itself is leased. It is not while a write to it is under way.
    pub is_leased: bool,
    /// Its neighbours, all leased.
    pub page: Vec<PageItem>,
}

/// An item of a page.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PageItem(pub ItemName, #[serde(with = "sample")] pub Sample);

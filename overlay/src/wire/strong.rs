//! What a client's cache and its home say to each other.
//!
//! The home answers on one ordered link. So by the time that a client reads a lease, it has read
//! every invalidation that the home issued before it.
//!
//! A redirector speaks as a client to the home, and as the home to its members.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use crate::model::{Form, ItemName, Sample, Timestamp, Value, Version};

/// The most items that one transaction reads and writes.
pub const MAX_TRANSACTION_ITEMS: usize = 10_000;

/// The most bytes in their names and values, which keeps a commit within a frame.
pub const MAX_TRANSACTION_BYTES: usize = 3 << 20;

/// One run of a client, for as long as it has its cache.
pub type Session = u64;

/// A session's number for a fetch or a commit.
pub type RequestId = u64;

/// A session, on one of the links that it opens one after another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Author {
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

    /// Member: answers `Borrow` with the item and then its page, or with nothing.
    Lend { id: RequestId, page: Vec<Neighbour> },
    /// Redirector: this member commits through me from now on.
    Introduce(Author),
    /// Redirector: it has left.
    Part(Author),
    /// Redirector: a member's transaction, to be answered under `id`.
    Relay { id: RequestId, author: Author, commit: Commit },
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

/// A transaction that has run on the client.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Commit {
    /// Names the answer, and the transaction if it is sent again.
    pub id: RequestId,
    /// The versions that it depends on, with 0 for an absent item.
    pub reads: Vec<(ItemName, Version)>,
    /// Its writes, each item once and in order of name. `None` deletes.
    pub writes: Vec<(ItemName, Option<Carried>)>,
    /// If it has been sent before: how many commits the home had made at the least by then.
    pub resent_since: Option<u64>,
}

impl Commit {
    /// About how many bytes it takes.
    pub fn weight(&self) -> usize {
        let value =
            |value: &Option<Carried>| value.as_ref().map_or(0, |it| Form::of(&it.0).weight());
        let reads = self.reads.iter().map(|(item, _)| item.as_str().len());
        reads.chain(self.writes.iter().map(|(item, it)| item.as_str().len() + value(it))).sum()
    }

    /// The items that it writes.
    pub fn written(&self) -> impl Iterator<Item = &ItemName> + Clone {
        self.writes.iter().map(|(item, _)| item)
    }

    /// The items that it reads or writes.
    pub fn touched(&self) -> impl Iterator<Item = &ItemName> + Clone {
        self.reads.iter().map(|(item, _)| item).chain(self.written())
    }

    /// Moves each item that has a `place` into a commit for that place.
    pub fn split_off<P: Ord>(
        &mut self,
        place: impl Fn(&ItemName) -> Option<P>,
    ) -> BTreeMap<P, Self> {
        let mut parts: BTreeMap<P, Self> = BTreeMap::new();
        for read in std::mem::take(&mut self.reads) {
            place(&read.0).map_or(&mut *self, |it| parts.entry(it).or_default()).reads.push(read);
        }
        for write in std::mem::take(&mut self.writes) {
            place(&write.0)
                .map_or(&mut *self, |it| parts.entry(it).or_default())
                .writes
                .push(write);
        }
        parts
    }

    /// The values that it has written, as far as they are `leased`.
    pub fn into_leased(self, verdict: &Verdict, leased: &[ItemName]) -> Vec<Neighbour> {
        let Verdict::Committed { versions, published } = verdict else { return Vec::new() };
        let time = Timestamp(*published);
        let written = self.writes.into_iter().zip(versions).filter_map(|((item, it), &version)| {
            let Carried(value) = it.filter(|_| leased.binary_search(&item).is_ok())?;
            Some(Neighbour(item, Sample { value, version, time, published: time }))
        });
        written.collect()
    }

    /// Whether it is within the limits, with its writes in order, and leaves the directory alone.
    pub fn is_well_formed(&self) -> bool {
        self.fits()
            && self.written().is_sorted_by(|a, b| a < b)
            && !self.touched().any(ItemName::is_directory)
    }

    /// Whether it has been sent, and may have changed something.
    pub fn is_in_doubt(&self) -> bool {
        self.resent_since.is_some() && !self.writes.is_empty()
    }

    /// Whether it is within the limits on a transaction.
    pub fn fits(&self) -> bool {
        self.reads.len() + self.writes.len() <= MAX_TRANSACTION_ITEMS
            && self.weight() <= MAX_TRANSACTION_BYTES
    }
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

    /// Answers `Introduce`. A member that is not accepted has moved on, or there is no room for it.
    Introduced { author: Author, is_accepted: bool },
    /// Answers `Release`.
    Released(RequestId),
    /// Redirector: lend me your copy of this item, and its page.
    Borrow { id: RequestId, item: ItemName },
    /// Redirector: another member has committed these, and they are leased for that long.
    Update { items: Vec<Neighbour>, term: Duration },
    /// Redirector: this run is ending, so say goodbye.
    Adjourn,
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
    /// A streamed item, which is never leased.
    Streamed(#[serde(with = "sample")] Sample),
    /// Its volume has another home.
    Elsewhere,
    /// It cannot be read now, for this reason.
    Unavailable(String),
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
    pub page: Vec<Neighbour>,
}

/// An item of a page.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Neighbour(pub ItemName, #[serde(with = "sample")] pub Sample);

/// What became of a transaction.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Verdict {
    /// It is on disk. There is a version for each write, or 0 if that deleted nothing.
    Committed { versions: Vec<Version>, published: i64 },
    /// An item is not at the version that was read.
    Conflict(ItemName),
    /// It touches a streamed item.
    Streamed(ItemName),
    /// It has not been applied, for this reason.
    Refused(String),
    /// It may or may not have been applied, for this reason.
    Unknown(String),
    /// It has not been applied, since it is for another home.
    Elsewhere,
    /// It has not been applied, for this reason, which may pass.
    Unavailable(String),
}

/// A value in a message.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "Shape", try_from = "Shape")]
pub struct Carried(pub Value);

#[derive(Serialize, Deserialize)]
enum Shape {
    #[serde(rename = "I")]
    Int(i64),
    #[serde(rename = "F")]
    Float(f64),
    #[serde(rename = "J")]
    Json(String),
}

impl From<Carried> for Shape {
    fn from(Carried(value): Carried) -> Self {
        match Form::of(&value) {
            Form::Int(int) => Self::Int(int),
            Form::Float(float) => Self::Float(float),
            Form::Json(json) => Self::Json(json.to_owned()),
        }
    }
}

impl TryFrom<Shape> for Carried {
    type Error = &'static str;

    fn try_from(shape: Shape) -> Result<Self, Self::Error> {
        let value = match shape {
            Shape::Int(int) => Some(int.into()),
            Shape::Float(float) => Some(float.into()),
            Shape::Json(json) => Value::from_compact(&json).and_then(Value::checked),
        };
        value.map(Self).ok_or("a bad value")
    }
}

mod sample {
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(sample: &Sample, to: S) -> Result<S::Ok, S::Error> {
        let Sample { value, version, time, published } = sample;
        (Carried(value.clone()), version, time.0, published.0).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Sample, D::Error> {
        let (Carried(value), version, time, published) = Deserialize::deserialize(from)?;
        Ok(Sample { value, version, time: Timestamp(time), published: Timestamp(published) })
    }
}

//! A *reading*: some views that one reader keeps as of one moment.
//!
//! It is made of *pieces*: each view without its links followed, and every item that those reach. The
//! home remembers the pieces that it last sent, and judges both diffs and tolerances against them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Edited, RequestId, sample};
use crate::model::{ItemName, ItemView, Sample, Tolerance};

/// The most views in a reading, and the most that its pieces may weigh.
pub const MAX_SET_VIEWS: usize = 1024;
pub(crate) const MAX_SET_BYTES: usize = 3 << 20;

/// A session's number for a reading.
pub type ViewSetId = u64;

/// A read that the reader's copy cannot answer. It ends any lease that the reading has.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ViewFetch {
    /// Names the answer.
    pub id: RequestId,
    /// Which reading, unless the reader keeps nothing.
    pub reading: Option<ViewSetId>,
    /// What it is of.
    pub views: Vec<ItemView>,
    /// The answer whose pieces the reader has.
    pub have: Option<RequestId>,
    /// How far they may be from the home's. With none they must be current.
    pub slack: Option<Tolerance>,
    /// Whether to bring them up to date even if they are within that.
    pub is_due: bool,
    /// Whether the reader would rather be told of a change than ask each time.
    pub wants_lease: bool,
}

/// The answer to a [`ViewFetch`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ViewReply {
    /// The reader's pieces are near enough, or will be with these changes.
    #[serde(rename = "Seen")]
    Changed(Changes),
    /// A view is of another home's item.
    Elsewhere,
    /// It cannot be read now, for this reason.
    Unavailable(String),
    /// Its pieces weigh too much, with those of this item's view.
    TooLarge(ItemName),
}

/// What a reader does with its pieces.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Changes {
    /// Whether it keeps those that are not named here.
    pub is_relative: bool,
    /// The new ones.
    pub pieces: Vec<(ItemView, Piece)>,
    /// Whether they are all current then.
    pub is_exact: bool,
    /// One of the items that is streamed, if any is.
    pub streamed: Option<ItemName>,
    /// For how long from the look it is told before they get out of its slack.
    pub lease: Option<Duration>,
}

/// A piece that has changed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Piece {
    /// It has nothing, or is no longer reached.
    Gone,
    /// It is this.
    Whole(#[serde(with = "sample")] Sample),
    /// It is this much different.
    Edited(Edited),
}

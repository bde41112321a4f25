//! A *view set*: some views that one reader keeps as of one moment.
//!
//! It is made of *pieces*: each view without its links followed, and every item that those reach. The
//! home remembers the pieces that it last sent, and judges both diffs and tolerances against them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Edited, RequestId, sample};
use crate::model::{ItemName, ItemView, Sample, Tolerance};

/// A session's number for a view set.
pub type ViewSetId = u64;

/// A read that the reader's copy cannot answer. It ends any lease that the view set has.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ViewFetch {
    /// Names the answer.
    pub id: RequestId,
    /// Which view set, unless the reader keeps nothing.
    #[serde(rename = "reading")]
    pub set: Option<ViewSetId>,
    pub views: Vec<ItemView>,
    /// The answer whose pieces the reader has.
    pub have: Option<RequestId>,
    /// How far the pieces may be from the home's. With none they must be current.
    #[serde(rename = "slack")]
    pub tolerance: Option<Box<Tolerance>>,
    /// Whether to bring them up to date even if they are within that tolerance.
    pub is_due: bool,
    /// Whether the reader would rather be told of a change than ask each time.
    pub wants_lease: bool,
}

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
    /// Whether the reader keeps the pieces that are not named here.
    pub is_relative: bool,
    pub pieces: Vec<(ItemView, Piece)>,
    /// Whether all its pieces are current after these changes.
    pub is_exact: bool,
    /// One of the items that is streamed, if any is.
    pub streamed: Option<ItemName>,
    /// For how long after its fetch the reader will be warned before they leave its tolerance.
    pub lease: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Piece {
    /// The view finds nothing, or no link reaches the item any more.
    Gone,
    Whole(#[serde(with = "sample")] Sample),
    /// Its new value, as a diff from the one that the reader has.
    Edited(Edited),
}

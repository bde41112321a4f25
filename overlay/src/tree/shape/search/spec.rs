//! What a search is for, and what it can come to.

use std::time::Duration;

use crate::{
    link::LinkId,
    wire::{Contact, PeerId, Place, Target},
};

/// What a search may settle for.
#[derive(Clone, PartialEq)]
pub(crate) enum Goal {
    /// The first place in rank order, or failing that any.
    Soonest,
    /// The best place in rank order, or failing that any.
    Best,
    /// The best place in rank order.
    InOrder,
    /// A place that is clearly better than staying under this parent. It is reported, not taken.
    Review(PeerId),
    /// Measures again a place that a review reported, and takes it if it is still clearly better.
    Confirm(PeerId),
    /// A suggested peer, if it is much nearer than this parent and costs about the same.
    Relieve(PeerId),
}

impl Goal {
    pub(super) fn incumbent(&self) -> Option<&PeerId> {
        match self {
            Self::Review(parent) | Self::Confirm(parent) | Self::Relieve(parent) => Some(parent),
            _ => None,
        }
    }
}

pub(crate) struct SearchSpec {
    pub goal: Goal,
    /// Where to begin, and where to begin again if that leads nowhere.
    pub roots: Vec<Target>,
    pub fallback: Vec<Target>,
    /// A peer that must not be on the path of the new place.
    pub avoid: Option<PeerId>,
    /// How long a peer has to answer, dialling included.
    pub answer_within: Duration,
}

impl SearchSpec {
    pub fn new(goal: Goal, roots: Vec<Target>, answer_within: Duration) -> Self {
        Self { goal, roots, fallback: Vec::new(), avoid: None, answer_within }
    }
}

pub(crate) enum Outcome {
    /// A peer has taken us as a child, on this link.
    Joined { link: LinkId, place: Place, round_trip: Duration },
    /// A review found this peer better.
    Better(Contact),
    /// The parent is as good as any.
    Stay,
    /// There was no place.
    Nowhere,
}

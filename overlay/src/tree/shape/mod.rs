//! The shape of a tree: who feeds whom.
//!
//! Lanes make the promise independent of the shape, so nothing here can make a value wrong. The
//! shape decides delay. Each tree is a heap by [`Rank`](crate::wire::Rank), so that the peers with
//! the most updates are nearest the home, and within that order each peer seeks the place with the
//! least delay from the home.

mod children;
mod cost;
mod fitness;
mod member;
mod plan;
mod search;
mod seats;

use std::time::Duration;

pub(crate) use children::Children;
pub(crate) use fitness::Fitness;
pub(crate) use member::{Member, Wishes};
pub(crate) use seats::Seats;

/// How long a parent may be silent before its child looks for another. Marks or beats come about
/// every second.
const PARENT_SILENCE: Duration = Duration::from_millis(2500);

/// A child answers its parent with a beat when it has said nothing for this long.
const CHILD_BEAT: Duration = Duration::from_millis(1500);

/// How long a child may be silent before a newcomer may have its seat.
const CHILD_SILENCE: Duration = Duration::from_millis(3500);

/// The deepest that a peer may be.
pub(super) const MAX_DEPTH: usize = 256;

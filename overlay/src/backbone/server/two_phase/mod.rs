//! Transactions across homes: two-phase commit with presumed abort.
//!
//! The coordinator is the highest home that a transaction touches. It has the others prepare one
//! after another, from the lowest, so locks are taken in one order and none waits in a cycle. Its
//! own part comes last, as an ordinary commit, and the save of that is the decision. A transaction
//! that it knows nothing of is aborted, so it stores nothing before the decision, or for an abort.

mod coordinator;
mod participant;

pub use self::{
    coordinator::{Coordinator, Voting},
    participant::Participant,
};

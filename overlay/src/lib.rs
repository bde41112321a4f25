//! The protocols of Driftless as state machines.
//!
//! Nothing here reads a clock, a socket or a disk. A machine takes an input and the time, and
//! hands back messages, events and its next deadline, so the node and the simulator run the same
//! code and a seed replays any run. [`peer::Peer`] is the machine for a whole process.
//!
//! This crate is internal to Driftless and changes without notice: programs use `driftless`.

#![allow(missing_docs, reason = "only `model` reaches users, through `driftless`")]

pub mod backbone;
pub mod client;
pub mod directory;
pub mod items;
pub mod limits;
pub mod link;
#[warn(missing_docs)]
pub mod model;
pub mod peer;
#[cfg(feature = "sim")]
pub mod sim;
pub mod time;
pub mod tree;
pub mod wire;

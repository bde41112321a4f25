//! What peers send each other.
//!
//! A link is an ordered stream of frames. A frame is a length, as a LEB128 varint, and one
//! [`Message`] in CBOR. Updates and writes are packed inside byte strings, because a CBOR item for
//! each field would cost more than all the rest of a delivery.

mod contact;
mod directory;
pub(crate) mod flow;
mod frame;
mod group;
mod homes;
mod lanes;
mod lease_count;
mod message;
mod packed;
#[cfg(test)]
mod released;
mod revision;
mod strong;
pub(crate) mod writes;

pub use contact::{Address, Contact, HomeId, PeerId, Target};
pub use directory::{ClaimRefusal, Directory, HomeEntry, Routes};
pub use flow::{Position, StaleCause, unpack_items};
pub use frame::{MAX_FRAME_BYTES, Malformed, decode, encode};
pub use group::{Group, GroupStatus, Reads};
pub use homes::{Doubt, Homes, Step, TxnId};
pub(crate) use lanes::LaneSet;
pub use lanes::{LaneId, MAX_LANES};
pub use lease_count::{LeaseCount, MAX_LEASE_COUNTS};
pub use message::*;
pub use packed::Packed;
pub(crate) use packed::Reader;
pub use revision::{Incoming, Revision};
pub use strong::*;
pub use writes::{Patched, Write};

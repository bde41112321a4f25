//! Limits on what a peer may send. They bound the memory that a link makes its reader hold.

/// The largest frame: room for the largest value and a full batch around it.
pub const MAX_FRAME_BYTES: usize = 4 << 20;
/// The longest name of an unknown kind of message that is sent back, or shown in an error.
pub const MAX_KIND_BYTES: usize = 64;
/// The longest peer id. A libp2p id takes at most 44 bytes.
pub const MAX_PEER_ID_BYTES: usize = 64;
/// The longest address: room for the longest DNS name, a port and a peer id.
pub const MAX_ADDRESS_BYTES: usize = 400;
/// The most lanes in demand in one tree at a time, so that a lane's number is one byte.
pub const MAX_LANES: usize = 256;
/// When a publisher's link has numbered this many names, both ends forget them and start again.
pub const MAX_NUMBERED_NAMES: usize = 1 << 16;
/// When the values that its diffs start from weigh this much, both ends forget those.
pub const MAX_BASE_BYTES: usize = 32 << 20;

// Each of the rest keeps one kind of message within a frame.

/// The most items that one transaction reads and writes.
pub const MAX_TRANSACTION_ITEMS: usize = 10_000;
/// The most bytes in the names and values of one transaction.
pub const MAX_TRANSACTION_BYTES: usize = 3 << 20;
/// The most views in a view set.
pub const MAX_SET_VIEWS: usize = 1024;
/// The most bytes in the pieces of a view set.
pub const MAX_SET_BYTES: usize = 3 << 20;
/// The most homes in the directory.
pub const MAX_HOMES: usize = 256;
/// The most volumes that all homes together may claim.
pub const MAX_CLAIMED_VOLUMES: usize = 4096;
/// The most volumes whose leases a home reports.
pub const MAX_LEASE_COUNTS: usize = 1024;

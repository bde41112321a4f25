//! Limits on what a peer may send. They bound what one message makes its reader hold.

/// The longest name of an unknown kind of message that is sent back, or shown in an error.
pub const MAX_KIND_BYTES: usize = 64;

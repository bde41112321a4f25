//! Limits of push trees, and of a home's items.

/// The most items at a home, and so anywhere in its tree.
pub const MAX_ITEMS: usize = 1 << 24;

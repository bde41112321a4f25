//! Warns of names with a `.` or `..` segment.
//!
//! They are valid, and mean nothing special. But HTTP clients resolve such segments before they send a
//! path, so a request for `tmp/../bank/alice` acts on `bank/alice`.

use std::{collections::BTreeSet, sync::Mutex};

use crate::{ItemName, limits::MAX_DOT_SEGMENT_WARNINGS};

/// What follows "has" in a warning. It holds no double quote, so that it can go in a header.
pub(crate) const DOT_SEGMENT_ADVICE: &str = "a `.` or `..` segment, which curl and browsers remove \
    from a path, and so reach another item; over HTTP, use /v1/item?item=NAME";

#[inline]
pub(crate) fn has_dot_segment(item: &ItemName) -> bool {
    // Every streamed write comes here, and most names have no dot at all.
    let name = item.as_str().as_bytes();
    name.contains(&b'.') && name.split(|byte| *byte == b'/').any(|it| matches!(it, b"." | b".."))
}

/// The names that one client has warned of.
#[derive(Default)]
pub(super) struct DotSegmentWarnings(Mutex<BTreeSet<ItemName>>);

impl DotSegmentWarnings {
    #[inline]
    pub fn note_write(&self, item: &ItemName) {
        if has_dot_segment(item) && self.is_new(item) {
            tracing::warn!("the name {item:?} has {DOT_SEGMENT_ADVICE}");
        }
    }

    #[cold]
    fn is_new(&self, item: &ItemName) -> bool {
        let mut warned = self.0.lock().expect("nothing panics under this lock");
        warned.len() < MAX_DOT_SEGMENT_WARNINGS && warned.insert(item.clone())
    }
}

//! A value that does not fit a word: compact JSON with sorted keys, a tree, or both.
//!
//! Each form is made from the other when it is first needed. So a value that is only passed on is
//! never taken apart, and one that is only edited is never written out.

use std::sync::OnceLock;

use super::{ParseError, invalid, part::Part};
use crate::limits::{MAX_VALUE_BYTES, MAX_VALUE_DEPTH};

#[derive(Default)]
pub(super) struct Document {
    text: OnceLock<Box<str>>,
    tree: OnceLock<Part>,
    /// The contents of a string whose JSON has escapes.
    unescaped: OnceLock<Option<Box<str>>>,
}

impl Document {
    pub fn from_text(text: String) -> Self {
        Self { text: text.into_boxed_str().into(), ..Self::default() }
    }

    pub fn from_tree(tree: Part) -> Self {
        Self { tree: tree.into(), ..Self::default() }
    }

    #[inline(never)]
    pub fn text(&self) -> &str {
        self.text.get_or_init(|| self.tree().json().into())
    }

    /// JSON from a peer that nests too deep is one leaf.
    pub fn tree(&self) -> &Part {
        self.tree
            .get_or_init(|| Part::parse(self.text()).unwrap_or_else(|_| Part::leaf(self.text())))
    }

    #[inline(never)]
    pub fn len(&self) -> usize {
        self.text.get().map_or_else(|| self.tree().bytes(), |text| text.len())
    }

    /// Its JSON, unless it is an array or a record.
    pub fn leaf(&self) -> Option<&str> {
        (!self.is_structured()).then(|| self.text())
    }

    /// Its contents, if it is a string.
    pub fn string(&self) -> Option<&str> {
        let json = self.leaf().filter(|json| json.starts_with('"'))?;
        let unescaped =
            || self.unescaped.get_or_init(|| serde_json::from_str(json).ok()).as_deref();
        serde_json::from_str(json).ok().or_else(unescaped)
    }

    pub fn is_structured(&self) -> bool {
        match self.tree.get() {
            Some(tree) => tree.summary().depth > 0,
            None => self.text().starts_with(['[', '{']),
        }
    }

    pub fn check(&self) -> Result<(), ParseError> {
        let depth = self.tree.get().map_or(0, |tree| tree.summary().depth.into());
        let why = if self.len() > MAX_VALUE_BYTES {
            format!("it is {} bytes, and the limit is 1 MiB", self.len())
        } else if depth > MAX_VALUE_DEPTH {
            format!("it nests over {MAX_VALUE_DEPTH} deep")
        } else {
            return Ok(());
        };
        Err(invalid("value", self.text(), why))
    }
}

impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        match (self.text.get(), other.text.get()) {
            (Some(a), Some(b)) => a == b,
            _ => self.len() == other.len() && self.tree() == other.tree(),
        }
    }
}

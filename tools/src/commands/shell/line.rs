//! The lines that the shell takes.

use driftless::{Coherence, ItemName, ItemView, Value};
use driftless_overlay::model::{Pointer, invalid};

use crate::{
    failure::Result,
    value::{self, split_item},
};

pub(super) const FORMS: &str = "get ITEM, put ITEM VALUE, patch ITEM POINTER VALUE, del ITEM, \
                                coherence MODEL, begin, commit or abort";

pub(super) enum Line {
    Get(ItemView),
    Put(ItemName, Value),
    Patch(ItemName, Pointer, Value),
    Del(ItemName),
    Coherence(Coherence),
    Begin,
    Commit,
    Abort,
}

impl Line {
    pub fn parse(line: &str) -> Result<Self> {
        let why = || format!("expected {FORMS}; an item with a space goes in double quotes");
        Self::recognize(line)?.ok_or_else(|| invalid("line", line, why()).into())
    }

    fn recognize(line: &str) -> Result<Option<Self>> {
        let space = char::is_whitespace;
        let (word, rest) = line.split_once(space).map_or((line, ""), |(a, b)| (a, b.trim_start()));
        Ok(match (word, rest.is_empty()) {
            ("begin", true) => Some(Self::Begin),
            ("commit", true) => Some(Self::Commit),
            ("abort", true) => Some(Self::Abort),
            ("coherence", false) => Some(Self::Coherence(rest.parse()?)),
            ("get", false) => {
                let (view, more) = split_item(rest, space)?;
                more.is_none().then_some(Self::Get(view))
            }
            ("put" | "patch" | "del", false) => match (word, split_item(rest, space)?) {
                ("del", (item, None)) => Some(Self::Del(item)),
                ("put", (item, Some(text))) => {
                    Some(Self::Put(item, value::parse(text.trim_start())?))
                }
                ("patch", (item, Some(text))) => match split_item(text.trim_start(), space)? {
                    (pointer, Some(text)) => {
                        Some(Self::Patch(item, pointer, value::parse(text.trim_start())?))
                    }
                    _ => None,
                },
                _ => None,
            },
            _ => None,
        })
    }
}

//! Renders events, items and status for the commands and the gateway, once, so that the two agree.
//!
//! It is public for the `driftless` command alone. The JSON is a promise, and these items are not.

mod events;
mod status;

use std::borrow::Cow;

use serde::Serialize;

use self::events::TimeText;
use crate::{Committed, ItemName, Origin, Update, Value, Version, View};

pub use self::{
    events::{EventWriter, short},
    status::{GroupJson, StatusJson, delay_ms},
};

/// Escapes the characters that a terminal would obey rather than show.
pub fn printable(text: &str) -> Cow<'_, str> {
    let obeyed =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(obeyed) {
        return text.into();
    }
    let escape = |c| if obeyed(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    text.chars().map(escape).collect()
}

/// What `get --json` prints.
#[derive(Debug, Serialize)]
pub struct ReadJson<'a> {
    item: &'a ItemName,
    #[serde(skip_serializing_if = "Option::is_none")]
    view: Option<&'a View>,
    value: &'a Value,
    version: Version,
    from: &'static str,
    time: String,
    published: String,
}

impl<'a> ReadJson<'a> {
    pub fn of(update: &'a Update, origin: Origin) -> Self {
        Self {
            item: &update.item,
            view: update.view.as_ref(),
            value: &update.value,
            version: update.version,
            from: match origin {
                Origin::Home => "home",
                Origin::Peer => "peer",
                Origin::Cache => "cache",
            },
            time: TimeText::new(None).of(update.time).to_owned(),
            published: TimeText::new(None).of(update.published).to_owned(),
        }
    }
}

/// What `put --json` prints.
#[derive(Debug, Serialize)]
pub struct Written {
    pub item: ItemName,
    pub version: Version,
}

/// What `txn --json` prints.
#[derive(Debug, Serialize)]
pub struct TxnJson {
    ok: bool,
    pub items: Vec<Written>,
}

impl TxnJson {
    pub fn of(committed: Committed) -> Self {
        let items = committed.versions.into_iter().map(|(item, version)| Written { item, version });
        Self { ok: true, items: items.collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_codes_are_shown_and_not_obeyed() {
        assert_eq!(printable("é\x1b[2J\u{9b}\u{202e}"), r"é\u001b[2J\u009b\u202e");
    }
}

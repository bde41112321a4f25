//! Items that have been read or written.

use serde::Serialize;

use super::TimeText;
use crate::{Committed, ItemName, Origin, Update, Value, Version, View};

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

//! What the commands that read and write single items print.

use driftless::{ItemName, Origin, Update, Value, Version};
use serde::Serialize;

use crate::{
    events::TimeText,
    failure::Result,
    output::{Output, printable},
};

#[derive(Serialize)]
struct Read<'a> {
    item: &'a ItemName,
    value: &'a Value,
    version: Version,
    from: &'static str,
    time: &'a str,
    published: &'a str,
}

/// An item that has been written.
#[derive(Serialize)]
pub(crate) struct Written {
    pub item: ItemName,
    pub version: Version,
}

/// Prints the value of an item, or with `--json` its whole record.
pub(crate) fn print_read(update: &Update, origin: Origin, output: &mut Output) -> Result {
    if !output.is_json() {
        return output.line(printable(&update.value.to_string()));
    }
    output.json(&Read {
        item: &update.item,
        value: &update.value,
        version: update.version,
        from: match origin {
            Origin::Home => "home",
            Origin::Peer => "peer",
            _ => "cache",
        },
        time: TimeText::new(None).of(update.time),
        published: TimeText::new(None).of(update.published),
    })
}

impl Written {
    pub fn print(&self, output: &mut Output) -> Result {
        if output.is_json() {
            return output.json(self);
        }
        output.line(printable(&format!("{}  (version {})", self.item, self.version)))
    }
}

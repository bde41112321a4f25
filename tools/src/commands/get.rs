//! `driftless get`: prints the home's current value of an item.

use driftless::{ItemName, Value, Version};
use serde::Serialize;

use crate::{
    events::TimeText,
    failure::{Failure, Result},
    join::Join,
    output::{Output, printable},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The item, such as stocks/IBM
    item: ItemName,
}

#[derive(Serialize)]
struct Record<'a> {
    item: &'a ItemName,
    value: &'a Value,
    version: Version,
    from: &'static str,
    time: &'a str,
    published: &'a str,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let found = join.visit(async |client| client.get(&self.item).await)?;
        let update = found.ok_or_else(|| Failure::no_item(&self.item))?;
        if !output.is_json() {
            return output.line(printable(&update.value.to_string()));
        }
        output.json(&Record {
            item: &update.item,
            value: &update.value,
            version: update.version,
            from: "home",
            time: TimeText::new(None).of(update.time),
            published: TimeText::new(None).of(update.published),
        })
    }
}

//! `driftless put`, `patch`, `del` and `txn`: each writes, and ends once the home has stored that.

use std::collections::BTreeMap;

use clap::ArgGroup;
use driftless::{
    ItemName, Value,
    render::{TxnJson, Written},
};
use driftless_overlay::model::{Pointer, invalid};

use crate::{
    failure::{Failure, Result, bail_invalid},
    join::Join,
    output::Output,
    value,
};

#[derive(clap::Args)]
pub(crate) struct PutArgs {
    /// The item, such as bank/alice
    item: ItemName,

    /// JSON, or else text; "-" reads it from standard input
    #[arg(allow_hyphen_values = true)]
    value: String,
}

impl PutArgs {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let value = value::read(&self.value)?;
        let version = join.run(async |client| client.put(&self.item, value).await)?;
        print_written(&Written { item: self.item, version }, output)
    }
}

#[derive(clap::Args)]
pub(crate) struct PatchArgs {
    /// The item, such as lab/grid
    item: ItemName,

    /// A JSON Pointer, such as /rows/3/0; its last step may be a new field, "-" to append, or a slice
    pointer: Pointer,

    /// JSON, or else text; "-" reads it from standard input
    #[arg(allow_hyphen_values = true)]
    value: String,
}

impl PatchArgs {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let (pointer, value) = (self.pointer.to_string(), value::read(&self.value)?);
        let version = join.run(async |client| client.patch(&self.item, &pointer, value).await)?;
        print_written(&Written { item: self.item, version }, output)
    }
}

#[derive(clap::Args)]
pub(crate) struct DelArgs {
    /// The item, such as stocks/IBM
    item: ItemName,
}

impl DelArgs {
    pub(crate) fn run(self, join: &Join) -> Result {
        let existed = join.run(async |client| client.delete(&self.item).await)?;
        if existed { Ok(()) } else { Err(Failure::no_item(&self.item)) }
    }
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("parts").required(true).multiple(true))]
pub(crate) struct TxnArgs {
    /// Commit only if the item is at this version; 0 means absent; may be repeated
    #[arg(long = "if", value_name = "ITEM=VERSION", value_parser = condition, group = "parts")]
    conditions: Vec<(ItemName, u64)>,

    /// Write this value, which is JSON or else text; may be repeated
    #[arg(long, value_name = "ITEM=VALUE", value_parser = assignment, group = "parts")]
    put: Vec<(ItemName, Value)>,

    /// Delete this item, if it exists; may be repeated
    #[arg(long, value_name = "ITEM", group = "parts")]
    del: Vec<ItemName>,
}

fn condition(text: &str) -> Result<(ItemName, u64)> {
    let (item, version) = value::split_item(text, |c| c == '=')?;
    let version = version.and_then(|version| version.parse().ok());
    let expected = || invalid("condition", text, "expected ITEM=VERSION, as in bank/a=3");
    Ok((item, version.ok_or_else(expected)?))
}

fn assignment(text: &str) -> Result<(ItemName, Value)> {
    let (item, value) = value::split_item(text, |c| c == '=')?;
    Ok((item, value::parse(value.ok_or_else(|| invalid("write", text, "expected ITEM=VALUE"))?)?))
}

impl TxnArgs {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let mut writes = BTreeMap::new();
        let puts = self.put.into_iter().map(|(item, value)| (item, Some(value)));
        for (item, value) in puts.chain(self.del.into_iter().map(|item| (item, None))) {
            if writes.insert(item.clone(), value).is_some() {
                bail_invalid!("{item:?} is written twice");
            }
        }
        let committed = join.run(async |client| {
            let transaction = client.begin();
            for (item, version) in self.conditions {
                transaction.require(item, version)?;
            }
            for (item, value) in writes {
                value.map_or_else(|| transaction.delete(&item), |it| transaction.put(&item, it))?;
            }
            transaction.commit().await
        })?;
        let record = TxnJson::of(committed);
        match output.is_json() {
            true => output.json(&record),
            false => record.items.iter().try_for_each(|written| print_written(written, output)),
        }
    }
}

pub(super) fn print_written(written: &Written, output: &mut Output) -> Result {
    output.json_or(written, format_args!("{}  (version {})", written.item, written.version))
}

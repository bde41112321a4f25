//! `driftless patch`: writes a part of an item of either kind, and ends once that is stored.

use driftless::ItemName;
use driftless_overlay::model::Pointer;

use crate::{
    failure::Result,
    join::Join,
    output::Output,
    records::{Written, print_written},
    value,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The item, such as lab/grid
    item: ItemName,

    /// A JSON Pointer, such as /rows/3/0; its last step may be a new field, "-" to append, or a slice
    pointer: Pointer,

    /// JSON, or else text; "-" reads it from standard input
    #[arg(allow_hyphen_values = true)]
    value: String,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let (pointer, value) = (self.pointer.to_string(), value::read(&self.value)?);
        let version = join.run(async |client| client.patch(&self.item, &pointer, value).await)?;
        print_written(&Written { item: self.item, version }, output)
    }
}

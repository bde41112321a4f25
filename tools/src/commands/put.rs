//! `driftless put`: writes a strong item, and ends once that is on the home's disk.

use driftless::ItemName;

use crate::{
    failure::Result,
    join::Join,
    output::Output,
    records::{Written, print_written},
    value,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The item, such as bank/alice
    item: ItemName,

    /// JSON, or else text; "-" reads it from standard input
    #[arg(allow_hyphen_values = true)]
    value: String,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let value = value::read(&self.value)?;
        let version = join.run(async |client| client.put(&self.item, value).await)?;
        print_written(&Written { item: self.item, version }, output)
    }
}

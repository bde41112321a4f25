//! `driftless get`: prints the home's current value of an item.

use driftless::ItemName;

use crate::{
    failure::{Failure, Result},
    join::Join,
    output::Output,
    records::print_read,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The item, such as stocks/IBM
    item: ItemName,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let found = join.visit(async |client| client.get_with_origin(&self.item).await)?;
        let (update, origin) = found.ok_or_else(|| Failure::no_item(&self.item))?;
        print_read(&update, origin, output)
    }
}

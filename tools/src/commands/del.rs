//! `driftless del`: deletes an item, and ends once the home has stored that.

use driftless::ItemName;

use crate::{
    failure::{Failure, Result},
    join::Join,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The item, such as stocks/IBM
    item: ItemName,
}

impl Args {
    pub(crate) fn run(self, join: &Join) -> Result {
        let existed = join.run(async |client| client.delete(&self.item).await)?;
        if existed { Ok(()) } else { Err(Failure::no_item(&self.item)) }
    }
}

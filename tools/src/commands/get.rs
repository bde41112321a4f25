//! `driftless get`: prints the home's current value of an item, or of a view of one.

use driftless::{Coherence, ItemView};

use crate::{
    failure::{Failure, Result},
    join::Join,
    output::Output,
    records::print_read,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The item, such as stocks/IBM, or a view of one, such as 'lab/grid#/rows/100:200'
    item: ItemView,

    /// Put the item that each {"$link":ITEM} names in its place, this many links deep
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    follow: Option<u32>,

    /// full, strict, null or a tolerance; with no copy to reuse, only strict differs, by waiting for writers' locks
    #[arg(long, value_name = "MODEL", default_value = "full", allow_hyphen_values = true)]
    coherence: Coherence,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let item = self.follow.into_iter().fold(self.item, |item, depth| item.follow(depth));
        let found = join.run(async |client| client.get_with(&item, self.coherence).await)?;
        let (update, origin) = found.ok_or_else(|| Failure::nothing_in(&item))?;
        print_read(&update, origin, output)
    }
}

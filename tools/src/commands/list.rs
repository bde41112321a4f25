//! `driftless list`: prints the home's current values of a selector, of both kinds.

use driftless::{Origin, Selector, Update};

use crate::{
    failure::Result,
    join::Join,
    output::{Output, printable},
    records::print_read,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The items: bank/* (one segment) or bank/** (any number)
    #[arg(default_value = "**")]
    selector: Selector,
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let updates = join.run(async |client| client.list(&self.selector).await)?;
        updates.iter().try_for_each(|update @ Update { item, value, version, .. }| {
            match output.is_json() {
                true => print_read(update, Origin::Home, output),
                false => output.line(printable(&format!("{item} = {value}  (version {version})"))),
            }
        })
    }
}

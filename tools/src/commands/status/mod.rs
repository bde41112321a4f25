//! `driftless status`: shows who feeds whom, the leases, and the groups of caches.

mod groups;
mod leases;
mod tree;

use driftless::records::StatusRecord;

use crate::{failure::Result, join::Join, output::Output};

#[derive(clap::Args)]
pub(crate) struct Args {}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let status = join.visit(async |client| client.status().await)?;
        if !output.is_json() {
            tree::draw(&status, output)?;
            status.leases.iter().try_for_each(|leases| leases::draw(leases, output))?;
            return status.groups.iter().try_for_each(|group| groups::draw(group, output));
        }
        output.json(&StatusRecord::of(&status))
    }
}

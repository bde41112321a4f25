//! `driftless status`: shows who feeds whom, what is in doubt, the leases, and the groups of caches.

mod doubts;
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
            status.homes.iter().try_for_each(|home| tree::draw(&status, home, output))?;
            status.in_doubt.iter().try_for_each(|doubt| doubts::draw(doubt, output))?;
            status.leases.iter().try_for_each(|leases| leases::draw(leases, output))?;
            return status.groups.iter().try_for_each(|group| groups::draw(group, output));
        }
        output.json(&StatusRecord::of(&status))
    }
}

//! `driftless status`: shows who feeds whom, and the groups of caches.

mod groups;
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
            return status.groups.iter().try_for_each(|group| groups::draw(group, output));
        }
        output.json(&StatusRecord::of(&status))
    }
}

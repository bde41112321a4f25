//! The commands, a file each.

use clap::Subcommand;

use crate::{failure::Result, output::Output};

#[derive(Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn run(self, _output: &mut Output) -> Result {
        match self {}
    }
}

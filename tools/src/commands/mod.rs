//! The commands, a file each.

mod fidelity;

use clap::Subcommand;

use crate::{failure::Result, output::Output};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Measure how faithful copies are to their source
    Fidelity(fidelity::Args),
}

impl Command {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        match self {
            Self::Fidelity(args) => args.run(output),
        }
    }
}

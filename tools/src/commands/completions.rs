//! `driftless completions`: prints a script that completes commands and flags in a shell.

use clap_complete::Shell;

use crate::{failure::Result, grammar, output::Output};

#[derive(clap::Args)]
#[command(after_help = "To use it now, in bash: source <(driftless completions bash)")]
pub(crate) struct Args {
    /// The shell
    shell: Shell,
}

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut grammar(), "driftless", &mut script);
        output.bytes(&script)
    }
}

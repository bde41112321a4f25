//! The source of the `driftless` command.
//!
//! It is a library only so that the benchmarks can share its measuring code, and changes without
//! notice: programs use the `driftless` crate.

mod commands;
mod events;
pub mod failure;
pub mod fidelity;
mod flags;
mod join;
pub mod output;
mod reading;
mod runtime;
pub mod sim;

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use clap::{CommandFactory, FromArgMatches, Parser};
use tracing_subscriber::EnvFilter;

use crate::{
    commands::Command,
    failure::Failure,
    join::Join,
    output::{Output, tell},
};

/// Pub/sub for data that changes all the time: each subscriber says how far its copy may drift.
#[derive(Parser)]
#[command(name = "driftless", version)]
struct Cli {
    /// Print one JSON object a line
    #[arg(long, global = true, display_order = 901)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let matches = Join::declare(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "driftless=warn".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();

    let mut output = Output::new(cli.json);
    let outcome = cli.command.run(&Join::given(&matches), &mut output);
    let flushed = output.flush();
    match outcome.and(flushed) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            tell(format_args!("error: {failure}"));
            ExitCode::from(failure.exit_code())
        }
    }
}

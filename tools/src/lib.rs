//! The source of the `driftless` command.
//!
//! It is a library only so that the benchmarks can share its measuring code, and changes without
//! notice: programs use the `driftless` crate.

mod commands;
pub mod failure;
pub mod fidelity;
pub mod output;

use std::{
    io::{self, IsTerminal, Write},
    process::ExitCode,
};

use clap::Parser;
use tracing_subscriber::EnvFilter;

use crate::{
    commands::Command,
    failure::Failure,
    output::{Output, printable},
};

/// Pub/sub for data that changes all the time: each subscriber says how far its copy may drift.
#[derive(Parser)]
#[command(name = "driftless", version)]
struct Cli {
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "driftless=warn".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();

    let mut output = Output::new(cli.json);
    let outcome = cli.command.run(&mut output);
    let flushed = output.flush();
    match outcome.and(flushed) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            // With standard error closed too, the exit code is all that is left to say it.
            let _ = writeln!(io::stderr(), "error: {}", printable(&failure.to_string()));
            ExitCode::from(failure.exit_code())
        }
    }
}

//! The source of the `driftless` command.
//!
//! It is a library only so that the benchmarks can share its measuring code, and changes without
//! notice: programs use the `driftless` crate.

#![expect(missing_docs, reason = "an internal crate, where a name may say it all")]

mod commands;
mod examples;
pub mod failure;
pub mod fidelity;
mod flags;
mod join;
pub mod output;
mod runtime;
pub mod sim;
mod value;

use std::{
    io::{self, IsTerminal},
    process::ExitCode,
};

use clap::{
    CommandFactory, FromArgMatches, Parser,
    error::{ContextKind, ContextValue},
};
use tracing_subscriber::EnvFilter;

use crate::{
    commands::Command,
    failure::Failure,
    join::{Credentials, Join},
    output::{Output, printable, tell},
};

/// Pub/sub for data that changes all the time: each subscriber says how far its copy may drift.
#[derive(Parser)]
#[command(name = "driftless", version)]
struct Cli {
    /// Print one JSON object a line
    #[arg(long, global = true, display_order = 901)]
    json: bool,

    /// The form of the logs on standard error, of which RUST_LOG=driftless=info shows more
    #[arg(long, global = true, display_order = 910, value_name = "FORMAT", default_value = "text")]
    #[arg(env = "DRIFTLESS_LOG_FORMAT")]
    log_format: LogFormat,

    #[command(flatten)]
    credentials: Credentials,

    #[command(subcommand)]
    command: Command,
}

fn grammar() -> clap::Command {
    examples::add(Join::declare(Cli::command()))
}

pub fn main() -> ExitCode {
    let matches = grammar().try_get_matches();
    let matches = matches.unwrap_or_else(|error| sanitize(error).exit());
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    cli.log_format.install();

    let mut output = Output::new(cli.json);
    let outcome = cli.command.run(&Join::given(&matches, cli.credentials), &mut output);
    let flushed = output.flush();
    match outcome.and(flushed) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            let label = if let Failure::Unknown(_) = failure { "outcome unknown" } else { "error" };
            tell(format_args!("{label}: {failure}"));
            ExitCode::from(failure.exit_code())
        }
    }
}

/// Makes the argument that a usage error quotes short, and safe to print.
fn sanitize(mut error: clap::Error) -> clap::Error {
    const SHOWN_CHARS: usize = 80;
    for kind in [ContextKind::InvalidValue, ContextKind::InvalidArg, ContextKind::InvalidSubcommand]
    {
        if let Some(ContextValue::String(text)) = error.get(kind) {
            let text = match text.split_once("://") {
                // A database's URL may hold a password.
                Some((scheme, _)) if scheme.contains("postgres") => &format!("{scheme}://…"),
                _ => text,
            };
            let cut = if text.chars().count() > SHOWN_CHARS { "…" } else { "" };
            let shown = printable(&format!("{text:.SHOWN_CHARS$}{cut}")).into_owned();
            error.insert(kind, ContextValue::String(shown));
        }
    }
    error
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogFormat {
    /// Sends logs to standard error. `RUST_LOG` chooses how much.
    fn install(self) {
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "driftless=warn".into());
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
        match self {
            Self::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Self::Json => logs.json().flatten_event(true).init(),
        }
    }
}

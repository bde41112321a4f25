//! Logs, on standard error. `RUST_LOG` chooses how much.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

impl LogFormat {
    pub fn install(self) {
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "driftless=warn".into());
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
        match self {
            Self::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Self::Json => logs.json().flatten_event(true).init(),
        }
    }
}

//! `--data` and `--store`: where a node keeps what it has.

use std::{env, path::PathBuf};

const VARIABLE: &str = "DRIFTLESS_STORE";

// The URL is plain text here, and the variable is read by hand, so that clap shows neither.
#[derive(clap::Args)]
pub(crate) struct StoreFlags {
    /// The directory of the node's key and items [default: driftless-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    /// Their PostgreSQL database, as postgres://USER@HOST:PORT/DATABASE; the password may be in
    /// PGPASSWORD [env: DRIFTLESS_STORE]
    #[arg(long, value_name = "URL", conflicts_with = "data")]
    store: Option<String>,
}

pub(crate) enum StoreLocation {
    Directory(PathBuf),
    Database(String),
}

impl StoreFlags {
    /// Where the flags put the store, or else the environment.
    pub fn location(&self) -> StoreLocation {
        let variable = env::var_os(VARIABLE).filter(|url| !url.is_empty());
        let url = self.store.clone().or(variable.map(|url| url.to_string_lossy().into_owned()));
        match (&self.data, url) {
            (Some(directory), _) => StoreLocation::Directory(directory.clone()),
            (None, Some(url)) => StoreLocation::Database(url),
            (None, None) => StoreLocation::Directory("driftless-data".into()),
        }
    }
}

/// An argument as a usage error may quote it: one that is a database's URL is cut short.
pub(crate) fn without_password(argument: &str) -> String {
    match argument.split_once("://") {
        Some((scheme, _)) if scheme.contains("postgres") => format!("{scheme}://…"),
        _ => argument.to_owned(),
    }
}

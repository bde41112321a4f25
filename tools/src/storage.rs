//! `--data` and `--store`: where a node keeps what it has.

use std::{env, path::PathBuf};

use driftless::dump::{self, Storage, Summary};

use crate::{
    failure::{Failure, Result, bail_invalid},
    join::Join,
    output::{Output, printable},
};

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

    /// The store, for a command that opens it and joins no network.
    pub fn storage(&self, join: &Join) -> Result<Storage> {
        if join.is_given() {
            bail_invalid!(
                "this works on a home's store, and takes no --join: pass --data or --store"
            );
        }
        Ok(match self.location() {
            StoreLocation::Directory(directory) => Storage::directory(directory),
            StoreLocation::Database(url) => Storage::postgres(&url)?,
        })
    }
}

/// What an error means for a command whose dump is at `place`.
pub(crate) fn failure(error: dump::Error, place: &str) -> Failure {
    match error {
        dump::Error::Store(error) => error.into(),
        dump::Error::Io(error) => Failure::Other(format!("{place}: {error}")),
        dump::Error::Malformed(..) => Failure::Invalid(format!("{place}, {error}")),
        dump::Error::NoVolume(_) => Failure::NotFound(error.to_string()),
        dump::Error::Occupied(_) => {
            Failure::Conflict(format!("{error}; pass --replace to drop them"))
        }
    }
}

/// Prints what was `done`: dumped, or restored.
pub(crate) fn print_summary(done: &str, summary: &Summary, output: &mut Output) -> Result {
    if output.is_json() {
        return output.json(summary);
    }
    let (items, volumes) = (summary.items, Vec::from_iter(summary.volumes.iter().cloned()));
    let noun = if items == 1 { "item" } else { "items" };
    let of = if volumes.is_empty() { "" } else { " of " };
    output.line(printable(&format!("{done} {items} {noun}{of}{}", volumes.join(", "))))
}

/// An argument as a usage error may quote it: one that is a database's URL is cut short.
pub(crate) fn without_password(argument: &str) -> String {
    match argument.split_once("://") {
        Some((scheme, _)) if scheme.contains("postgres") => format!("{scheme}://…"),
        _ => argument.to_owned(),
    }
}

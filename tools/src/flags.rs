//! Flags and kinds of value that several commands take.

use std::{
    env,
    fs::File,
    io::Read,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
    time::Duration,
};

use driftless::{Address, ItemName, ParseError};
use driftless_overlay::model::parse_duration;

use crate::failure::{self, Failure};

const MAX_SECRET_BYTES: usize = 4096;

/// What the help of a command that takes a tolerance says of records.
pub(crate) const BY_FIELD: &str = "\
In a tolerance, FIELD=PART gives a field of a record its own distance, percentage or time, or `any`. \
FIELD is a key, a JSON Pointer in which a step may be *, or * for all the other fields.
  bid=0.05,ask=0.05,*=any    both within 0.05; the others cause no update
  bid=0.05                   bid within 0.05, and all else exact
  /bids/*/price=0.1%,*=5m    each price within 0.1%, the rest within 5 minutes";

/// How a process serves its children.
#[derive(clap::Args)]
pub(crate) struct Serving {
    /// Tell other peers to dial this address, not the ones listened on; may be repeated
    #[arg(long, value_name = "ADDR")]
    pub advertise: Vec<Address>,

    /// How much may wait for a slow reader or child before it skips to the newest values
    #[arg(long, value_name = "SIZE", default_value = "8MiB", value_parser = size)]
    pub backlog: usize,
}

// The URL is plain text here, and the variable is read by hand, so that clap shows neither.
#[derive(clap::Args)]
pub(crate) struct StoreFlags {
    /// The directory of the node's key and items [default: driftless-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    /// Their PostgreSQL database, as postgres://USER@HOST:PORT/DATABASE, read as psql reads it;
    /// the password may be in PGPASSWORD or ~/.pgpass [env: DRIFTLESS_STORE]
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
        let variable = env::var_os("DRIFTLESS_STORE").filter(|url| !url.is_empty());
        let url = self.store.clone().or(variable.map(|url| url.to_string_lossy().into_owned()));
        match (&self.data, url) {
            (Some(directory), _) => StoreLocation::Directory(directory.clone()),
            (None, Some(url)) => StoreLocation::Database(url),
            (None, None) => StoreLocation::Directory("driftless-data".into()),
        }
    }
}

/// Parses a number of bytes, such as `65536`, `64KiB` or `1.5MB`.
pub(crate) fn size(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a size such as 65536, 64KiB or 8MiB";
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit = match text[number.len()..].to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        _ => return Err(EXPECTED),
    };
    let bytes = positive(number.trim_end()).map_err(|_| EXPECTED)? * f64::from(unit);
    if bytes > 2_f64.powi(40) { Err("it is more than 1 TiB") } else { Ok(bytes.ceil() as usize) }
}

pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0);
    number.ok_or("expected a number above 0")
}

pub(crate) fn interval(text: &str) -> Result<Duration, String> {
    match parse_duration(text) {
        Ok(Duration::ZERO) => Err("expected a duration above 0".to_owned()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}

pub(crate) fn volume(text: &str) -> Result<String, ParseError> {
    ItemName::check_volume(text).map(|()| text.to_owned())
}

/// A secret or a token: what `file` holds, or else `variable`, without the white space around it.
/// It is never an argument, since any user can read those.
///
/// An empty one is an error and not the lack of one, or a script's slip would open a network.
pub(crate) fn secret(file: Option<&Path>, variable: &str) -> failure::Result<Option<Vec<u8>>> {
    let source = file.map_or(variable.into(), Path::to_string_lossy);
    let bad = |why: &str| Failure::Invalid(format!("cannot use {source}: {why}"));
    let mut bytes = Vec::new();
    match (file, env::var_os(variable)) {
        (Some(path), _) => {
            let read = |file: File| file.take(MAX_SECRET_BYTES as u64 + 1).read_to_end(&mut bytes);
            File::open(path).and_then(read).map_err(|error| bad(&error.to_string()))?;
        }
        (None, Some(value)) => bytes = value.into_vec(),
        (None, None) => return Ok(None),
    }
    match bytes.trim_ascii() {
        [] => Err(bad("it is empty")),
        _ if bytes.len() > MAX_SECRET_BYTES => Err(bad("it is longer than 4 KiB")),
        secret => Ok(Some(secret.to_vec())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_a_positive_number_with_a_binary_or_decimal_unit() {
        let sizes = ["4096", "64KiB", "64k", "1.5 MB"].map(size);
        assert_eq!(sizes, [4096, 65_536, 65_536, 1_500_000].map(Ok));
        for text in ["", "0", "-1", "MiB", "8 bits", "1e30"] {
            assert!(size(text).is_err(), "{text}");
        }
    }
}

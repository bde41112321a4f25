//! Dumps: a store's volumes as lines of JSON, which any store can take back.
//!
//! A dump is of one moment, and changes nothing. A [restore](restore()) is one transaction.
//! This is public for the `driftless` command alone: a dump's format is a promise, and these items
//! are not. Every call blocks.

mod lines;
mod restore;

use std::{
    collections::BTreeSet,
    io::{self, Write},
};

use driftless_overlay::items::RunState;

use self::lines::{Kind, Writer};
pub use self::{lines::Dump, restore::restore};
pub use super::Storage;
use super::{
    backend::{Cause, Snapshot, Table, check_format},
    row, streamed, strong,
};

/// Why a dump was not made, read or restored.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The store cannot be used.
    #[error(transparent)]
    Store(#[from] crate::error::Error),
    /// The dump cannot be written, or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A line of the dump is not valid.
    #[error("line {0}: {1}")]
    Malformed(u64, String),
    /// The store has nothing of a volume that was asked for.
    #[error("the store has no item in the volume {0:?}")]
    NoVolume(String),
    /// The store has something of a volume that was to be restored.
    #[error("the store has items in the volume {0:?} already")]
    Occupied(String),
}

impl Error {
    /// `cause` itself if it is one of these, and else a failure of the store.
    fn of(storage: &Storage, cause: Cause) -> Self {
        cause.downcast().map_or_else(|it| storage.error(it).into(), |it| *it)
    }
}

/// How much was dumped or restored.
#[derive(Debug, serde::Serialize)]
pub struct Summary {
    /// The volumes, in order.
    pub volumes: BTreeSet<String>,
    /// How many items they have in all.
    pub items: u64,
}

impl Kind {
    const BOTH: [Self; 2] = [Self::Strong, Self::Streamed];

    fn table(self) -> Table {
        match self {
            Self::Strong => strong::ITEMS,
            Self::Streamed => streamed::ITEMS,
        }
    }
}

/// The volume of a row, unless it is the system's: no user's name begins with `#`.
fn volume_of(key: &[u8]) -> Option<&str> {
    let volume = key.split(|&byte| byte == b'/').next()?;
    str::from_utf8(volume).ok().filter(|volume| !volume.starts_with('#'))
}

/// Writes `volumes`, or all of them if none is named, and perhaps the node's private key.
pub fn dump(
    storage: &Storage,
    volumes: &BTreeSet<String>,
    with_key: bool,
    out: impl Write,
) -> Result<Summary, Error> {
    let failed = |cause| Error::of(storage, cause);
    let mut snapshot = storage.snapshot().map_err(failed)?;
    let meta = snapshot.meta().map_err(failed)?;
    if meta.get("format") == 0 {
        return Err(failed("no node has kept anything there".into()));
    }
    check_format(meta.get("format")).map_err(failed)?;
    let key = with_key.then(|| storage.key()).transpose().map_err(failed)?;
    let run = streamed::last_run(&meta);
    let floor = run.watermarks.floor.max(strong::floor(&meta));

    let mut writer = Writer::new(floor, key, out);
    let found = copy(&mut *snapshot, &run, volumes, &mut writer).map_err(failed)?;
    if let Some(missing) = volumes.difference(&found).next() {
        return Err(Error::NoVolume(missing.clone()));
    }
    Ok(Summary { items: writer.finish()?, volumes: found })
}

/// Writes each item at the version that `run` serves it with, and returns the volumes that it met.
fn copy(
    snapshot: &mut dyn Snapshot,
    run: &RunState,
    wanted: &BTreeSet<String>,
    writer: &mut Writer<impl Write>,
) -> Result<BTreeSet<String>, Cause> {
    let mut found = BTreeSet::new();
    for kind in Kind::BOTH {
        snapshot.scan(kind.table(), &mut |key, row| {
            let volume = volume_of(key).filter(|it| wanted.is_empty() || wanted.contains(*it));
            let Some(volume) = volume else { return Ok(()) };
            if !found.contains(volume) {
                found.insert(volume.to_owned());
            }
            let item = row::read(key, row)?;
            let item = if kind == Kind::Streamed { run.reissue(item) } else { item };
            Ok(writer.item(kind, &item).map_err(Error::Io)?)
        })?;
    }
    Ok(found)
}

#[cfg(test)]
mod tests;

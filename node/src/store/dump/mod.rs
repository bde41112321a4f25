//! Dumps: a store's volumes as lines of JSON, which any store can take back.
//!
//! A dump is of one moment, and changes nothing. A [restore](restore()) is one transaction.
//! This is public for the `driftless` command alone: a dump's format is a promise, and these items
//! are not. Every call blocks.

mod lines;
mod read;
mod restore;
mod state;
mod verify;

use std::{
    collections::BTreeSet,
    io::{self, Write},
};

use self::{
    lines::{Kind, Writer},
    state::State,
};
pub use self::{
    read::Dump,
    restore::restore,
    verify::{Verified, verify},
};
pub use super::Storage;
use super::{
    backend::{Cause, Snapshot, is_outage},
    log::{Contents, Table},
    row,
    storage::NOTHING_KEPT,
    stored_directory, streamed, strong,
};
use crate::limits;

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
#[derive(Debug, Default, serde::Serialize)]
pub struct Summary {
    /// The volumes, in order.
    pub volumes: BTreeSet<String>,
    /// How many items they have in all.
    pub items: u64,
    /// Whether the home's key and all its state came along.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub whole: bool,
    /// Why a restored home may not be all that the old one was.
    #[serde(skip)]
    pub shortfall: Option<Shortfall>,
}

/// How a dump or a restore falls short of moving a whole home.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shortfall {
    /// It has only items, though the home's key or its part in a network of homes was at stake.
    OnlyItems {
        /// The transactions across homes that are known to be unfinished in what is left out.
        unfinished: usize,
    },
    /// The home had not stopped cleanly, so it may have gone on after the dump.
    HomeRunning,
    /// The store's own state is no older than the dump's, and was kept.
    StateKept,
}

impl Kind {
    const BOTH: [Self; 2] = [Self::Strong, Self::Streamed];

    fn table(self) -> Table {
        match self {
            Self::Strong => Table::Strong,
            Self::Streamed => Table::Streamed,
        }
    }
}

/// The volume of a row, unless it is the system's: no user's name begins with `#`.
fn volume_of(key: &[u8]) -> Option<&str> {
    let volume = key.split(|&byte| byte == b'/').next()?;
    str::from_utf8(volume).ok().filter(|volume| !volume.starts_with('#'))
}

/// Reads and checks a whole store, whether or not its home is running, after `prepare` has seen it.
fn read_store<T>(
    storage: &Storage,
    prepare: impl Fn(&mut dyn Snapshot) -> Result<T, Cause>,
) -> Result<(Contents, T), Cause> {
    let attempt = |mut snapshot: Box<dyn Snapshot>| {
        let prepared = prepare(&mut *snapshot)?;
        Ok((Contents::read(&mut *snapshot)?, prepared))
    };
    let mut outcome = attempt(storage.snapshot()?);
    for _ in 1..limits::DUMP_ATTEMPTS {
        if outcome.as_ref().is_err_and(is_outage) {
            outcome = attempt(storage.snapshot()?);
        }
    }
    match outcome? {
        (contents, _) if streamed::last_run(&contents.meta).epoch == 0 => Err(NOTHING_KEPT.into()),
        read => Ok(read),
    }
}

/// Writes `volumes`, or all of them if none is named, and perhaps the node's private key. A dump of
/// all volumes with the key is whole: it has the rest of the home's state too.
pub fn dump(
    storage: &Storage,
    volumes: &BTreeSet<String>,
    with_key: bool,
    out: impl Write,
) -> Result<Summary, Error> {
    let attempt = || {
        let (contents, may_be_in_use) = read_store(storage, |it| Ok(it.may_be_in_use()))?;
        let key = match with_key {
            true => Some(storage.key()?.ok_or("it has no key")?.to_protobuf_encoding()?),
            false => None,
        };
        let (mut state, whole) = (State::of(&contents)?, with_key && volumes.is_empty());
        let is_running = may_be_in_use && state.is_running();
        if is_running {
            state.fork();
        }
        let shortfall = if whole {
            is_running.then_some(Shortfall::HomeRunning)
        } else {
            (with_key || stored_directory(&contents)?.iter().count() > 1).then(|| state.left_out())
        };
        let meta = &contents.meta;
        let floor = streamed::last_run(meta).watermarks.floor.max(strong::floor(meta));

        let mut writer = Writer::new(floor, key, whole.then_some(state), out);
        let found = copy(&contents, volumes, &mut writer)?;
        if let Some(missing) = volumes.difference(&found).next() {
            return Err(Error::NoVolume(missing.clone()).into());
        }
        let items = writer.finish().map_err(Error::Io)?;
        Ok(Summary { volumes: found, items, whole, shortfall })
    };
    attempt().map_err(|cause| Error::of(storage, cause))
}

/// Writes each item at the version that it was last served with, and returns the volumes that it met.
fn copy(
    contents: &Contents,
    wanted: &BTreeSet<String>,
    writer: &mut Writer<impl Write>,
) -> Result<BTreeSet<String>, Cause> {
    let (run, mut found) = (streamed::last_run(&contents.meta), BTreeSet::new());
    for kind in Kind::BOTH {
        contents.scan(kind.table(), &mut |key, row| {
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

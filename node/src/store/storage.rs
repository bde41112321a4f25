//! Where a store is. Nothing else knows which backends this build has.

use std::{
    io,
    path::{Path, PathBuf},
};

use driftless_overlay::model::Source;
use libp2p::identity::Keypair;

#[cfg(feature = "redb")]
use super::embedded::DataDirectory;
#[cfg(feature = "postgres")]
use super::postgres::{Postgres, PostgresSnapshot, Url};
use super::{
    RESTORING,
    backend::{Backend, Cause, Damaged, Explained, Meta, Snapshot},
    log::numbers,
};
use crate::{
    error::{Error, Result},
    key::Key,
};

/// The files in a data directory: the node's key, and all the rest.
pub(super) const KEY_FILE: &str = "key";
pub(super) const DATA_FILE: &str = "items.redb";

pub(super) const NOTHING_KEPT: &str = "no node has kept anything there";

/// Why a store is opened.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Node,
    /// It may fill a store that has lost all but its key, which a node must not take for a new one.
    Restore,
}

impl Purpose {
    /// The numbers that a new store is made with.
    pub fn first_numbers(self) -> Meta {
        let mut meta = Meta::default();
        if let Self::Restore = self {
            meta.set(RESTORING, 1);
        }
        numbers::seal(meta)
    }
}

/// Where a home keeps its items: a data directory, or a PostgreSQL database.
#[derive(Clone, Debug)]
pub struct Storage(Place);

#[derive(Clone, Debug)]
enum Place {
    Directory(PathBuf),
    #[cfg(feature = "postgres")]
    Postgres(Box<Url>),
}

#[cfg(not(all(feature = "redb", feature = "postgres")))]
fn left_out(feature: &str) -> String {
    format!("this program was built without the {feature:?} feature of the driftless crate")
}

pub(super) fn read_key_file(directory: &Path) -> Result<Option<Keypair>, Cause> {
    let message = |error: &io::Error| match error.kind() {
        io::ErrorKind::InvalidData => {
            let advice = "put a copy back, or remove it to get a new identity";
            format!("its file {KEY_FILE:?} is damaged; {advice}")
        }
        _ => format!("cannot read its key: {error}"),
    };
    match Key::load(&directory.join(KEY_FILE)) {
        Ok(key) => Ok(Some(key.0)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => {
            let (message, source) = (message(&error), Some(error.into()));
            Err(Explained { message, is_outage: false, source }.into())
        }
    }
}

impl Storage {
    /// A data directory, as given to [`NodeBuilder::data`](crate::NodeBuilder::data).
    pub fn directory(path: impl Into<PathBuf>) -> Self {
        Self(Place::Directory(path.into()))
    }

    /// A database, as given to [`NodeBuilder::store`](crate::NodeBuilder::store). It is not
    /// connected to yet.
    #[cfg(feature = "postgres")]
    pub fn postgres(url: &str) -> Result<Self> {
        Ok(Self(Place::Postgres(Box::new(url.parse()?))))
    }

    /// Fails, and names the feature that is missing.
    #[cfg(not(feature = "postgres"))]
    pub fn postgres(_url: &str) -> Result<Self> {
        Err(driftless_overlay::model::invalid("store", "postgres://…", left_out("postgres")).into())
    }

    /// Whether several nodes can have it open, all with one identity.
    pub(crate) fn is_shared(&self) -> bool {
        !matches!(self.0, Place::Directory(_))
    }

    /// Opens the store, making it if need be.
    #[cfg_attr(not(any(feature = "redb", feature = "postgres")), allow(unused_variables))]
    pub(super) fn open(&self, purpose: Purpose) -> Result<Box<dyn Backend>, Cause> {
        match &self.0 {
            #[cfg(feature = "redb")]
            Place::Directory(path) => Ok(Box::new(DataDirectory::create(path, purpose)?)),
            #[cfg(not(feature = "redb"))]
            Place::Directory(_) => Err(left_out("redb").into()),
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Ok(Box::new(Postgres::create(url, purpose.first_numbers())?)),
        }
    }

    /// Reads the store as it is now, whether or not its home is running. It changes nothing.
    pub(super) fn snapshot(&self) -> Result<Box<dyn Snapshot>, Cause> {
        match &self.0 {
            #[cfg(feature = "redb")]
            Place::Directory(path) => DataDirectory::read(path),
            #[cfg(not(feature = "redb"))]
            Place::Directory(_) => Err(left_out("redb").into()),
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Ok(Box::new(PostgresSnapshot::begin(url)?)),
        }
    }

    /// The node's identity, if it has one yet.
    pub(super) fn key(&self) -> Result<Option<Keypair>, Cause> {
        match &self.0 {
            Place::Directory(path) => read_key_file(path),
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Postgres::read_key(url),
        }
    }

    /// Says what is damaged, and what to do about it.
    fn describe(&self, Damaged(how): &Damaged) -> String {
        let (what, other) = match self.0 {
            Place::Directory(_) => (DATA_FILE, "directory"),
            #[cfg(feature = "postgres")]
            Place::Postgres(_) => ("what its driftless_* tables hold", "schema or database"),
        };
        let advice = format!("put a copy back, or restore a dump into a new {other}");
        format!("{what} is damaged: {how}. Nothing has been changed; {advice}")
    }

    pub(crate) fn error(&self, error: Cause) -> Error {
        let cause = error.downcast_ref().map_or_else(|| error.to_string(), |it| self.describe(it));
        let source = error.downcast::<Explained>().map_or_else(Some, |it| it.source);
        let source = source.map(Source::new);
        match &self.0 {
            Place::Directory(path) => Error::Store { directory: path.clone(), cause, source },
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Error::Database { database: url.to_string(), cause, source },
        }
    }
}

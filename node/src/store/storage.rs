//! Says where a store is.

use std::path::PathBuf;

use driftless_overlay::model::Source;

use super::{
    backend::{Cause, Explained, Snapshot},
    directory::Directory,
    postgres::{Postgres, Reading, Url},
};
use crate::error::{Error, Result};

/// Where a home keeps its items: a data directory, or a PostgreSQL database.
#[derive(Clone, Debug)]
pub struct Storage(pub(super) Place);

#[derive(Clone, Debug)]
pub(super) enum Place {
    Directory(PathBuf),
    Postgres(Box<Url>),
}

impl Storage {
    /// A data directory, as given to [`NodeBuilder::data`](crate::NodeBuilder::data).
    pub fn directory(path: impl Into<PathBuf>) -> Self {
        Self(Place::Directory(path.into()))
    }

    /// A database, as given to [`NodeBuilder::store`](crate::NodeBuilder::store). It is not
    /// connected to yet.
    pub fn postgres(url: &str) -> Result<Self> {
        Ok(Self(Place::Postgres(Box::new(url.parse()?))))
    }

    /// Whether several nodes can have it open, all with one identity.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.0, Place::Postgres(_))
    }

    /// Reads it as it is now, with no turn and no change.
    pub(super) fn snapshot(&self) -> Result<Box<dyn Snapshot>, Cause> {
        match &self.0 {
            Place::Directory(path) => Directory::read(path),
            Place::Postgres(url) => Ok(Box::new(Reading::begin(url)?)),
        }
    }

    /// The node's private key, in libp2p's encoding.
    pub(super) fn key(&self) -> Result<Vec<u8>, Cause> {
        match &self.0 {
            Place::Directory(path) => Directory::read_key(path),
            Place::Postgres(url) => Postgres::read_key(url),
        }
    }

    pub(crate) fn error(&self, error: Cause) -> Error {
        let cause = error.to_string();
        let source =
            error.downcast::<Explained>().map_or_else(Some, |it| it.source).map(Source::new);
        match &self.0 {
            Place::Directory(directory) => {
                Error::Store { directory: directory.clone(), cause, source }
            }
            Place::Postgres(url) => Error::Database { database: url.to_string(), cause, source },
        }
    }
}

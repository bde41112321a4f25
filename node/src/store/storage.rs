//! Where a store is. Nothing else knows which backends this build has.

use std::path::PathBuf;

use driftless_overlay::model::Source;

use super::backend::{Backend, Cause, Explained, Snapshot};
#[cfg(feature = "redb")]
use super::embedded::DataDirectory;
#[cfg(feature = "postgres")]
use super::postgres::{Postgres, PostgresSnapshot, Url};
use crate::error::{Error, Result};

/// The file in a data directory that has the node's key.
pub(super) const KEY_FILE: &str = "key";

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
    pub(super) fn open(&self) -> Result<Box<dyn Backend>, Cause> {
        match &self.0 {
            #[cfg(feature = "redb")]
            Place::Directory(path) => Ok(Box::new(DataDirectory::create(path)?)),
            #[cfg(not(feature = "redb"))]
            Place::Directory(_) => Err(left_out("redb").into()),
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Ok(Box::new(Postgres::create(url)?)),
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

    /// The node's private key, in libp2p's encoding.
    pub(super) fn key(&self) -> Result<Vec<u8>, Cause> {
        match &self.0 {
            Place::Directory(path) => std::fs::read(path.join(KEY_FILE)).map_err(|error| {
                let message = format!("cannot read its key: {error}");
                Explained { message, is_outage: false, source: Some(error.into()) }.into()
            }),
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Postgres::read_key(url),
        }
    }

    pub(crate) fn error(&self, error: Cause) -> Error {
        let cause = error.to_string();
        let source = error.downcast::<Explained>().map_or_else(Some, |it| it.source);
        let source = source.map(Source::new);
        match &self.0 {
            Place::Directory(path) => Error::Store { directory: path.clone(), cause, source },
            #[cfg(feature = "postgres")]
            Place::Postgres(url) => Error::Database { database: url.to_string(), cause, source },
        }
    }
}

//! A node's data directory: its key, and a home's items in redb.
//!
//! The directory is locked while it is open, which keeps two nodes out of it. Every call here blocks.

mod key;
mod record;
mod streamed;
mod strong;

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

use driftless_overlay::{
    backbone::{self, Stored},
    tree::{Applied, Record, Recovered, Save},
};
use libp2p::identity::Keypair;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};

use crate::{Error, Result};

/// The version of the layout of the tables and of their records.
const FORMAT: u64 = 1;

const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

/// The home serves from memory, so redb needs room only for the pages that a save touches.
const CACHE_BYTES: usize = 16 << 20;

type Failure = Box<dyn std::error::Error>;

pub(crate) struct Store {
    /// redb must be opened again after any failure to write. This is `None` until that succeeds.
    database: Option<Database>,
    directory: PathBuf,
    _lock: File,
    /// The number of the last save that was tried in this run.
    saves: u64,
}

/// What a run of the home begins with, apart from the streamed items.
pub(crate) struct Run {
    pub recovered: Recovered,
    pub applied: Vec<Applied>,
    pub strong: Stored,
}

fn failed(directory: &Path) -> impl Fn(Failure) -> Error + use<> {
    let directory = directory.to_owned();
    move |cause| Error::Store { directory: directory.clone(), cause: cause.to_string() }
}

impl Store {
    /// Opens the directory, making it if need be, and returns the node's key with it.
    pub fn open(directory: &Path) -> Result<(Self, Keypair)> {
        let attempt = || -> Result<_, Failure> {
            fs::create_dir_all(directory)?;
            let _lock = File::open(directory)?;
            if let Err(TryLockError::WouldBlock) = _lock.try_lock() {
                return Err("it is in use by another node; pick another with --data".into());
            }
            let mut store =
                Self { database: None, directory: directory.to_owned(), _lock, saves: 0 };
            match store.meta("format")? {
                None | Some(FORMAT) => Ok((store, key::load_or_create(&directory.join("key"))?)),
                Some(other) => Err(format!(
                    "it is in format {other}, and this version reads format {FORMAT}; upgrade driftless"
                )
                .into()),
            }
        };
        attempt().map_err(failed(directory))
    }

    fn database(&mut self) -> Result<&Database, Failure> {
        let open = || {
            Database::builder()
                .set_cache_size(CACHE_BYTES)
                .create(self.directory.join("items.redb"))
        };
        let database = self.database.take().map_or_else(open, Ok)?;
        Ok(self.database.insert(database))
    }

    /// A number that every run stores, or `None` before the first run.
    fn meta(&mut self, key: &str) -> Result<Option<u64>, Failure> {
        match self.database()?.begin_read()?.open_table(META) {
            Err(TableError::TableDoesNotExist(_)) => Ok(None),
            meta => {
                Ok(Some(meta?.get(key)?.ok_or_else(|| format!("it has no {key} number"))?.value()))
            }
        }
    }

    /// Records that a run of the home has begun, which grants volume leases as long as `lease`.
    pub fn begin_run(&mut self, least_epoch: u64, lease: Duration) -> Result<Run> {
        let failed = failed(&self.directory);
        let mut attempt = || -> Result<_, Failure> {
            let transaction = self.database()?.begin_write()?;
            transaction.open_table(META)?.insert("format", FORMAT)?;
            transaction.open_table(META)?.insert("save", 0)?;
            let (recovered, applied) = streamed::begin_run(&transaction, least_epoch)?;
            let strong = strong::begin_run(&transaction, recovered.epoch, lease)?;
            transaction.commit()?;
            Ok(Run { recovered, applied, strong })
        };
        attempt().map_err(failed)
    }

    /// Passes each streamed item to `restore`.
    pub fn load(&mut self, run: &Recovered, mut restore: impl FnMut(Record)) -> Result<()> {
        let failed = failed(&self.directory);
        let mut attempt = || {
            let items = self.database()?.begin_read()?.open_table(streamed::ITEMS)?;
            record::read_all(&items, |record| restore(run.reissue(record)))
        };
        attempt().map_err(failed)
    }

    /// Stores changes durably. The last save of a run also records that it ended cleanly.
    pub fn save(&mut self, save: &Save, is_last: bool) -> Result<(), backbone::Failure> {
        self.saves += 1;
        let (number, mut may_be_stored) = (self.saves, false);
        let mut attempt = || -> Result<_, Failure> {
            let transaction = self.database()?.begin_write()?;
            transaction.open_table(META)?.insert("save", number)?;
            streamed::save(&transaction, save, is_last)?;
            save.strong.iter().try_for_each(|batch| strong::save(&transaction, batch))?;
            may_be_stored = true;
            Ok(transaction.commit()?)
        };
        attempt().map_err(|cause| {
            self.database = None;
            let is_in_doubt =
                may_be_stored && self.meta("save").ok().is_none_or(|it| it == Some(number));
            backbone::Failure { cause: cause.to_string(), is_in_doubt }
        })
    }

    pub fn error(&self, failure: backbone::Failure) -> Error {
        Error::Store { directory: self.directory.clone(), cause: failure.cause }
    }
}

#[cfg(test)]
mod tests {
    use driftless_overlay::model::{Sample, Timestamp};

    use super::*;

    /// Opens the store, runs one save of `v/a` at version 7, and returns what the run began with.
    fn run_once(directory: &Path, is_clean: bool) -> (Recovered, Vec<u64>) {
        let (mut store, _) = Store::open(directory).unwrap();
        let run = store.begin_run(0, Duration::ZERO).unwrap().recovered;
        let mut versions = Vec::new();
        store.load(&run, |record| versions.push(record.sample.version.get())).unwrap();
        let time = Timestamp(0);
        let sample = Sample { value: 1.into(), version: 7.into(), time, published: time };
        let records = vec![Record { name: "v/a".parse().unwrap(), sample, expect_every: None }];
        store
            .save(&Save { records, watermarks: run.watermarks, ..Save::default() }, is_clean)
            .unwrap();
        (run, versions)
    }

    #[test]
    fn versions_are_kept_after_a_clean_stop_and_reissued_after_a_crash() {
        let directory = tempfile::tempdir().unwrap();
        run_once(directory.path(), true);
        let (crashed, versions) = run_once(directory.path(), false);
        assert_eq!(versions, [7]);
        let (next, versions) = run_once(directory.path(), true);
        assert_eq!(versions, [crashed.watermarks.reserved + 1]);
        assert!(next.epoch > crashed.epoch && next.watermarks.reserved > versions[0]);
    }

    #[test]
    fn a_later_format_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let (mut store, _) = Store::open(directory.path()).unwrap();
        let transaction = store.database().unwrap().begin_write().unwrap();
        transaction.open_table(META).unwrap().insert("format", FORMAT + 1).unwrap();
        transaction.commit().unwrap();
        drop(store);
        let error = Store::open(directory.path()).err().unwrap().to_string();
        assert!(error.contains("format 2"), "{error}");
    }
}

//! A node's data directory: its key, and a home's last values in redb.
//!
//! The database is locked while it is open, which is what keeps two nodes out of one directory.
//! Every call here blocks.

mod key;
mod record;

use std::{
    fs,
    path::{Path, PathBuf},
};

use driftless_overlay::tree::{Applied, Record, Recovered, Save, Watermarks};
use libp2p::identity::Keypair;
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, TableDefinition, TableError};

use crate::{Error, Result};

/// The version of the layout of the tables and of their records.
const FORMAT: u64 = 1;

const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
const ITEMS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("items");

/// One row: each publisher's session, and how many of its writes are applied.
const SESSIONS: TableDefinition<(), Vec<(u64, u64)>> = TableDefinition::new("sessions");

/// The home serves from memory, so redb needs room only for the pages that a save touches.
const CACHE_BYTES: usize = 16 << 20;

type Failure = Box<dyn std::error::Error>;

pub(crate) struct Store {
    database: Database,
    directory: PathBuf,
}

fn failed(directory: &Path) -> impl Fn(Failure) -> Error {
    move |cause| Error::Store { directory: directory.to_owned(), cause: cause.to_string() }
}

impl Store {
    /// Opens the directory, making it if need be, and returns the node's key with it.
    pub fn open(directory: &Path) -> Result<(Self, Keypair)> {
        let attempt = || -> Result<_, Failure> {
            fs::create_dir_all(directory)?;
            let database = Database::builder()
                .set_cache_size(CACHE_BYTES)
                .create(directory.join("items.redb"));
            if let Err(DatabaseError::DatabaseAlreadyOpen) = database {
                return Err("it is in use by another node; pick another with --data".into());
            }
            let store = Self { database: database?, directory: directory.to_owned() };
            store.check_format()?;
            Ok((store, key::load_or_create(&directory.join("key"))?))
        };
        attempt().map_err(failed(directory))
    }

    fn check_format(&self) -> Result<(), Failure> {
        let format = match self.database.begin_read()?.open_table(META) {
            Err(TableError::TableDoesNotExist(_)) => return Ok(()),
            meta => meta?.get("format")?.map(|format| format.value()),
        };
        match format {
            Some(FORMAT) => Ok(()),
            Some(other) => Err(format!(
                "it is in format {other}, and this version reads format {FORMAT}; upgrade driftless"
            )
            .into()),
            None => Err("it has no format version".into()),
        }
    }

    /// Records that a run of the home has begun.
    pub fn begin_run(&self, least_epoch: u64) -> Result<Recovered> {
        let attempt = || -> Result<_, Failure> {
            let transaction = self.database.begin_write()?;
            transaction.open_table(ITEMS)?;
            transaction.open_table(SESSIONS)?;
            let mut meta = transaction.open_table(META)?;
            let get = |key| meta.get(key).map(|found| found.map_or(0, |number| number.value()));
            let watermarks = Watermarks { floor: get("floor")?, reserved: get("reserved")? };
            let last_run =
                Recovered { epoch: get("epoch")?, watermarks, reissued: get("reissued")? };
            let run = last_run.next_run(get("running")? == 0, least_epoch);
            for (key, number) in
                [("format", FORMAT), ("epoch", run.epoch), ("reissued", run.reissued)]
            {
                meta.insert(key, number)?;
            }
            put_state(&mut meta, run.watermarks, true)?;
            drop(meta);
            transaction.commit()?;
            Ok(run)
        };
        attempt().map_err(failed(&self.directory))
    }

    /// How far the publishers had come at the last save.
    pub fn applied(&self) -> Result<Vec<Applied>> {
        let attempt = || -> Result<_, Failure> {
            let sessions = self.database.begin_read()?.open_table(SESSIONS)?;
            let pairs = sessions.get(())?.into_iter().flat_map(|row| row.value());
            Ok(pairs.map(|(session, writes)| Applied { session, writes }).collect())
        };
        attempt().map_err(failed(&self.directory))
    }

    /// Passes each stored item to `restore`.
    pub fn load(&self, run: &Recovered, mut restore: impl FnMut(Record)) -> Result<()> {
        let mut attempt = || -> Result<_, Failure> {
            for entry in self.database.begin_read()?.open_table(ITEMS)?.iter()? {
                let (name, bytes) = entry?;
                let name = String::from_utf8_lossy(name.value());
                let record = record::decode(&name, bytes.value());
                restore(
                    run.reissue(record.ok_or_else(|| format!("the item {name:?} is damaged"))?),
                );
            }
            Ok(())
        };
        attempt().map_err(failed(&self.directory))
    }

    /// Stores changes durably. The last save of a run also records that it ended cleanly.
    pub fn save(&self, save: &Save, is_last: bool) -> Result<()> {
        let attempt = || -> Result<_, Failure> {
            let transaction = self.database.begin_write()?;
            let mut items = transaction.open_table(ITEMS)?;
            for name in &save.removed {
                items.remove(name.as_str().as_bytes())?;
            }
            // In order, so that each page is visited once however small the cache.
            let mut records: Vec<_> = save.records.iter().collect();
            records.sort_unstable_by_key(|record| &record.name);
            let mut bytes = Vec::new();
            for record in records {
                bytes.clear();
                record::encode(record, &mut bytes);
                items.insert(record.name.as_str().as_bytes(), bytes.as_slice())?;
            }
            drop(items);
            let pairs: Vec<_> = save.applied.iter().map(|it| (it.session, it.writes)).collect();
            transaction.open_table(SESSIONS)?.insert((), pairs)?;
            put_state(&mut transaction.open_table(META)?, save.watermarks, !is_last)?;
            Ok(transaction.commit()?)
        };
        attempt().map_err(failed(&self.directory))
    }
}

fn put_state(
    meta: &mut redb::Table<&str, u64>,
    watermarks: Watermarks,
    is_running: bool,
) -> Result<(), Failure> {
    let Watermarks { floor, reserved } = watermarks;
    for (key, number) in [("floor", floor), ("reserved", reserved), ("running", is_running.into())]
    {
        meta.insert(key, number)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use driftless_overlay::model::{Sample, Timestamp};

    use super::*;

    /// Opens the store, runs one save of `v/a` at version 7, and returns what the run began with.
    fn run_once(directory: &Path, is_clean: bool) -> (Recovered, Vec<u64>) {
        let (store, _) = Store::open(directory).unwrap();
        let run = store.begin_run(0).unwrap();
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
        let (store, _) = Store::open(directory.path()).unwrap();
        let transaction = store.database.begin_write().unwrap();
        transaction.open_table(META).unwrap().insert("format", FORMAT + 1).unwrap();
        transaction.commit().unwrap();
        drop(store);
        let error = Store::open(directory.path()).err().unwrap().to_string();
        assert!(error.contains("format 2"), "{error}");
    }
}

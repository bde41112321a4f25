//! The backend in a data directory: a file for the key, and the rest in redb.
//!
//! The directory is locked while it is open, which keeps two nodes out of it.

mod key;
mod upgrade;

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use driftless_overlay::{backbone::Failure, wire::Address};
use libp2p::identity::Keypair;
use redb::{
    Builder, Database, ReadOnlyDatabase, ReadTransaction, ReadableDatabase, ReadableTable,
    TableDefinition, TableError, WriteTransaction,
};

use super::backend::{Backend, Cause, Changes, Meta, Snapshot, Table, Turn, Visit, check_format};

/// Its name and types are the same in every format, so that any version can tell which it has.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

const FILE: &str = "items.redb";

/// The home serves from memory, so redb needs room only for the pages that a save touches.
const CACHE_BYTES: usize = 16 << 20;

pub(super) struct Directory {
    /// redb must be opened again after any failure to write. This is `None` until that succeeds.
    database: Option<Database>,
    path: PathBuf,
    _lock: File,
    /// The number of the last save that was tried.
    saves: u64,
}

fn definition(table: Table) -> TableDefinition<'static, &'static [u8], &'static [u8]> {
    TableDefinition::new(table.0)
}

fn builder() -> Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

impl Directory {
    /// Opens the directory, making it if need be.
    pub fn create(path: &Path) -> Result<Self, Cause> {
        fs::create_dir_all(path)?;
        Self::lock(path, "pick another with --data")
    }

    fn lock(path: &Path, advice: &str) -> Result<Self, Cause> {
        let _lock = File::open(path)?;
        if let Err(TryLockError::WouldBlock) = _lock.try_lock() {
            return Err(format!("it is in use by another node; {advice}").into());
        }
        let mut directory = Self { database: None, path: path.to_owned(), _lock, saves: 0 };
        let meta = directory.snapshot()?.meta()?;
        check_format(meta.get("format"))?;
        directory.saves = meta.get("save");
        Ok(directory)
    }

    fn database(&mut self) -> Result<&Database, Cause> {
        let open = || builder().create(self.path.join(FILE));
        let database = self.database.take().map_or_else(open, Ok)?;
        Ok(self.database.insert(database))
    }

    fn may_have_saved(&mut self, number: u64) -> bool {
        let meta = self.snapshot().and_then(|mut snapshot| snapshot.meta());
        meta.ok().is_none_or(|meta| meta.get("save") == number)
    }
}

fn apply(transaction: &WriteTransaction, changes: &Changes) -> Result<(), Cause> {
    let mut meta = transaction.open_table(META)?;
    changes.numbers.iter().try_for_each(|(name, number)| meta.insert(name, number).map(drop))?;
    for (table, rows) in &changes.tables {
        let mut table = transaction.open_table(definition(*table))?;
        // In order, so that each page is visited once however small the cache.
        for (key, value) in rows {
            match value {
                Some(value) => table.insert(&key[..], &value[..])?,
                None => table.remove(&key[..])?,
            };
        }
    }
    Ok(())
}

impl Backend for Directory {
    fn snapshot(&mut self) -> Result<Box<dyn Snapshot>, Cause> {
        // Opening for writing changes the file. Only a new one, or one left by a crash, needs that.
        if self.database.is_none()
            && let Ok(database) = builder().open_read_only(self.path.join(FILE))
        {
            let transaction = database.begin_read()?;
            return Ok(Box::new(Reading { transaction, _database: Some(database) }));
        }
        Ok(Box::new(Reading { transaction: self.database()?.begin_read()?, _database: None }))
    }

    fn key(&mut self) -> Result<Keypair, Cause> {
        Ok(key::load_or_create(&self.path.join("key"))?)
    }

    fn ask_turn(&mut self, _: &[Address]) -> Result<Turn, Cause> {
        upgrade::to_this_format(self.database()?)?;
        Ok(Turn::Ours(None))
    }

    fn write(&mut self, changes: &Changes) -> Result<(), Failure> {
        self.saves += 1;
        let (number, mut is_committing) = (self.saves, false);
        let mut attempt = || -> Result<_, Cause> {
            let transaction = self.database()?.begin_write()?;
            transaction.open_table(META)?.insert("save", number)?;
            apply(&transaction, changes)?;
            is_committing = true;
            Ok(transaction.commit()?)
        };
        attempt().map_err(|cause| {
            self.database = None;
            let is_in_doubt = is_committing && self.may_have_saved(number);
            Failure { cause: cause.to_string(), is_in_doubt }
        })
    }
}

struct Reading {
    transaction: ReadTransaction,
    _database: Option<ReadOnlyDatabase>,
}

impl Snapshot for Reading {
    fn meta(&mut self) -> Result<Meta, Cause> {
        let table = match self.transaction.open_table(META) {
            Err(TableError::TableDoesNotExist(_)) => return Ok(Meta::default()),
            table => table?,
        };
        table.get("format")?.ok_or("it has no format number")?;
        let entries = table.iter()?.map(|it| it.map(|it| (it.0.value().to_owned(), it.1.value())));
        Ok(Meta(entries.collect::<Result<_, _>>()?))
    }

    fn scan(&mut self, table: Table, visit: Visit) -> Result<(), Cause> {
        let table = match self.transaction.open_table(definition(table)) {
            Err(TableError::TableDoesNotExist(_)) => return Ok(()),
            table => table?,
        };
        for entry in table.iter()? {
            let (key, value) = entry?;
            visit(key.value(), value.value())?;
        }
        Ok(())
    }
}

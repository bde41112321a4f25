//! Reading redb's file: through the writer's database, or from the disk with every page checked.

use std::{any::Any, fs::File, io, path::Path};

use redb::{
    Builder, Database, DatabaseError, Key, ReadOnlyTable, ReadTransaction, ReadableDatabase,
    ReadableTable, StorageError, TableDefinition, TableError, Value,
};

use super::{format_one, last_save, scratch::ScratchFile};
use crate::{
    limits,
    store::{
        backend::{Cause, Meta, Snapshot, Visit, damaged},
        storage::DATA_FILE,
    },
};

/// Its name and types are the same in every format, so that any version can tell which it has.
pub(super) const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

pub(super) fn definition(table: &str) -> TableDefinition<'_, &'static [u8], &'static [u8]> {
    TableDefinition::new(table)
}

pub(super) fn builder() -> Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(limits::REDB_CACHE_BYTES);
    builder
}

pub(super) fn open_table<K: Key, V: Value>(
    transaction: &ReadTransaction,
    table: TableDefinition<K, V>,
) -> Result<Option<ReadOnlyTable<K, V>>, TableError> {
    match transaction.open_table(table) {
        Err(TableError::TableDoesNotExist(_)) => Ok(None),
        table => table.map(Some),
    }
}

pub(super) struct RedbSnapshot {
    transaction: ReadTransaction,
    /// The database and the directory's lock, where this snapshot is what keeps them open.
    kept: Vec<Box<dyn Any>>,
}

impl RedbSnapshot {
    pub fn of(database: &Database) -> Result<Self, Cause> {
        Ok(Self { transaction: database.begin_read()?, kept: Vec::new() })
    }

    /// Checks the file and reads it, without writing to it. Nothing else may write to it meanwhile.
    pub fn from_disk(directory: &Path) -> Result<Self, Cause> {
        let file = match File::open(directory.join(DATA_FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(damaged("it is missing")),
            Ok(file) if file.metadata()?.len() == 0 => Err(damaged("it is empty")),
            opened => opened.map_err(|error| format!("{DATA_FILE}: {error}").into()),
        }?;
        let scratch = ScratchFile::new(file.try_clone()?)?;
        // Without the check, redb trusts a file that was closed cleanly, and may panic on it.
        let database = builder().set_check_integrity_on_open(true).create_with_backend(scratch);
        let database = database.map_err(|error| match error {
            // Only the system can fail to read a file. Any other error is about what is in it.
            DatabaseError::Storage(StorageError::Io(it)) if it.raw_os_error().is_some() => {
                format!("{DATA_FILE}: {it}").into()
            }
            DatabaseError::Storage(StorageError::Corrupted(how)) => damaged(format!("redb: {how}")),
            other => damaged(format!("redb: {other}")),
        })?;
        let mut snapshot = Self::of(&database)?.keeping(database);
        last_save::check(directory, &file, &snapshot.meta()?)?;
        Ok(snapshot)
    }

    pub fn keeping(mut self, open: impl Any) -> Self {
        self.kept.push(Box::new(open));
        self
    }
}

impl Snapshot for RedbSnapshot {
    fn meta(&mut self) -> Result<Meta, Cause> {
        let Some(table) = open_table(&self.transaction, META)? else { return Ok(Meta::default()) };
        let entries = table.iter()?.map(|it| it.map(|it| (it.0.value().to_owned(), it.1.value())));
        Ok(Meta(entries.collect::<Result<_, _>>()?))
    }

    fn scan(&mut self, table: &str, visit: Visit) -> Result<(), Cause> {
        let format = self.meta()?.get("format");
        match (format, table) {
            (1, "sessions") => return format_one::scan_sessions(&self.transaction, visit),
            (1, "receipts") => return format_one::scan_receipts(&self.transaction, visit),
            _ => {}
        }
        let Some(table) = open_table(&self.transaction, definition(table))? else { return Ok(()) };
        for entry in table.iter()? {
            let (key, value) = entry?;
            visit(key.value(), value.value())?;
        }
        Ok(())
    }

    /// Only the directory's writer, or whoever has found it to have none, can make one.
    fn may_be_in_use(&self) -> bool {
        false
    }
}

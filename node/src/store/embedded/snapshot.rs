//! A snapshot of a data directory.

use std::any::Any;

use redb::{ReadTransaction, ReadableDatabase, ReadableTable, TableError};

use super::{META, definition};
use crate::store::backend::{Cause, Meta, Snapshot, Table, Visit};

pub(super) struct RedbSnapshot {
    transaction: ReadTransaction,
    /// The database and the directory's lock, where this snapshot is what keeps them open.
    kept: Vec<Box<dyn Any>>,
}

impl RedbSnapshot {
    pub fn of(database: &impl ReadableDatabase) -> Result<Self, Cause> {
        Ok(Self { transaction: database.begin_read()?, kept: Vec::new() })
    }

    pub fn keeping(mut self, open: impl Any) -> Self {
        self.kept.push(Box::new(open));
        self
    }

    pub fn scan_named(&self, table: &str, visit: Visit) -> Result<(), Cause> {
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

impl Snapshot for RedbSnapshot {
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
        self.scan_named(table.0, visit)
    }
}

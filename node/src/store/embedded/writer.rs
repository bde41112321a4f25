//! Writing redb's file, for as long as it is the file that the data directory has.
//!
//! An open file can be written and synced after it has been removed. So each commit is acknowledged
//! only if the directory's path leads to the same file before and after it, and nobody else has
//! [written to it](super::watched).

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    time::Instant,
};

use redb::{Database, ReadableDatabase, ReadableTable, TableHandle, WriteTransaction};

use super::{
    last_save::{self, LastSave},
    snapshot::{META, RedbSnapshot, builder, definition},
    watched::WatchedFile,
};
use crate::{
    limits,
    store::{
        backend::{BatchKey, Cause, Edit, LOG, Meta, Snapshot, WriteError, damaged},
        log::numbers::SAVE,
        storage::DATA_FILE,
    },
};

pub(super) struct Writer {
    directory: PathBuf,
    file: WatchedFile,
    /// `None` before the first write, since opening changes the file, and after any failure, since
    /// redb must then be opened again.
    database: Option<Database>,
    last_save: Option<LastSave>,
    failed_at: Option<Instant>,
}

/// Makes the file of a new store.
pub(super) fn create(path: &Path, numbers: Meta) -> Result<(), Cause> {
    let database = builder().create(path)?;
    let transaction = database.begin_write()?;
    apply(&transaction, &Edit { numbers, ..Edit::default() })?;
    transaction.commit()?;
    Ok(database.close()?)
}

fn apply(transaction: &WriteTransaction, edit: &Edit) -> Result<(), Cause> {
    if edit.drops_old_tables {
        for table in transaction.list_tables()? {
            if ![META.name(), LOG].contains(&table.name()) {
                transaction.delete_table(table)?;
            }
        }
    }
    let (mut meta, mut log) =
        (transaction.open_table(META)?, transaction.open_table(definition(LOG))?);
    edit.numbers.0.iter().try_for_each(|(name, it)| meta.insert(name.as_str(), it).map(drop))?;
    edit.removed.iter().try_for_each(|key| log.remove(&key[..]).map(drop))?;
    edit.added.iter().try_for_each(|(key, batch)| log.insert(&key[..], batch).map(drop))?;
    Ok(())
}

impl Writer {
    pub fn new(directory: &Path) -> Result<Self, Cause> {
        let file = File::options().read(true).write(true).open(directory.join(DATA_FILE))?;
        let (directory, file) = (directory.to_owned(), WatchedFile::new(file)?);
        Ok(Self { directory, file, database: None, last_save: None, failed_at: None })
    }

    /// A snapshot that later writes leave alone. A write that fails ends it, so there is none while
    /// writes have been failing.
    pub fn snapshot(&self) -> Result<Option<RedbSnapshot>, Cause> {
        let is_sound = self.failed_at.is_none_or(|at| at.elapsed() > limits::DISK_FAILING_FOR);
        self.database.as_ref().filter(|_| is_sound).map(RedbSnapshot::of).transpose()
    }

    fn check_in_place(&self) -> Result<(), Cause> {
        let (ours, path) = (self.file.file.metadata()?, self.directory.join(DATA_FILE));
        let how = match fs::metadata(&path) {
            Ok(it) if (it.dev(), it.ino()) == (ours.dev(), ours.ino()) => return Ok(()),
            Ok(_) => "has been replaced".to_owned(),
            Err(error) => format!("has been removed or moved ({error})"),
        };
        Err(format!("{} {how}; put it back, or restart the node", path.display()).into())
    }

    /// Works on the database, which is opened if need be, and closed after a failure of its own. One
    /// whose file has only been removed stays open, so that a dump can still save it.
    fn with<T>(&mut self, work: impl FnOnce(&Database) -> Result<T, Cause>) -> Result<T, Cause> {
        self.check_in_place()?;
        self.file.check()?;
        let (slot, open) =
            (&mut self.database, || builder().create_with_backend(self.file.clone()));
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let database = slot.take().map_or_else(open, Ok)?;
            work(&database).inspect(|_| *slot = Some(database))
        }));
        let outcome = outcome.unwrap_or_else(|_| Err(damaged("redb cannot read one of its pages")));
        outcome.inspect_err(|_| self.failed_at = Some(Instant::now()))
    }

    pub fn read(&mut self, keys: &[BatchKey]) -> Result<Vec<Vec<u8>>, Cause> {
        self.with(|database| {
            let log = database.begin_read()?.open_table(definition(LOG))?;
            let found = keys.iter().filter_map(|key| log.get(&key[..]).transpose());
            found.map(|batch| Ok(batch?.value().to_vec())).collect()
        })
    }

    pub fn write(&mut self, edit: &Edit) -> Result<(), WriteError> {
        let (save, header_before) =
            (edit.numbers.get(SAVE), self.file.check().map_err(Cause::from)?);
        let mut is_committing = false;
        let committed = self.with(|database| {
            let transaction = database.begin_write()?;
            apply(&transaction, edit)?;
            is_committing = true;
            Ok(transaction.commit()?)
        });
        if let Err(cause) = committed.and_then(|()| self.check_in_place()) {
            let is_in_doubt = is_committing && self.may_have_saved(save);
            return Err(WriteError { cause, is_in_doubt });
        }
        if self.last_save.is_none() {
            self.last_save = LastSave::open(&self.directory).ok();
        }
        self.last_save.iter().filter(|_| save > 0).for_each(|it| it.record(save, &header_before));
        Ok(())
    }

    /// Reads back whether a commit that failed has reached the disk.
    fn may_have_saved(&mut self, save: u64) -> bool {
        let meta = self.with(|database| RedbSnapshot::of(database)?.meta());
        meta.ok().is_none_or(|meta| meta.get(SAVE) == save)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // Closing writes to the file, and this look keeps that from damaging somebody's copy.
        self.file.check().ok();
        let is_closed = self.database.take().is_some_and(|database| database.close().is_ok());
        if is_closed && self.check_in_place().is_ok() {
            last_save::remove(&self.directory);
        }
    }
}

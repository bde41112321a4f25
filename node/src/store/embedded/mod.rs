//! The backend in a data directory: a file for the key, and the rest in redb.
//!
//! The directory is locked while it is open, so it has one writer and needs no lease.

#[cfg(target_os = "linux")]
mod dump_socket;
mod upgrade;

use std::{
    any::Any,
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use driftless_overlay::wire::Address;
use libp2p::identity::Keypair;
use redb::{
    Builder, Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition,
    TableError, WriteTransaction,
};

use super::{
    backend::{
        Backend, Cause, Changes, Meta, Role, Snapshot, Table, Visit, WriteError, check_format,
    },
    storage::KEY_FILE,
};
use crate::{key::Key, limits, setup::SetupError};

/// Its name and types are the same in every format, so that any version can tell which it has.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

const FILE: &str = "items.redb";

/// redb must be opened again after any failure to write. This holds `None` until that succeeds.
#[derive(Clone, Default)]
struct SharedDatabase(Arc<Mutex<Option<Database>>>);

impl SharedDatabase {
    fn lock(&self) -> MutexGuard<'_, Option<Database>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct DataDirectory {
    database: SharedDatabase,
    #[cfg(target_os = "linux")]
    dump_socket: Option<dump_socket::DumpServer>,
    path: PathBuf,
    _lock: File,
    /// The number of the last save that was tried. It is stored with the save, so that reading it
    /// back tells whether a commit that failed has reached the disk.
    saves: u64,
}

fn definition(table: &str) -> TableDefinition<'_, &'static [u8], &'static [u8]> {
    TableDefinition::new(table)
}

fn builder() -> Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(limits::REDB_CACHE_BYTES);
    builder
}

impl DataDirectory {
    /// Opens the directory, making it if need be.
    pub fn create(path: &Path) -> Result<Self, Cause> {
        fs::create_dir_all(path)?;
        let _lock = File::open(path)?;
        if let Err(TryLockError::WouldBlock) = _lock.try_lock() {
            return Err(SetupError::DataDirectoryInUse.into());
        }
        let mut directory = Self {
            database: SharedDatabase::default(),
            #[cfg(target_os = "linux")]
            dump_socket: None,
            path: path.to_owned(),
            _lock,
            saves: 0,
        };
        let meta = directory.snapshot()?.meta()?;
        check_format(meta.get("format"))?;
        directory.saves = meta.get("save");
        Ok(directory)
    }

    /// A snapshot of a directory that exists, whether or not its home is running.
    pub fn read(path: &Path) -> Result<Box<dyn Snapshot>, Cause> {
        let (lock, file) = (File::open(path)?, path.join(FILE));
        if let Err(TryLockError::WouldBlock) = lock.try_lock_shared() {
            #[cfg(target_os = "linux")]
            if let Ok(remote) = dump_socket::RemoteSnapshot::of(path) {
                return Ok(Box::new(remote));
            }
            return Err(
                "it is in use by a node that cannot be asked for it; stop that first".into()
            );
        }
        if !file.try_exists()? {
            return Err("no node has kept anything there".into());
        }
        let snapshot = match builder().open_read_only(&file) {
            Ok(database) => RedbSnapshot::of(&database)?.keeping(database),
            Err(_) => {
                let repaired = builder().open(&file)?;
                RedbSnapshot::of(&repaired)?.keeping(repaired)
            }
        };
        Ok(Box::new(snapshot.keeping(lock)))
    }

    fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, Cause>) -> Result<T, Cause> {
        let mut slot = self.database.lock();
        let database = slot.take().map_or_else(|| builder().create(self.path.join(FILE)), Ok)?;
        work(slot.insert(database))
    }

    fn may_have_saved(&mut self, number: u64) -> bool {
        let meta = self.snapshot().and_then(|mut snapshot| snapshot.meta());
        meta.ok().is_none_or(|meta| meta.get("save") == number)
    }
}

impl Drop for DataDirectory {
    /// A dump that is under way must not keep the file open.
    fn drop(&mut self) {
        self.database.lock().take();
    }
}

fn apply(transaction: &WriteTransaction, changes: &Changes) -> Result<(), Cause> {
    let mut meta = transaction.open_table(META)?;
    changes.numbers.iter().try_for_each(|(name, number)| meta.insert(name, number).map(drop))?;
    for (table, rows) in &changes.tables {
        let mut table = transaction.open_table(definition(table.0))?;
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

fn load_or_create_key(path: &Path, new: Keypair) -> io::Result<Keypair> {
    match Key::load(path) {
        Ok(key) => Ok(key.0),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            // Renamed into place, so that a crash leaves a whole key or none.
            let (draft, key) = (path.with_extension("new"), Key(new));
            fs::remove_file(&draft).ok();
            key.store(&draft)?;
            fs::rename(draft, path).map(|()| key.0)
        }
        Err(error) if error.kind() == io::ErrorKind::InvalidData => {
            Err(io::Error::other("its key is damaged; remove that file to get a new identity"))
        }
        Err(error) => Err(error),
    }
}

impl Backend for DataDirectory {
    fn snapshot(&mut self) -> Result<Box<dyn Snapshot>, Cause> {
        // Opening for writing changes the file. Only a new one, or one left by a crash, needs that.
        if self.database.lock().is_none()
            && let Ok(database) = builder().open_read_only(self.path.join(FILE))
        {
            return Ok(Box::new(RedbSnapshot::of(&database)?.keeping(database)));
        }
        Ok(Box::new(self.with(RedbSnapshot::of)?))
    }

    fn key(&mut self, new: Keypair) -> Result<Keypair, Cause> {
        Ok(load_or_create_key(&self.path.join(KEY_FILE), new)?)
    }

    fn try_become_writer(&mut self, addresses: &[Address]) -> Result<Role, Cause> {
        self.with(upgrade::to_this_format)?;
        #[cfg(target_os = "linux")]
        if !addresses.is_empty() {
            let dump_socket = dump_socket::DumpServer::open(&self.path, self.database.clone());
            let warn = |error: &_| tracing::warn!("no dump can be made while this runs: {error}");
            self.dump_socket = dump_socket.inspect_err(warn).ok();
        }
        Ok(Role::Writer(None))
    }

    fn write(&mut self, changes: &Changes) -> Result<(), WriteError> {
        self.saves += 1;
        let (number, mut is_committing) = (self.saves, false);
        let outcome = self.with(|database| {
            let transaction = database.begin_write()?;
            transaction.open_table(META)?.insert("save", number)?;
            apply(&transaction, changes)?;
            is_committing = true;
            Ok(transaction.commit()?)
        });
        outcome.map_err(|cause| {
            self.database.lock().take();
            let is_in_doubt = is_committing && self.may_have_saved(number);
            WriteError { cause, is_in_doubt }
        })
    }
}

struct RedbSnapshot {
    transaction: ReadTransaction,
    /// The database and the directory's lock, where this snapshot is what keeps them open.
    kept: Vec<Box<dyn Any>>,
}

impl RedbSnapshot {
    fn of(database: &impl ReadableDatabase) -> Result<Self, Cause> {
        Ok(Self { transaction: database.begin_read()?, kept: Vec::new() })
    }

    fn keeping(mut self, open: impl Any) -> Self {
        self.kept.push(Box::new(open));
        self
    }

    fn scan_named(&self, table: &str, visit: Visit) -> Result<(), Cause> {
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

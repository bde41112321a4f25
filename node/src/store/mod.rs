//! A node's store: its key, and a home's items.
//!
//! One format lies over either of two [backends](backend): redb in a data directory, or PostgreSQL.
//! A save is one transaction, and a store in a later format is refused before anything in it is
//! changed. Every call here blocks.

mod backend;
pub mod dump;
#[cfg(feature = "redb")]
mod embedded;
mod lease;
#[cfg(feature = "postgres")]
mod postgres;
mod row;
mod storage;
mod streamed;
mod strong;
mod two_phase;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use driftless_overlay::{
    items::{PublisherProgress, RunState, Save, StoredItem, StrongState},
    wire::{Address, HomeId},
};
use libp2p::identity::Keypair;

use self::backend::{Backend, Cause, Changes, check_format, is_outage, outage};
pub use self::storage::Storage;
pub(crate) use self::{
    backend::{Role, WriteError},
    lease::WriterLease,
};
use crate::error::Result;

const HOME: &str = "home";

pub(crate) struct Store {
    pub storage: Storage,
    backend: Box<dyn Backend>,
    sessions: streamed::Sessions,
    receipts: strong::Receipts,
}

/// What a run of the home begins with. A run lasts from one start of the home to its end.
pub(crate) struct Run {
    /// Which home the store is: the founder, until it has had a claim granted.
    pub home: HomeId,
    pub recovered: RunState,
    pub applied: Vec<PublisherProgress>,
    /// The streamed items, at the versions that this run serves them with.
    pub records: Vec<StoredItem>,
    pub strong: StrongState,
}

/// No run that begins now has a lower epoch, even if its store has been lost.
fn least_epoch() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64
}

impl Run {
    /// The run of a home with no store.
    pub fn ephemeral() -> Self {
        let recovered = RunState::default().next_run(true, least_epoch(), 0);
        let strong = StrongState { lineage: recovered.epoch, ..StrongState::default() };
        Self { home: HomeId::FOUNDER, recovered, applied: Vec::new(), records: Vec::new(), strong }
    }
}

impl Store {
    /// Opens a store, making it if need be.
    pub fn open(storage: Storage) -> Result<Self> {
        let backend = storage.open().map_err(|cause| storage.error(cause))?;
        Ok(Self { storage, backend, sessions: Default::default(), receipts: Default::default() })
    }

    pub fn key(&mut self) -> Result<Keypair> {
        self.backend.key(Keypair::generate_ed25519()).map_err(|cause| self.storage.error(cause))
    }

    /// Asks to be the store's writer, for a node that listens at `addresses`. It does not wait.
    pub fn try_become_writer(&mut self, addresses: &[Address]) -> Result<Role> {
        self.backend.try_become_writer(addresses).map_err(|cause| self.storage.error(cause))
    }

    /// Loads everything, and records that a run has begun which grants volume leases as long as
    /// `volume_lease`. It gives `None` after an outage, and the node must then ask again to be the writer.
    pub fn begin_run(&mut self, volume_lease: Duration) -> Result<Option<Run>> {
        match self.load(volume_lease) {
            Ok(run) => Ok(Some(run)),
            Err(cause) if is_outage(&cause) => {
                tracing::warn!("{}", self.storage.error(cause));
                Ok(None)
            }
            Err(cause) => Err(self.storage.error(cause)),
        }
    }

    fn load(&mut self, volume_lease: Duration) -> Result<Run, Cause> {
        let (mut snapshot, mut changes) = (self.backend.snapshot()?, Changes::default());
        let meta = snapshot.meta()?;
        check_format(meta.get("format"))?;
        let recovered = streamed::next_run(&meta);
        streamed::record_run(&recovered, true, &mut changes);
        let mut records = Vec::new();
        row::scan(&mut *snapshot, streamed::ITEMS, |it| records.push(recovered.reissue(it)))?;
        let applied = self.sessions.load(&mut *snapshot)?;
        let mut strong = strong::load(&mut *snapshot, &meta, recovered.epoch)?;
        strong.receipts = self.receipts.load(&mut *snapshot)?;
        two_phase::load(&mut *snapshot, &mut strong)?;
        strong::record_run(&strong, volume_lease, &mut changes);
        drop(snapshot);
        match self.backend.write(&changes) {
            Ok(()) => Ok(Run { home: HomeId(meta.get(HOME)), recovered, applied, records, strong }),
            Err(failure) if self.storage.is_shared() => {
                Err(outage(failure.cause.to_string(), Some(failure.cause)))
            }
            Err(failure) => Err(failure.cause),
        }
    }

    /// Which home the store is, as in a [`Run`]. The node need not be the writer.
    pub fn home(&mut self) -> Result<HomeId> {
        let meta = self.backend.snapshot().and_then(|mut snapshot| snapshot.meta());
        Ok(HomeId(meta.map_err(|cause| self.storage.error(cause))?.get(HOME)))
    }

    /// Records the number that the founder has given it.
    pub fn become_home(&mut self, home: HomeId) -> Result<()> {
        let mut changes = Changes::default();
        changes.set(HOME, home.0);
        self.backend.write(&changes).map_err(|failure| self.storage.error(failure.cause))
    }

    /// Stores changes durably. The last save of a run also records that it ended cleanly.
    pub fn save(&mut self, save: &Save, is_last: bool) -> Result<(), WriteError> {
        let mut changes = Changes::default();
        streamed::save(save, is_last, &mut changes);
        self.sessions.save(&save.applied, &mut changes);
        if let Some(batch) = &save.strong {
            strong::save(batch, &mut changes);
            two_phase::save(batch, &mut changes);
            self.receipts.save(batch, &mut changes);
        }
        self.backend.write(&changes)?;
        self.sessions.saved(&save.applied);
        save.strong.iter().for_each(|batch| self.receipts.saved(batch));
        Ok(())
    }

    /// Lets a standby take over at once. Nothing may be served from the store after this.
    pub fn release(&mut self) {
        self.backend.release();
    }
}

#[cfg(test)]
mod released;
#[cfg(test)]
mod tests;

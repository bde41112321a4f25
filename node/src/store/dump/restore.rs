//! Puts a dump's volumes into a store that has no running home, in one transaction.
//!
//! Items keep their versions, unless the store has used one for another value. The store takes a
//! new lineage, so that no cache compares its versions with those from before.

use std::{thread, time::Instant};

use driftless_overlay::{
    items::{RunState, StoredItem},
    limits::MAX_ITEMS,
    model::Sample,
};

use super::{Dump, Error, Kind, Storage, Summary, volume_of};
use crate::{
    limits,
    store::{
        Role, Store,
        backend::{Cause, Changes, Snapshot},
        row, streamed, strong,
    },
};

/// Restores `dump`, making the store if need be. If the store has items in one of the dump's
/// volumes, `replace` says whether to drop them or to refuse.
pub fn restore(storage: Storage, dump: Dump, replace: bool) -> Result<Summary, Error> {
    let mut store = Store::open(storage.clone())?;
    become_writer(&mut store).map_err(|cause| storage.error(cause))?;
    let summary = dump.summary();
    let outcome = write(&mut store, dump, &summary, replace);
    store.release();
    outcome.map(|()| summary).map_err(|cause| Error::of(&storage, cause))
}

fn become_writer(store: &mut Store) -> Result<(), Cause> {
    let began = Instant::now();
    while began.elapsed() < limits::RESTORE_LEASE_WITHIN {
        match store.backend.try_become_writer(&[])? {
            Role::Writer(_) => return Ok(()),
            Role::Standby => {
                return Err("a home is running on it; stop it, and its standbys".into());
            }
            Role::Undecided => thread::sleep(limits::RESTORE_ASK_EVERY),
        }
    }
    Err("no answer".into())
}

fn write(store: &mut Store, mut dump: Dump, summary: &Summary, replace: bool) -> Result<(), Cause> {
    let mut snapshot = store.backend.snapshot()?;
    let meta = snapshot.meta()?;
    let mut plan = Plan { run: streamed::next_run(&meta), changes: Changes::default(), kept: 0 };
    plan.clear(&mut *snapshot, &mut dump, summary, replace)?;
    drop(snapshot);
    if plan.kept + dump.items.len() > MAX_ITEMS {
        return Err(format!("it would have more than the {MAX_ITEMS} items that a home may").into());
    }
    if let Some(key) = dump.key.take()
        && store.backend.key(key.clone())?.public() != key.public()
    {
        return Err("it has another node's key; restore to a new store, or without the key".into());
    }
    store.backend.write(&plan.fill(dump)).map_err(|failure| match failure.is_in_doubt {
        true => format!("{}; the dump may or may not have been restored", failure.cause).into(),
        false => failure.cause,
    })
}

/// A restore is a run of the home that stops cleanly after one save.
struct Plan {
    run: RunState,
    changes: Changes,
    /// How many items are left as they are.
    kept: usize,
}

impl Plan {
    /// Removes what the store has of the dump's volumes, and raises the dump's versions past it.
    fn clear(
        &mut self,
        snapshot: &mut dyn Snapshot,
        dump: &mut Dump,
        Summary { volumes, .. }: &Summary,
        replace: bool,
    ) -> Result<(), Cause> {
        for kind in Kind::BOTH {
            snapshot.scan(kind.table(), &mut |key, row| {
                let Some(volume) = volume_of(key) else { return Ok(()) };
                let stored = row::read(key, row)?;
                let version = stored.sample.version;
                let served = if kind == Kind::Streamed { self.run.reissue(stored) } else { stored };
                if !volumes.contains(volume) {
                    self.kept += 1;
                    // The run's `reissued` would raise the dump's versions too. So it is applied to
                    // the rows that are kept, and `fill` resets it.
                    if served.sample.version != version {
                        self.changes.put(kind.table(), key, row::encode(&served));
                    }
                } else if replace {
                    self.changes.remove(kind.table(), key);
                    supersede(&served, dump);
                } else {
                    return Err(Error::Occupied(volume.to_owned()).into());
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    fn fill(self, dump: Dump) -> Changes {
        let Self { run: RunState { epoch, mut watermarks, .. }, mut changes, .. } = self;
        watermarks.floor = watermarks.floor.max(dump.floor);
        watermarks.reserve_above(watermarks.floor);
        for (name, (kind, item)) in dump.items {
            watermarks.reserve_above(item.sample.version.get());
            changes.put(kind.table(), name.as_str(), row::encode(&item));
        }
        streamed::record_run(&RunState { epoch, watermarks, reissued: 0 }, false, &mut changes);
        strong::record_lineage(epoch, &mut changes);
        changes
    }
}

/// Keeps the version of an item that is replaced or dropped from ever meaning another value.
fn supersede(StoredItem { name, sample: old, .. }: &StoredItem, dump: &mut Dump) {
    let Some((_, StoredItem { sample: new, .. })) = dump.items.get_mut(name) else {
        dump.floor = dump.floor.max(old.version.get());
        return;
    };
    if new.version <= old.version {
        let Sample { version, value, .. } = old;
        new.version = (version.get() + u64::from(*value != new.value)).into();
    }
}

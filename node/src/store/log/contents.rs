//! All that a store holds, read into memory and checked before any of it is used.

use super::{
    batch::{Batch, Changes, Table},
    numbers,
};
use crate::store::backend::{Cause, FORMAT, LOG, Meta, Snapshot, Visit, damaged};

pub(in crate::store) struct Contents {
    pub meta: Meta,
    /// Oldest first. In an earlier format, these are the batches that a migration would write.
    pub(super) batches: Vec<Batch>,
}

impl Contents {
    pub fn read(snapshot: &mut dyn Snapshot) -> Result<Self, Cause> {
        let (meta, mut batches) = (snapshot.meta()?, Vec::new());
        numbers::check(&meta)?;
        snapshot.scan(LOG, &mut |key, bytes| {
            batches.push(Batch::check(key, bytes.to_vec())?);
            Ok(())
        })?;
        if numbers::sum(&batches) != meta.get(numbers::BATCHES) {
            return Err(damaged("its log lacks a batch, or has one that does not belong there"));
        }
        if meta.get("format") == FORMAT {
            return Ok(Self { meta, batches });
        }
        let mut rows = Changes::default();
        for table in Table::ALL {
            snapshot.scan(table.name(), &mut |key, value| {
                u16::try_from(key.len()).map_err(|_| damaged("a key is longer than any name"))?;
                rows.put(table, key, value);
                Ok(())
            })?;
        }
        rows.numbers = meta;
        Ok(Self::of(&rows))
    }

    /// What an empty store would hold after `changes`.
    pub fn of(changes: &Changes) -> Self {
        Self { meta: changes.numbers.clone(), batches: changes.seal(0..).collect() }
    }

    /// Visits a table's rows, in order of key.
    pub fn scan(&self, table: Table, visit: Visit) -> Result<(), Cause> {
        let entries = self.batches.iter().flat_map(Batch::entries).filter(|it| it.table == table);
        let mut entries: Vec<_> = entries.map(|entry| (entry.key, entry.value)).collect();
        // The sort is stable, so the last entry of each key is its latest.
        entries.sort_by_key(|&(key, _)| key);
        for of_one_key in entries.chunk_by(|a, b| a.0 == b.0) {
            if let Some(&(key, Some(value))) = of_one_key.last() {
                visit(key, value)?;
            }
        }
        Ok(())
    }
}

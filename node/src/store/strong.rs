//! The tables of strong items and of commits' receipts.

use std::time::Duration;

use driftless_overlay::{
    backbone::{Batch, Receipt, Stored},
    model::Timestamp,
    tree::Record,
};
use redb::{ReadableTable, TableDefinition, WriteTransaction};

use super::{Failure, META, record};

const ITEMS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("strong");

/// A session, its number for the transaction, the time in nanoseconds, and the versions written.
type Row = (u64, u64, i64, Vec<u64>);
const RECEIPTS: TableDefinition<u64, Vec<Row>> = TableDefinition::new("receipts");

/// Loads everything, and records that volume leases as long as `lease` may be out from now on.
pub(super) fn begin_run(
    transaction: &WriteTransaction,
    epoch: u64,
    lease: Duration,
) -> Result<Stored, Failure> {
    let mut meta = transaction.open_table(META)?;
    let get = |key| meta.get(key).map(|found| found.map(|number| number.value()));
    let mut stored = Stored {
        lineage: get("lineage")?.unwrap_or(epoch),
        floor: get("strong_floor")?.unwrap_or(0).into(),
        outstanding: Duration::from_micros(get("outstanding")?.unwrap_or(0)),
        ..Stored::default()
    };
    meta.insert("lineage", stored.lineage)?;
    meta.insert("outstanding", stored.outstanding.max(lease).as_micros() as u64)?;
    record::read_all(&transaction.open_table(ITEMS)?, |it| {
        _ = stored.items.insert(it.name, it.sample)
    })?;
    for entry in transaction.open_table(RECEIPTS)?.iter()? {
        let (before, rows) = entry?;
        let receipt = |(session, id, published, versions): Row| {
            let versions = versions.into_iter().map(Into::into).collect();
            Receipt { session, id, published: Timestamp(published), versions }
        };
        stored.receipts.insert(before.value(), rows.value().into_iter().map(receipt).collect());
    }
    Ok(stored)
}

pub(super) fn save(transaction: &WriteTransaction, batch: &Batch) -> Result<(), Failure> {
    let mut meta = transaction.open_table(META)?;
    meta.insert("strong_floor", batch.floor.get())?;
    meta.insert("outstanding", batch.outstanding.as_micros() as u64)?;
    if batch.items.is_empty() && batch.receipts.1.is_empty() {
        return Ok(());
    }
    let (mut items, mut bytes) = (transaction.open_table(ITEMS)?, Vec::new());
    for (name, sample) in &batch.items {
        let key = name.as_str().as_bytes();
        let Some(sample) = sample.clone() else {
            items.remove(key)?;
            continue;
        };
        bytes.clear();
        record::encode(&Record { name: name.clone(), sample, expect_every: None }, &mut bytes);
        items.insert(key, bytes.as_slice())?;
    }
    let row = |it: &Receipt| {
        (
            it.session,
            it.id,
            it.published.0,
            it.versions.iter().map(|version| version.get()).collect(),
        )
    };
    let mut receipts = transaction.open_table(RECEIPTS)?;
    receipts.insert(batch.receipts.0, batch.receipts.1.iter().map(row).collect::<Vec<Row>>())?;
    Ok(receipts.retain_in(..batch.forgotten, |_, _| false)?)
}

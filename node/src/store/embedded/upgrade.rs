//! Brings a directory to this version's format, in one transaction.
//!
//! Format 1 kept sessions and receipts in redb's own encodings. Its items are as they are now.

use driftless_overlay::{
    items::{PublisherProgress, Receipt, StrongChanges},
    model::Timestamp,
};
use redb::{Database, ReadableTable, TableDefinition, WriteTransaction};

use super::{META, apply};
use crate::store::{
    backend::{Cause, Changes, FORMAT},
    streamed::Sessions,
    strong::Receipts,
};

const SESSIONS: TableDefinition<(), Vec<(u64, u64)>> = TableDefinition::new("sessions");

/// A session, its number for the transaction, the time in nanoseconds, and the versions written.
type Row = (u64, u64, i64, Vec<u64>);
const RECEIPTS: TableDefinition<u64, Vec<Row>> = TableDefinition::new("receipts");

pub(super) fn to_this_format(database: &Database) -> Result<(), Cause> {
    let transaction = database.begin_write()?;
    let format = transaction.open_table(META)?.insert("format", FORMAT)?.map(|it| it.value());
    match format {
        Some(FORMAT) => return Ok(transaction.abort()?),
        Some(1) => from_format_one(&transaction)?,
        _ => {}
    }
    Ok(transaction.commit()?)
}

fn from_format_one(transaction: &WriteTransaction) -> Result<(), Cause> {
    let mut changes = Changes::default();
    let pairs = transaction.open_table(SESSIONS)?.get(())?.map(|row| row.value());
    let applied =
        pairs.into_iter().flatten().map(|(session, writes)| PublisherProgress { session, writes });
    Sessions::default().save(&applied.collect::<Vec<_>>(), &mut changes);

    let receipt = |(session, id, published, versions): Row| {
        let versions = versions.into_iter().map(Into::into).collect();
        Receipt { session, id, published: Timestamp(published), versions }
    };
    for entry in transaction.open_table(RECEIPTS)?.iter()? {
        let (before, rows) = entry?;
        let receipts = (before.value(), rows.value().into_iter().map(receipt).collect());
        Receipts::default()
            .save(&StrongChanges { receipts, ..StrongChanges::default() }, &mut changes);
    }
    transaction.delete_table(SESSIONS)?;
    transaction.delete_table(RECEIPTS)?;
    apply(transaction, &changes)
}

//! Reads the two tables that format 1 kept in redb's own encodings, as the rows of later formats.

use driftless_overlay::{
    items::{PublisherProgress, Receipt},
    model::Timestamp,
};
use redb::{ReadTransaction, ReadableTable, TableDefinition};

use super::snapshot::open_table;
use crate::store::{
    backend::{Cause, Visit},
    streamed, strong,
};

const SESSIONS: TableDefinition<(), Vec<(u64, u64)>> = TableDefinition::new("sessions");

/// A session, its number for the transaction, the time in nanoseconds, and the versions written.
type Row = (u64, u64, i64, Vec<u64>);
const RECEIPTS: TableDefinition<u64, Vec<Row>> = TableDefinition::new("receipts");

pub(super) fn scan_sessions(transaction: &ReadTransaction, visit: Visit) -> Result<(), Cause> {
    let Some(table) = open_table(transaction, SESSIONS)? else { return Ok(()) };
    let Some(row) = table.get(())? else { return Ok(()) };
    let progress = |(session, writes)| PublisherProgress { session, writes };
    let applied: Vec<_> = row.value().into_iter().map(progress).collect();
    visit(streamed::SESSIONS_KEY, &streamed::encode_sessions(&applied))
}

pub(super) fn scan_receipts(transaction: &ReadTransaction, visit: Visit) -> Result<(), Cause> {
    let Some(table) = open_table(transaction, RECEIPTS)? else { return Ok(()) };
    let receipt = |(session, id, published, versions): Row| {
        let versions = versions.into_iter().map(Into::into).collect();
        Receipt { session, id, published: Timestamp(published), versions }
    };
    for entry in table.iter()? {
        let (before, rows) = entry?;
        let group: Vec<_> = rows.value().into_iter().map(receipt).collect();
        visit(&before.value().to_be_bytes(), &strong::encode_receipts(&group))?;
    }
    Ok(())
}

//! The tables of streamed items and of their publishers' progress.

use driftless_overlay::tree::{Applied, Recovered, Save, Watermarks};
use redb::{ReadableTable, TableDefinition, WriteTransaction};

use super::{Failure, META, record};

pub(super) const ITEMS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("items");

/// One row: each publisher's session, and how many of its writes are applied.
const SESSIONS: TableDefinition<(), Vec<(u64, u64)>> = TableDefinition::new("sessions");

pub(super) fn begin_run(
    transaction: &WriteTransaction,
    least_epoch: u64,
) -> Result<(Recovered, Vec<Applied>), Failure> {
    transaction.open_table(ITEMS)?;
    let mut meta = transaction.open_table(META)?;
    let get = |key| meta.get(key).map(|found| found.map_or(0, |number| number.value()));
    let watermarks = Watermarks { floor: get("floor")?, reserved: get("reserved")? };
    let last_run = Recovered { epoch: get("epoch")?, watermarks, reissued: get("reissued")? };
    let run = last_run.next_run(get("running")? == 0, least_epoch);
    meta.insert("epoch", run.epoch)?;
    meta.insert("reissued", run.reissued)?;
    put_state(&mut meta, run.watermarks, true)?;

    let sessions = transaction.open_table(SESSIONS)?;
    let pairs = sessions.get(())?.into_iter().flat_map(|row| row.value());
    Ok((run, pairs.map(|(session, writes)| Applied { session, writes }).collect()))
}

pub(super) fn save(
    transaction: &WriteTransaction,
    save: &Save,
    is_last: bool,
) -> Result<(), Failure> {
    put_state(&mut transaction.open_table(META)?, save.watermarks, !is_last)?;
    let mut items = transaction.open_table(ITEMS)?;
    for name in &save.removed {
        items.remove(name.as_str().as_bytes())?;
    }
    // In order, so that each page is visited once however small the cache.
    let mut records: Vec<_> = save.records.iter().collect();
    records.sort_unstable_by_key(|record| &record.name);
    let mut bytes = Vec::new();
    for record in records {
        bytes.clear();
        record::encode(record, &mut bytes);
        items.insert(record.name.as_str().as_bytes(), bytes.as_slice())?;
    }
    let pairs: Vec<_> = save.applied.iter().map(|it| (it.session, it.writes)).collect();
    let mut sessions = transaction.open_table(SESSIONS)?;
    if sessions.get(())?.is_none_or(|row| row.value() != pairs) {
        sessions.insert((), pairs)?;
    }
    Ok(())
}

fn put_state(
    meta: &mut redb::Table<&str, u64>,
    watermarks: Watermarks,
    is_running: bool,
) -> redb::Result {
    let Watermarks { floor, reserved } = watermarks;
    let state = [("floor", floor), ("reserved", reserved), ("running", is_running.into())];
    state.into_iter().try_for_each(|(key, number)| meta.insert(key, number).map(drop))
}

use std::{fs, path::Path};

use driftless_overlay::{
    items::{Receipt, StrongChanges},
    model::{Sample, Timestamp},
};
use redb::{Database, TableDefinition};

use super::{backend::FORMAT, *};

const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

fn begin(directory: &Path) -> (Store, Run) {
    let mut store = Store::open(Storage::directory(directory)).unwrap();
    store.try_become_writer(&[]).unwrap();
    let run = store.begin_run(Duration::ZERO).unwrap().unwrap();
    (store, run)
}

fn record(name: &str, version: u64) -> StoredItem {
    let time = Timestamp(0);
    let sample = Sample { value: 1.into(), version: version.into(), time, published: time };
    StoredItem { name: name.parse().unwrap(), sample, expect_every: None }
}

/// Opens the store, runs one save of `v/a` at version 7, and returns what the run began with.
fn run_once(directory: &Path, is_clean: bool) -> (RunState, Vec<u64>) {
    let (mut store, Run { recovered, records, .. }) = begin(directory);
    let watermarks = recovered.watermarks;
    let save = Save { records: vec![record("v/a", 7)], watermarks, ..Save::default() };
    store.save(&save, is_clean).unwrap();
    (recovered, records.iter().map(|record| record.sample.version.get()).collect())
}

#[test]
fn versions_are_kept_after_a_clean_stop_and_reissued_after_a_crash() {
    let directory = tempfile::tempdir().unwrap();
    run_once(directory.path(), true);
    let (crashed, versions) = run_once(directory.path(), false);
    assert_eq!(versions, [7]);
    let (next, versions) = run_once(directory.path(), true);
    assert_eq!(versions, [crashed.watermarks.reserved + 1]);
    assert!(next.epoch > crashed.epoch && next.watermarks.reserved > versions[0]);
}

#[test]
fn receipts_are_kept_until_they_are_forgotten_even_by_a_later_run() {
    let directory = tempfile::tempdir().unwrap();
    let group = |id| vec![Receipt { session: 9, id, published: Timestamp(-1), versions: vec![] }];
    for (before, forgotten) in [(0, 0), (1, 0), (256, 1)] {
        let batch = StrongChanges {
            receipts: (before, group(before)),
            forgotten,
            ..StrongChanges::default()
        };
        let save = Save { strong: Some(batch), ..Save::default() };
        begin(directory.path()).0.save(&save, true).unwrap();
    }
    assert_eq!(
        begin(directory.path()).1.strong.receipts,
        [(1, group(1)), (256, group(256))].into()
    );
}

/// Writes the tables with the types and the calls that the versions of format 1 used.
fn write_format_one(directory: &Path) -> Result<(), Cause> {
    type Items<'a> = TableDefinition<'a, &'static [u8], &'static [u8]>;
    type Receipts<'a> = TableDefinition<'a, u64, Vec<(u64, u64, i64, Vec<u64>)>>;
    let transaction = Database::create(directory.join("items.redb"))?.begin_write()?;
    let numbers = [("format", 1), ("save", 4), ("epoch", 50), ("running", 0), ("reissued", 0)];
    let more = [("floor", 3), ("reserved", 1_000_000_000), ("lineage", 40), ("strong_floor", 2)];
    for (name, number) in numbers.into_iter().chain(more).chain([("outstanding", 5)]) {
        transaction.open_table(META)?.insert(name, number)?;
    }
    for (table, name) in [("items", "v/streamed"), ("strong", "v/strong")] {
        let row = row::encode(&record(name, 7));
        transaction.open_table(Items::new(table))?.insert(name.as_bytes(), &row[..])?;
    }
    let sessions = TableDefinition::<(), Vec<(u64, u64)>>::new("sessions");
    transaction.open_table(sessions)?.insert((), vec![(11, 12), (13, 14)])?;
    transaction
        .open_table(Receipts::new("receipts"))?
        .insert(5, vec![(21, 22, -23, vec![7, 8])])?;
    Ok(transaction.commit()?)
}

#[test]
fn a_directory_in_format_one_opens_whole() {
    let directory = tempfile::tempdir().unwrap();
    write_format_one(directory.path()).unwrap();
    let (mut store, run) = begin(directory.path());
    assert_eq!(store.backend.snapshot().unwrap().meta().unwrap().get("format"), FORMAT);
    assert_eq!(run.records, [record("v/streamed", 7)]);
    assert_eq!(run.recovered.watermarks.floor, 3);
    assert_eq!(
        run.applied,
        [(11, 12), (13, 14)].map(|(session, writes)| PublisherProgress { session, writes })
    );
    let (StoredItem { name, sample, .. }, versions) =
        (record("v/strong", 7), vec![7.into(), 8.into()]);
    let receipt = Receipt { session: 21, id: 22, published: Timestamp(-23), versions };
    let strong = StrongState {
        lineage: 40,
        items: [(name, sample)].into(),
        floor: 2.into(),
        receipts: [(5, vec![receipt])].into(),
        outstanding: Duration::from_micros(5),
        ..StrongState::default()
    };
    assert_eq!(run.strong, strong);
}

#[test]
fn a_later_format_is_refused_untouched() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("items.redb");
    let database = Database::create(&file).unwrap();
    let transaction = database.begin_write().unwrap();
    transaction.open_table(META).unwrap().insert("format", FORMAT + 1).unwrap();
    transaction.commit().unwrap();
    drop(database);
    let before = fs::read(&file).unwrap();
    let error = Store::open(Storage::directory(directory.path())).err().unwrap().to_string();
    assert!(error.contains(&format!("format {}", FORMAT + 1)), "{error}");
    assert!(fs::read(&file).unwrap() == before);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
}

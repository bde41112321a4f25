use std::time::Duration;

use driftless_overlay::{
    items::StoredItem,
    model::{Form, Sample, Timestamp, Value},
};

use super::*;
use crate::store::{Store, log::Changes};

fn record(name: &str, value: Value) -> StoredItem {
    let (time, published) = (Timestamp(i64::MIN + 1), Timestamp(i64::MAX));
    let sample = Sample { value, version: 7.into(), time, published };
    StoredItem { name: name.parse().unwrap(), sample, expect_every: Some(Duration::from_micros(1)) }
}

fn text_of(records: &[StoredItem]) -> String {
    let mut text = Vec::new();
    let mut writer = Writer::new(3, None, None, &mut text);
    records.iter().for_each(|record| writer.item(Kind::Streamed, record).unwrap());
    writer.finish().unwrap();
    String::from_utf8(text).unwrap()
}

#[test]
fn every_form_of_value_comes_back_with_the_same_bytes() {
    let deep = format!("{}{}", "[".repeat(100), "]".repeat(100));
    let json = ["1", "null", r#""NaN""#, "123456789012345678901234567890", r#"{"a":"\n"}"#, &deep];
    let floats = [1.0, -0.0, 0.1, 1e300, 5e-324, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
    for value in json.iter().map(|it| it.parse().unwrap()).chain(floats.map(Value::from)) {
        let sent = record("v/\"é\"", value);
        let dump = Dump::read(text_of(std::slice::from_ref(&sent)).as_bytes()).unwrap();
        let back = &dump.items[&sent.name].1;
        assert_eq!(row::encode(back), row::encode(&sent), "{:?}", Form::of(&sent.sample.value));
    }
}

#[test]
fn a_dump_that_is_cut_short_anywhere_is_refused() {
    let text = text_of(&[record("v/a", 1.into()), record("v/b", 2.into())]);
    for length in 0..text.trim_end().len() {
        assert!(Dump::read(&text.as_bytes()[..length]).is_err(), "{length}");
    }
}

#[test]
fn a_bad_dump_is_refused_with_its_line_and_its_cause() {
    let text = text_of(&[record("v/a", 1.into()), record("v/b", 2.into())]);
    for (from, to, error) in [
        ("driftless_dump", "other", "line 1: this is not what"),
        (r#"dump":1"#, r#"dump":3"#, "line 1: the dump is in format 3"),
        ("v/a", "#v/a", "line 2: "),
        ("streamed", "weak", "line 2: unknown variant `weak`"),
        (r#""version":7"#, r#""version":18446744073709551615"#, "line 2: a version is"),
        ("1677", "1066", "line 2: \"1066"),
        ("v/b", "v/a", "line 3: \"v/a\" is in the dump twice"),
        (r#""items":2"#, r#""items":3"#, "line 4: the dump should have 3 items"),
        (r#""value":2"#, r#""value":3"#, "line 4: the dump is damaged"),
    ] {
        let message = Dump::read(text.replacen(from, to, 1).as_bytes()).err().unwrap().to_string();
        assert!(message.starts_with(error), "{message}");
    }
    assert!(Dump::read(text.repeat(2).as_bytes()).is_err());
}

#[test]
fn the_systems_rows_are_not_dumped_and_outlast_a_restore() {
    let directory = tempfile::tempdir().unwrap();
    let storage = Storage::directory(directory.path());
    let (mut store, mut changes) = (Store::open(storage.clone()).unwrap(), Changes::default());
    for name in ["#volumes/v", "v/a"] {
        changes.put(Table::Strong, name, row::encode(&record("v/a", 1.into())));
    }
    store.try_become_writer(&[]).unwrap();
    store.begin_run(Duration::ZERO).unwrap();
    store.write(&changes).unwrap();
    drop(store);

    let mut text = Vec::new();
    assert_eq!(dump(&storage, &BTreeSet::new(), false, &mut text).unwrap().items, 1);
    restore(storage.clone(), Dump::read(&text[..]).unwrap(), true).unwrap();
    let mut keys = Vec::new();
    let mut visit = |key: &[u8], _: &[u8]| {
        keys.push(key.to_vec());
        Ok(())
    };
    Contents::read(&mut *storage.snapshot().unwrap())
        .unwrap()
        .scan(Table::Strong, &mut visit)
        .unwrap();
    assert_eq!(keys, [&b"#volumes/v"[..], b"v/a"]);
}

#[test]
fn a_restore_begins_a_new_lineage() {
    let directory = tempfile::tempdir().unwrap();
    let storage = Storage::directory(directory.path());
    let lineage = || {
        let mut store = Store::open(storage.clone()).unwrap();
        store.try_become_writer(&[]).unwrap();
        store.begin_run(Duration::ZERO).unwrap().unwrap().strong.lineage
    };
    let before = lineage();
    assert_eq!(lineage(), before);
    let text = text_of(&[record("v/a", 1.into())]);
    restore(storage.clone(), Dump::read(text.as_bytes()).unwrap(), false).unwrap();
    assert_ne!(lineage(), before);
}

#[test]
fn a_move_keeps_the_lineage_and_a_backup_of_a_running_home_does_not() {
    let start = |storage: &Storage| {
        let mut store = Store::open(storage.clone()).unwrap();
        store.key().unwrap();
        store.try_become_writer(&["/ip4/127.0.0.1/tcp/1".into()]).unwrap();
        (store.begin_run(Duration::ZERO).unwrap().unwrap().strong.lineage, store)
    };
    for is_running in [false, true] {
        let directories = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let [old, new] = directories.each_ref().map(|it| Storage::directory(it.path()));
        let ((lineage, store), mut text) = (start(&old), Vec::new());
        let _running = Some(store).filter(|_| is_running);
        dump(&old, &BTreeSet::new(), true, &mut text).unwrap();
        restore(new.clone(), Dump::read(&text[..]).unwrap(), false).unwrap();
        assert_eq!(start(&new).0 != lineage, is_running);
    }
}

#[test]
fn other_line_ends_and_blank_lines_are_no_damage() {
    let text = text_of(&[record("v/a", 1.into())]).replace('\n', "\r\n \r\n");
    assert_eq!(Dump::read(text.as_bytes()).unwrap().items.len(), 1);
}

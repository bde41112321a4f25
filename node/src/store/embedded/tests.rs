//! Damages real data directories, and takes them away from under their writers.

use std::{collections::BTreeMap, ffi::OsString, fs, path::Path, time::Duration};

use driftless_overlay::{
    items::{Save, StoredItem, StrongChanges},
    model::{ItemName, Sample, Timestamp},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random, seq::IndexedRandom};

use super::{DATA_FILE, KEY_FILE};
use crate::{
    Result,
    store::{Run, Storage, Store},
};

type Files = BTreeMap<OsString, Vec<u8>>;

fn files(directory: &Path) -> Files {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    entries.map(|it| (it.file_name(), fs::read(it.path()).unwrap())).collect()
}

fn put_back(files: &Files, directory: &Path) {
    fs::remove_dir_all(directory).ok();
    fs::create_dir(directory).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(directory.join(name), bytes).unwrap());
}

/// Does what a home does before it serves.
fn start(directory: &Path) -> Result<(Store, Run)> {
    let mut store = Store::open(Storage::directory(directory))?;
    store.key()?;
    store.try_become_writer(&[])?;
    let run = store.begin_run(Duration::ZERO)?.unwrap();
    Ok((store, run))
}

fn save(version: u64) -> Save {
    let name = |kind, number| format!("{kind}/{}", number % 40).parse::<ItemName>().unwrap();
    let (time, value) = (Timestamp(0), version.to_string().repeat(300).as_str().into());
    let sample = Sample { value, version: version.into(), time, published: time };
    let items =
        [(name("bank", version), Some(sample.clone())), (name("bank", version * 7 + 1), None)];
    Save {
        records: vec![StoredItem { name: name("feed", version), sample, expect_every: None }],
        strong: Some(StrongChanges { items: items.into(), ..StrongChanges::default() }),
        ..Save::default()
    }
}

/// All of a run that does not come from the clock or from chance.
fn served((mut store, run): (Store, Run)) -> String {
    let (key, items) = (store.key().unwrap().public(), &run.strong.items);
    format!("{key:?} {:?} {:?} {items:?}", run.recovered.watermarks, run.records)
}

/// Flips a bit, zeroes a page or truncates. Most of the file is unused, so it aims at the rest.
fn damage(bytes: &mut Vec<u8>, used: &[usize], random: &mut Random) -> String {
    let at = match random.random_range(0..8) {
        0 => random.random_range(0..bytes.len()),
        1 => random.random_range(0..bytes.len().min(320)),
        _ => *used.choose(random).unwrap(),
    };
    let (page, kind) = (at / 4096 * 4096, random.random_range(0..10));
    match kind {
        0 => bytes.truncate(at),
        1 => bytes.truncate(page),
        2..5 => bytes.iter_mut().skip(page).take(4096).for_each(|byte| *byte = 0),
        _ => bytes[at] ^= 1 << random.random_range(0..8),
    }
    format!("damage of kind {kind} at byte {at}")
}

fn damage_at_a_thousand_places(is_killed: bool) {
    let temporary = tempfile::tempdir().unwrap();
    let directory = &temporary.path().join("data");
    let (mut store, _) = start(directory).unwrap();
    (1..150).for_each(|version| store.save(&save(version), !is_killed && version == 149).unwrap());
    let when_killed = files(directory);
    drop(store);
    let intact = if is_killed { when_killed } else { files(directory) };
    put_back(&intact, directory);
    let right = served(start(directory).unwrap());

    let used = |bytes: &[u8]| Vec::from_iter((0..bytes.len()).filter(|&at| bytes[at] != 0));
    let targets = Vec::from_iter(intact.iter().map(|(name, bytes)| (name, used(bytes))));
    let (mut random, mut refused) = (Random::seed_from_u64(is_killed.into()), 0);
    for _ in 0..1000 {
        // The first file is the data's, and the others are tiny.
        let (name, used) = targets.get(random.random_range(0..40)).unwrap_or(&targets[0]);
        let mut damaged = intact.clone();
        let what = damage(damaged.get_mut(*name).unwrap(), used, &mut random);
        put_back(&damaged, directory);
        match start(directory) {
            Ok(started) => assert!(served(started) == right, "{name:?}: {what} is served"),
            Err(error) => {
                let error = error.to_string();
                let is_named =
                    error.contains(name.to_str().unwrap()) && error.contains("is damaged");
                assert!(is_named, "{name:?}: {what}: {error}");
                assert!(files(directory) == damaged, "{name:?}: {what}: a file has been changed");
                refused += 1;
            }
        }
    }
    assert!((500..1000).contains(&refused), "{refused} were refused");
}

#[test]
fn a_stopped_store_that_is_damaged_anywhere_is_right_or_refused() {
    damage_at_a_thousand_places(false);
}

#[test]
fn a_killed_store_that_is_damaged_anywhere_is_right_or_refused() {
    damage_at_a_thousand_places(true);
}

#[test]
fn a_store_that_has_lost_its_data_file_is_not_taken_for_a_new_one() {
    let directory = tempfile::tempdir().unwrap();
    drop(start(directory.path()).unwrap());
    fs::remove_file(directory.path().join(DATA_FILE)).unwrap();
    let error = start(directory.path()).err().unwrap().to_string();
    assert!(error.contains("items.redb is damaged: it is missing"), "{error}");
    assert!(files(directory.path()).keys().eq([KEY_FILE]));
}

#[test]
fn an_intact_copy_from_before_the_last_save_is_no_damage() {
    let directory = tempfile::tempdir().unwrap();
    let (mut store, _) = start(directory.path()).unwrap();
    let copy = fs::read(directory.path().join(DATA_FILE)).unwrap();
    store.save(&save(1), false).unwrap();
    let mut when_killed = files(directory.path());
    drop(store);
    when_killed.insert(DATA_FILE.into(), copy);
    put_back(&when_killed, directory.path());
    assert_eq!(start(directory.path()).unwrap().1.records, []);
}

#[test]
fn no_save_is_acknowledged_once_the_file_is_removed_replaced_or_overwritten() {
    type Way = fn(&Path, &Files);
    let ways: [(&str, Way); 4] = [
        ("removed", |directory, _| fs::remove_dir_all(directory).unwrap()),
        ("removed", |directory, _| fs::remove_file(directory.join(DATA_FILE)).unwrap()),
        ("replaced", |directory, copy| put_back(copy, directory)),
        ("overwritten", |directory, copy| {
            fs::write(directory.join(DATA_FILE), &copy[&OsString::from(DATA_FILE)]).unwrap();
        }),
    ];
    for (said, way) in ways {
        let directory = tempfile::tempdir().unwrap();
        let (mut store, _) = start(directory.path()).unwrap();
        let copy = files(directory.path());
        store.save(&save(1), false).unwrap();
        way(directory.path(), &copy);
        let left = fs::read(directory.path().join(DATA_FILE)).ok();

        let failure = store.save(&save(2), false).unwrap_err();
        assert!(failure.cause.to_string().contains(said) && !failure.is_in_doubt, "{failure:?}");
        drop(store);
        assert!(fs::read(directory.path().join(DATA_FILE)).ok() == left, "{said}");
    }
}

#[test]
fn saves_go_on_once_a_directory_that_was_moved_away_is_back() {
    let temporary = tempfile::tempdir().unwrap();
    let [here, away] = ["here", "away"].map(|name| temporary.path().join(name));
    let (mut store, _) = start(&here).unwrap();
    fs::rename(&here, &away).unwrap();
    store.save(&save(1), false).unwrap_err();
    fs::rename(&away, &here).unwrap();
    store.save(&save(2), true).unwrap();
    drop(store);
    assert_eq!(start(&here).unwrap().1.records, save(2).records);
}

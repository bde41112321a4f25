//! A home that is started on an earlier copy of its store, and gives its versions out again.

use std::collections::BTreeMap;

use driftless_overlay::{
    backbone::{Answer, LeaseTerms, Sizes},
    items::StrongState,
    model::Timestamp,
    wire::{Verdict, WriteId},
};

use crate::{
    cases::{OTHER, READER, WRITER, cached, read, seconds, verdict, write},
    rig::{Rig, name},
};

/// Returns a rig in which the reader holds `v/a` and `v/b`, and a copy of its disk from before `v/a`
/// was written at version 2.
fn rig(members: &[usize]) -> (Rig, StrongState) {
    let terms = LeaseTerms { page_bytes: 0, ..LeaseTerms::default() };
    let mut rig = Rig::new(terms, 3, &[("v/a", 0), ("v/b", 0), ("v/c", 0)]);
    rig.add_redirector(Sizes::default(), members);
    let copy = rig.disk.clone();
    write(&mut rig, "v/a", Some(1), &[]);
    assert_eq!(["v/a", "v/b"].map(|it| read(&mut rig, READER, it, &[])), [Some(1), Some(0)]);
    (rig, copy)
}

/// Starts the home on `copy`, with a clock that has gone back, and waits out the old leases.
fn put_back(rig: &mut Rig, copy: &StrongState) {
    (rig.disk, rig.wall) = (copy.clone(), Timestamp(rig.wall.0 - 1));
    rig.restart(false);
    rig.wait(seconds(10));
}

/// Writes `v/a` at version 2 once more, unseen by the reader.
fn write_again(rig: &mut Rig, value: i64) {
    let verdict = write(rig, "v/a", Some(value), &[READER]);
    assert!(matches!(verdict, Some(Verdict::Committed { versions, .. }) if versions == [2.into()]));
}

#[test]
fn a_renewal_keeps_just_the_copies_that_the_home_still_has() {
    for members in [&[][..], &[READER]] {
        let (mut rig, copy) = rig(members);
        put_back(&mut rig, &copy);
        write_again(&mut rig, 2);
        read(&mut rig, READER, "v/c", &[]);
        assert_eq!(["v/a", "v/b"].map(|it| cached(&mut rig, READER, it)), [None, Some(0)]);
    }
}

#[test]
fn a_lost_write_is_not_called_unchanged_however_often_one_copy_is_put_back() {
    for members in [&[][..], &[READER], &[READER, OTHER]] {
        let (mut rig, copy) = rig(members);
        for value in 2..5 {
            put_back(&mut rig, &copy);
            write_again(&mut rig, value);
            // An ordinary restart hides nothing.
            rig.restart(false);
            assert_eq!(read(&mut rig, OTHER, "v/a", &[READER]), Some(value));
            assert_eq!(read(&mut rig, READER, "v/a", &[]), Some(value));
        }
    }
}

#[test]
fn a_transaction_on_a_lost_write_conflicts_and_one_on_a_kept_write_commits() {
    for members in [&[][..], &[READER]] {
        let (mut rig, copy) = rig(members);
        let reads = ["v/a", "v/b"].map(name).map(|item| {
            let write = WriteId::from(&rig.cached(READER, &item).unwrap());
            (item, write)
        });
        put_back(&mut rig, &copy);
        write_again(&mut rig, 2);
        let [lost, kept] = reads.map(|read| {
            rig.cache(READER).commit(vec![read], BTreeMap::new());
            rig.cut_at_client(READER);
            rig.run(&[]);
            rig.answer(READER).unwrap().1
        });
        assert_eq!(lost, Answer::Decided(Verdict::Conflict(name("v/a"))));
        assert!(matches!(kept, Answer::Decided(Verdict::Committed { .. })), "{kept:?}");
    }
}

#[test]
fn a_commit_that_is_sent_again_across_a_rollback_and_then_a_crash_is_applied_once() {
    let (mut rig, copy) = rig(&[]);
    rig.commit(WRITER, &[], &[(name("v/c"), Some(1))]);
    put_back(&mut rig, &copy);
    rig.cut_at_client(WRITER);
    while !rig.is_saving() {
        rig.links_with_input().into_iter().for_each(|link| rig.deliver_up(link));
        rig.deliver_down(WRITER);
    }
    rig.restart(true);
    rig.wait(seconds(10));
    assert!(matches!(verdict(&mut rig, &[]), Some(Verdict::Committed { .. })));
    assert_eq!(rig.disk.items[&name("v/c")].version.get(), 2);
}

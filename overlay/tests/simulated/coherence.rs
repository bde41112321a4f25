//! Readings: each model keeps its bound, and traffic and waiting follow the view.

use std::{collections::BTreeMap, time::Duration};

use driftless_overlay::{
    backbone::{Answer, Read, ViewSnapshot},
    model::{Bounds, Bundle, Coherence, ItemView, Leaves, Value, take_in},
    sim::HostId,
    wire::Verdict,
};
use rand::{RngExt, seq::IndexedRandom};
use serde_json::json;

use crate::{
    stage::{Items, LEASE, Stage, patch, value},
    world::{HOME, ms},
};

const ITEMS: [&str; 3] = ["v/0", "v/1", "v/2"];
const CELLS: usize = 100;
const VIEWS: [&str; 6] = [
    "v/0",
    "v/0#/cells/0:20",
    "v/1#/cells/50:",
    "v/1#/cells/3",
    "v/2#follow=5",
    "v/0#follow=1/next",
];
const MODELS: [&str; 10] =
    ["full", "full", "null", "0v", "5v", "300ms", "diff:5%", "3,500ms", BY_FIELD, "*=300ms"];
const BY_FIELD: &str = "/cells/*=3,/*=2,0";

fn grid(seed: u64, clients: usize) -> Stage {
    let item = json!({ "cells": vec![100_000; CELLS], "next": { "$link": "v/1" } });
    Stage::new(seed, &ITEMS.map(|name| (name, item.clone())), clients)
}

fn truth(items: &Items, view: &ItemView) -> Option<Value> {
    let start = view.of(&items.get(view.item())?.value)?;
    let value_of = |item: &_| items.get(item).map(|it| it.value.clone());
    Some(take_in(&Bundle::gather((view.item(), &start), view.depth(), value_of).value).unwrap())
}

/// Checks a read that began at `asked`, and has ended now.
fn check(
    stage: &Stage,
    seen: &ViewSnapshot,
    (views, coherence): &(Vec<ItemView>, Coherence),
    asked: Duration,
) -> Result<(), &'static str> {
    let copies = || views.iter().zip(&seen.values).map(|(view, it)| (view, it.as_ref().unwrap()));
    let is_exact =
        |items: &Items| copies().all(|(view, it)| truth(items, view).unwrap() == it.value);
    let require = |holds: bool, why| holds.then_some(()).ok_or(why);
    require(
        stage.history.iter().rev().any(|(_, items)| is_exact(items)),
        "it is of no one moment",
    )?;
    let Coherence::Within(tolerance) = *coherence else {
        return require(
            *coherence == Coherence::Null || stage.since(asked).any(is_exact),
            "it is stale",
        );
    };
    let Bounds { distance, versions, age, share, .. } = tolerance.into();
    require(
        age.is_none_or(|age| stage.since(asked.saturating_sub(age)).any(is_exact)),
        "it is too old",
    )?;
    let is_near = |items: &Items| {
        copies().all(|(view, copy)| {
            let now = truth(items, view).unwrap();
            let Leaves { changed, all } = Leaves::between(&copy.value, &now);
            let behind = items[view.item()].version.get().saturating_sub(copy.version.get());
            versions.is_none_or(|allowed| behind <= allowed || changed == 0 || view.depth() > 0)
                && share.is_none_or(|_| changed * 100 <= all * 5)
                && match tolerance.to_string() == BY_FIELD {
                    true => Bounds::from(tolerance).covers(&copy.value, &now),
                    false => distance.is_none_or(|it| it.covers(&copy.value, &now)),
                }
        })
    };
    require(stage.since(asked).any(is_near), "it is too far off")
}

/// A patch, or a transaction that writes whole values to two items.
fn write(stage: &mut Stage, writer: HostId) {
    let rng = &mut stage.rng;
    let (item, other) = (*ITEMS.choose(rng).unwrap(), *ITEMS.choose(rng).unwrap());
    let (cell, number) = (
        format!("/cells/{}", rng.random_range(0..CELLS)),
        json!(rng.random_range(100_000..100_006)),
    );
    let commit = match rng.random_range(0..20) {
        0 => patch(item, "/next", &json!({ "$link": other })),
        1..6 => {
            let edit = |item: &str| {
                let mut json: serde_json::Value = stage.history.last().unwrap().1
                    [&item.parse().unwrap()]
                    .value
                    .deserialize()
                    .unwrap();
                *json.pointer_mut(&cell).unwrap() = number.clone();
                (item.parse().unwrap(), Some(value(&json)))
            };
            let writes = [item, other].map(edit).into();
            stage.with(writer, |cache, _| cache.commit(Vec::new(), writes));
            return;
        }
        _ => patch(item, &cell, &number),
    };
    stage.with(writer, |cache, _| cache.submit(commit));
}

#[test]
fn each_model_keeps_its_bound_and_shows_one_moment_whatever_befalls() {
    let mut hits = BTreeMap::<String, usize>::new();
    for seed in 0..12 {
        let mut stage = grid(seed, 5);
        let (writers, readers) = (stage.clients[..2].to_vec(), stage.clients[2..].to_vec());
        let (mut terms, mut asked) = (BTreeMap::new(), BTreeMap::new());
        for _ in 0..2500 {
            stage.misbehave();
            if stage.rng.random_bool(0.15) {
                let writer = *writers.choose(&mut stage.rng).unwrap();
                write(&mut stage, writer);
            }
            let (reader, now) = (*readers.choose(&mut stage.rng).unwrap(), stage.network.now());
            if stage.rng.random_bool(0.02) || !terms.contains_key(&reader) {
                let views = VIEWS.sample(&mut stage.rng, 2).map(|it| it.parse().unwrap()).collect();
                let views = terms
                    .remove(&reader)
                    .filter(|_| stage.rng.random())
                    .map_or(views, |(it, _)| it);
                terms.insert(
                    reader,
                    (views, MODELS.choose(&mut stage.rng).unwrap().parse().unwrap()),
                );
            }
            let wanted @ (views, coherence): &(Vec<ItemView>, Coherence) = &terms[&reader];
            let read = stage.with(reader, |cache, now| {
                cache
                    .read_views(now, 1, views, *coherence)
                    .ok_or_else(|| cache.fetch_views(1, views.clone(), *coherence))
            });
            match read {
                Some(Ok(seen)) => {
                    assert_eq!(
                        check(&stage, &seen, wanted, now),
                        Ok(()),
                        "seed {seed}: {wanted:?}"
                    );
                    *hits.entry(coherence.to_string()).or_default() += 1;
                }
                Some(Err(look)) => _ = asked.insert((reader, look), (wanted.clone(), now)),
                None => {}
            }
            for answered in stage.run(ms(8)) {
                if let Answer::Views(seen) = answered.answer {
                    let (wanted, then) = asked.remove(&(answered.host, answered.request)).unwrap();
                    assert_eq!(
                        check(&stage, &seen, &wanted, then),
                        Ok(()),
                        "seed {seed}: {wanted:?}"
                    );
                }
            }
        }
    }
    assert!(hits.len() == 9 && hits.values().all(|hits| *hits > 500), "{hits:?}");
}

/// Reads, and says whether that needed the home.
fn read(stage: &mut Stage, reader: HostId, view: &str, coherence: &str) -> bool {
    let (views, coherence) = (vec![view.parse().unwrap()], coherence.parse().unwrap());
    let is_miss = stage
        .with(reader, |cache, now| cache.read_views(now, 1, &views, coherence))
        .unwrap()
        .is_none();
    is_miss
        && matches!(
            stage.ask(reader, |cache| cache.fetch_views(1, views, coherence)).0,
            Answer::Views(_)
        )
}

/// Returns how long it took.
fn set_cell(stage: &mut Stage, cell: usize, to: usize) -> Duration {
    let commit = patch("v/0", &format!("/cells/{cell}"), &json!(to));
    let (answer, took) = stage.ask(stage.clients[0], |cache| cache.submit(commit).unwrap());
    assert!(matches!(answer, Answer::Decided(Verdict::Committed { .. })), "{answer:?}");
    took
}

#[test]
fn a_write_waits_for_a_frozen_reader_only_if_that_would_be_out_of_its_bound() {
    for (view, coherence, free) in
        [("v/0#/cells/10:", "full", 10), ("v/0", "3v", 3), ("v/0", "diff:5%", 5)]
    {
        let mut stage = grid(1, 2);
        let reader = stage.clients[1];
        read(&mut stage, reader, view, coherence);
        stage.network.set_frozen(reader, true);
        let first_slow = (0..20).position(|cell| set_cell(&mut stage, cell, 1) > LEASE / 2);
        assert_eq!(first_slow, Some(free), "{view} at {coherence}");
    }
}

#[test]
fn a_reader_is_told_while_reads_outnumber_changes_and_asks_while_they_do_not() {
    let mut stage = grid(1, 2);
    let (reader, mut writes) = (stage.clients[1], 0..);
    // The messages of a write and so many reads, once the reader has had time to adapt.
    let mut cost = |reads: usize| {
        let mut round = || {
            let before = stage.messages(reader);
            set_cell(&mut stage, 0, writes.next().unwrap());
            (0..reads).for_each(|_| _ = read(&mut stage, reader, "v/0#/cells", "full"));
            stage.messages(reader) - before
        };
        (0..12).map(|_| round()).last().unwrap()
    };
    assert_eq!([cost(1), cost(20), cost(1)], [2, 4, 2]);
}

#[test]
fn a_large_item_travels_as_diffs_both_ways_and_whole_when_the_base_is_gone() {
    let mut cells = vec![100_000; 20_000];
    let mut stage = Stage::new(1, &[("v/big", json!(cells))], 2);
    let (item, [writer, reader]) =
        ("v/big".parse::<ItemView>().unwrap(), stage.clients[..].try_into().unwrap());
    let item = item.item();
    // What the writer sends, and then the home, for one write and one read.
    let mut cost = |stage: &mut Stage, by: HostId, changed: usize| {
        let sent = |stage: &Stage| [by, HOME].map(|host| stage.network.traffic(host).bytes_sent);
        let before = sent(stage);
        cells[..changed]
            .iter_mut()
            .for_each(|cell| *cell = stage.rng.random_range(100_000..999_999));
        let writes = [(item.clone(), Some(value(&json!(cells))))].into();
        stage.ask(by, |cache| cache.commit(Vec::new(), writes).unwrap());
        let (Answer::Read(Read { sample, .. }), _) =
            stage.ask(reader, |cache| cache.fetch(item.clone()))
        else {
            panic!()
        };
        assert_eq!(sample.unwrap().value, value(&json!(cells)));
        [0, 1].map(|side| sent(stage)[side] - before[side] > 3000)
    };
    stage.ask(writer, |cache| cache.fetch(item.clone()));
    assert_eq!(cost(&mut stage, writer, 200), [false, true]);
    assert_eq!(cost(&mut stage, writer, 200), [false, false]);
    assert_eq!(cost(&mut stage, reader, 20_000), [true, false]);

    // The writer's copy is near what it writes, but is from before a rewrite that the home cannot undo.
    let mut near = stage.history[2].1[item].value.deserialize::<Vec<i32>>().unwrap();
    near[0] = 1;
    stage.ask(writer, |cache| {
        cache.commit(Vec::new(), [(item.clone(), Some(value(&json!(near))))].into()).unwrap()
    });
    assert_eq!(stage.history.last().unwrap().1[item].value, value(&json!(near)));
}

#[test]
fn patches_that_come_together_are_all_applied_at_the_first_try() {
    let mut stage = grid(1, 8);
    for (cell, client) in stage.clients.clone().into_iter().enumerate() {
        stage.with(client, |cache, _| {
            cache.submit(patch("v/0", &format!("/cells/{cell}"), &json!(1)))
        });
    }
    stage.run(ms(200));
    let patched = truth(&stage.history.last().unwrap().1, &"v/0#/cells/0:8".parse().unwrap());
    assert_eq!(patched, Some(value(&json!(vec![1; 8]))));
}

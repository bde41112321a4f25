//! Tolerances by field, against a filter that shares no code with the home's.
//!
//! The home walks two trees together. This filter lists every place of a value, and compares the lists.

use std::collections::BTreeMap;

use driftless_overlay::{
    model::Value,
    peer::SubscriptionId,
    sim::{HostId, Latency},
    tree::{Event, Viewer},
};
use rand::{RngExt, rngs::Xoshiro256PlusPlus as Random, seq::IndexedRandom, seq::SliceRandom};
use serde_json::{Value as Json, json};

use crate::world::{TREE, World, fanout, ms};

const KEYS: [&str; 3] = ["a", "b", "0"];
/// No time in a tolerance is a multiple of it, so none runs out just as a write comes.
const WRITE_EVERY_MS: u64 = 100;

fn random_value(random: &mut Random, depth: usize) -> Json {
    match random.random_range(0..if depth == 0 { 6 } else { 12 }) {
        0..4 => json!(f64::from(random.random_range(95..105)) / 100.0),
        4 => json!(KEYS.choose(random)),
        5 => Json::Null,
        6 | 7 => (0..random.random_range(0..3)).map(|_| random_value(random, depth - 1)).collect(),
        _ => {
            let keys = Vec::from_iter(KEYS.into_iter().filter(|_| random.random_bool(0.8)));
            keys.into_iter().map(|key| (key, random_value(random, depth - 1))).collect()
        }
    }
}

/// Mostly moves one number a little. Otherwise a field comes, goes or changes its type.
fn change(value: &mut Json, random: &mut Random, depth: usize) {
    let (key, is_structural) = (KEYS.choose(random).unwrap(), random.random_bool(0.06));
    match value {
        Json::Object(fields) if is_structural && fields.contains_key(*key) => {
            _ = fields.remove(*key)
        }
        Json::Array(elements) if is_structural && !elements.is_empty() => _ = elements.pop(),
        _ if is_structural => *value = random_value(random, depth),
        Json::Object(fields) => {
            change(fields.entry(*key).or_insert(json!(1.0)), random, depth.saturating_sub(1));
        }
        Json::Array(elements) => match random.random_range(0..=elements.len().min(2) * 3) / 3 {
            at if at < elements.len() => change(&mut elements[at], random, depth.saturating_sub(1)),
            _ => elements.push(random_value(random, depth.saturating_sub(1))),
        },
        Json::Number(number) => {
            let cents = (number.as_f64().unwrap() * 100.0).round() as i32;
            *value = json!(f64::from(cents + random.random_range(-3..=3)) / 100.0);
        }
        _ => *value = random_value(random, depth),
    }
}

#[derive(PartialEq)]
enum Place {
    Cents(i64),
    Other(String),
}

type Places = BTreeMap<Vec<String>, Place>;

fn list(value: &Json, path: Vec<String>, places: &mut Places) {
    let mut below = |key: String, it| list(it, [&path[..], &[key]].concat(), places);
    let place = match value {
        Json::Number(number) => Place::Cents((number.as_f64().unwrap() * 100.0).round() as i64),
        Json::Array(all) => {
            all.iter().enumerate().for_each(|(at, it)| below(at.to_string(), it));
            Place::Other("an array".into())
        }
        Json::Object(all) => {
            all.iter().for_each(|(key, it)| below(key.clone(), it));
            Place::Other("a record".into())
        }
        other => Place::Other(other.to_string()),
    };
    places.insert(path, place);
}

#[derive(Clone, Copy)]
enum Limit {
    Cents(i64),
    Percent(i64),
    Any,
}

/// A field with its limits. The one with no steps is all the rest.
struct Rule {
    steps: Vec<&'static str>,
    limit: Limit,
    within_ms: Option<u64>,
}

fn random_tolerance(random: &mut Random) -> (String, Vec<Rule>) {
    let (mut rules, mut parts) = (Vec::<Rule>::new(), Vec::new());
    for number in 0..random.random_range(1..6) {
        let depth = if number == 0 { 0 } else { random.random_range(1..4) };
        let steps =
            Vec::from_iter((0..depth).map(|_| *["a", "b", "0", "1", "*"].choose(random).unwrap()));
        let limits = [
            Limit::Cents(0),
            Limit::Cents(2),
            Limit::Cents(5),
            Limit::Percent(3),
            Limit::Any,
            Limit::Any,
        ];
        let limit = *limits.choose(random).unwrap();
        let within_ms = random.random_bool(0.3).then_some([450, 150, 750, 250, 350][number]);
        let field = match &steps[..] {
            _ if rules.iter().any(|it| it.steps == steps) => continue,
            [] => "*=".to_owned(),
            [key] if *key != "*" && random.random() => format!("{key}="),
            _ => format!("/{}=", steps.join("/")),
        };
        // The limit of the rest may be bare, and may be left out if it is exact.
        let scope = if steps.is_empty() && random.random() { "" } else { &field };
        match (limit, within_ms) {
            (Limit::Cents(cents), _) => parts.push(format!("{scope}0.0{cents}")),
            (Limit::Percent(percent), _) => parts.push(format!("{scope}{percent}%")),
            (Limit::Any, None) => parts.push(format!("{field}any")),
            (Limit::Any, Some(_)) => {}
        }
        parts.extend(within_ms.map(|millis| format!("{field}{millis}ms")));
        rules.push(Rule { steps, limit, within_ms });
    }
    if parts.len() > 1 && rules[0].within_ms.is_none() {
        parts.retain(|part| part != "0.00");
    }
    parts.shuffle(random);
    (parts.join(","), rules)
}

fn rule_of(rules: &[Rule], path: &[String]) -> usize {
    let covers = |steps: &[&str]| {
        steps.len() <= path.len()
            && steps.iter().zip(path).all(|(step, key)| *step == "*" || step == key)
    };
    let precedence = |&number: &usize| {
        let named = Vec::from_iter(rules[number].steps.iter().map(|step| *step != "*"));
        (named.len(), named.iter().filter(|it| **it).count(), named)
    };
    (0..rules.len()).filter(|&it| covers(&rules[it].steps)).max_by_key(precedence).unwrap()
}

/// Which writes must be sent, and no others. It also counts those that only a time makes due.
fn filter(rules: &[Rule], writes: &[Places], late: &mut usize) -> Vec<usize> {
    let (mut sent, mut due) = (vec![0], BTreeMap::<usize, u64>::new());
    for (number, truth) in writes.iter().enumerate() {
        let (now, copy) = (number as u64 * WRITE_EVERY_MS, &writes[sent[sent.len() - 1]]);
        let (mut is_broken, mut still_due) = (false, BTreeMap::new());
        for path in copy.keys().chain(truth.keys()).filter(|it| copy.get(*it) != truth.get(*it)) {
            let rule = rule_of(rules, path);
            is_broken |= match (rules[rule].limit, copy.get(path), truth.get(path)) {
                (Limit::Any, ..) => false,
                (Limit::Cents(most), Some(Place::Cents(a)), Some(Place::Cents(b))) => {
                    (a - b).abs() > most
                }
                (Limit::Percent(most), Some(Place::Cents(a)), Some(Place::Cents(b))) => {
                    (a - b).abs() * 100 > most * a.abs()
                }
                _ => true,
            };
            let first_due = rules[rule].within_ms.map(|within| now + within);
            still_due.extend(due.get(&rule).copied().or(first_due).map(|at| (rule, at)));
        }
        due = still_due;
        let next_write = if number + 1 < writes.len() { now + WRITE_EVERY_MS } else { u64::MAX };
        if is_broken || due.values().any(|at| *at < next_write) {
            *late += usize::from(!is_broken);
            sent.push(number);
            due.clear();
        }
    }
    sent
}

fn shown(world: &World, host: HostId) -> Vec<(u64, Json)> {
    let mut viewer = Viewer::default();
    let value = |(_, event): &(_, Event)| match viewer.present(event.clone()).0 {
        Event::Value { sample, .. } => {
            Some((sample.version.get(), sample.value.deserialize().unwrap()))
        }
        _ => None,
    };
    world.log(host).iter().filter_map(value).collect()
}

fn publish(world: &mut World, item: &str, value: &Json) {
    world.publish(item, Value::try_from(value).unwrap());
    world.run(ms(WRITE_EVERY_MS));
}

#[test]
fn each_subscriber_is_sent_just_the_writes_that_some_part_of_its_tolerance_needs() {
    const WRITES: usize = 120;
    let (mut sent, mut held, mut late) = (0, 0, 0);
    for seed in 0..150 {
        let mut world = World::new(seed, Latency::uniform(ms(1)), ms(1), fanout(2));
        let subscribers = Vec::from_iter((0..6).map(|_| {
            let (text, rules) = random_tolerance(&mut world.rng);
            (world.settle(fanout(2), &text), text, rules)
        }));
        world.run(ms(20_000));

        let mut value =
            json!({"a": random_value(&mut world.rng, 2), "b": [{"a": 1.0}, {"a": 1.0}]});
        let (mut writes, mut places) = (Vec::new(), Vec::new());
        for number in 0..WRITES {
            for _ in 0..world.rng.random_range(0..3) {
                change(&mut value, &mut world.rng, 3);
            }
            publish(&mut world, "v/a", &value);
            writes.push(value.clone());
            places.push(Places::new());
            list(&value, Vec::new(), &mut places[number]);
        }
        world.run(ms(2000));

        for (host, text, rules) in subscribers {
            let needed = filter(&rules, &places, &mut late);
            let expected =
                Vec::from_iter(needed.iter().map(|&it| (it as u64 + 1, writes[it].clone())));
            assert_eq!(shown(&world, host), expected, "seed {seed}, {text}");
            (sent, held) = (sent + needed.len(), held + WRITES - needed.len());
        }
    }
    assert!(sent > 20_000 && held > 20_000 && late > 1000, "{sent} sent, {held} held, {late} late");
}

#[test]
fn with_a_view_a_field_is_relative_to_it_even_through_links() {
    for (view, field) in [("v/book#/best", "bid"), ("v/list#follow=1", "/0/best/bid")] {
        let mut world = World::loopback(1, 1);
        let book = |bid: f64, size: u32| json!({"best": {"bid": bid, "size": size}});
        publish(&mut world, "v/book", &book(1.0, 1));
        publish(&mut world, "v/list", &json!([{"$link": "v/book"}]));
        let host = world.join_at(0, fanout(1), None);
        let tolerance = format!("{field}=0.05,*=any").parse().unwrap();
        world.network.act(host, |peer, now| {
            peer.subscribe(now, SubscriptionId(0), TREE, vec![view.parse().unwrap()], tolerance);
        });
        world.run(ms(2000));
        for (bid, size) in [(1.0, 2), (1.05, 3), (1.06, 4), (1.06, 5)] {
            publish(&mut world, "v/book", &book(bid, size));
        }
        let size = field.replace("bid", "size");
        let size = format!("/{}", size.trim_start_matches('/'));
        let sizes =
            shown(&world, host).into_iter().map(|(_, it)| it.pointer(&size).unwrap().clone());
        assert_eq!(Vec::from_iter(sizes), [1, 4], "{view}");
    }
}

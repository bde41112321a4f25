//! Views and diffs in trees: what subscribers end with, and what it costs to send them that.

use std::collections::BTreeMap;

use driftless_overlay::{
    model::{Bounds, Bundle, ItemName, Patch, Selector, Tolerance, Value, Version, View, take_in},
    peer::{Config, SubscriptionId},
    sim::{Crash, HostId, Latency},
    tree::{Event, Viewer},
    wire::{StaleCause, Write},
};
use rand::{RngExt, seq::IndexedRandom};
use serde_json::{Value as Json, json};

use crate::{
    values,
    world::{HOME, World, fanout, ms},
};

const ONLY: SubscriptionId = SubscriptionId(0);
const VIEWS: [&str; 8] =
    ["", "/rows", "/rows/2:9", "/rows/0:/a", "/rows/4", "/extra/a", "follow=1/next", "follow=9"];
const TOLERANCES: [&str; 7] = ["0", "0", "0v", "3v", "0.5", "1s", "diff:10%"];

fn value(json: &Json) -> Value {
    Value::from_serialize(json).unwrap()
}

fn reselect(world: &mut World, host: HostId, selectors: &[Selector]) -> Option<()> {
    world.network.act(host, |peer, now| peer.reselect(now, ONLY, selectors.to_vec()))
}

struct Trial {
    world: World,
    current: BTreeMap<ItemName, Value>,
    written: BTreeMap<(ItemName, Version), Value>,
    /// Every selector that each subscriber has had, newest first, and its tolerance.
    terms: BTreeMap<HostId, (Vec<Selector>, Tolerance)>,
}

impl Trial {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.world.rng).unwrap()
    }

    /// Gives a subscriber a view that it has never had, in place of the older of its two.
    fn choose_views(&mut self, host: HostId) {
        let (items, view) = (self.pick(&["v/*", "v/0", "v/1"]), self.pick(&VIEWS));
        let selector: Selector = format!("{items}#{view}").parse().unwrap();
        let (chosen, _) = self.terms.get_mut(&host).unwrap();
        if chosen.iter().all(|it| it.view() != selector.view()) {
            chosen.insert(0, selector);
            let wanted = chosen.iter().take(2).cloned().chain(["filler".parse().unwrap()]);
            reselect(&mut self.world, host, &Vec::from_iter(wanted)).unwrap();
        }
    }

    fn write(&mut self) {
        let rng = &mut self.world.rng;
        let item: ItemName = format!("v/{}", rng.random_range(0..4)).parse().unwrap();
        let link = json!({ "$link": format!("v/{}", rng.random_range(0..5)) });
        let (write, result) = match (self.current.get(&item), rng.random_range(0..40)) {
            (None, _) => {
                let rows: Json = (0..20).map(|_| values::random(rng, 2)).collect();
                let new = value(&json!({ "rows": rows, "extra": {}, "next": link }));
                (Write::Set(new.clone(), None), Some(new))
            }
            (Some(_), 0) => (Write::Delete, None),
            (Some(old), 1..6) => {
                let patch = Patch { pointer: "/next".parse().unwrap(), value: value(&link) };
                (Write::Patch(patch.clone().into()), Some(patch.apply(old).unwrap()))
            }
            (Some(old), choice) => {
                let mut json: Json = old.deserialize().unwrap();
                values::mutate(rng, &mut json[if choice < 12 { "extra" } else { "rows" }]);
                (Write::Set(value(&json), None), Some(value(&json)))
            }
        };
        let version =
            self.world.network.act(HOME, |peer, now| peer.write(now, item.clone(), write));
        self.current.remove(&item);
        if let Some(result) = result {
            self.written.insert((item.clone(), version.unwrap().unwrap().unwrap()), result.clone());
            self.current.insert(item, result);
        }
    }

    /// Fills the links of those who read slowly, so that they skip updates.
    fn write_filler(&mut self, round: usize) {
        self.world.publish("filler", "x".repeat(if round.is_multiple_of(2) { 500_000 } else { 1 }));
    }

    fn truth(&self, item: &ItemName, view: &View) -> Option<Value> {
        let start = view.of(self.current.get(item)?)?;
        let value_of = |item: &ItemName| self.current.get(item).cloned();
        Some(match view.depth() {
            0 => start,
            depth => take_in(&Bundle::gather((item, &start), depth, value_of).value).unwrap(),
        })
    }

    /// Checks each value that a subscriber was shown, and the copies that it ends with.
    fn check(&self, host: HostId, seed: u64) {
        let (mut viewer, mut copies) = (Viewer::default(), BTreeMap::new());
        for (_, event) in self.world.log(host) {
            let (event, view) = viewer.present(event.clone());
            let view = view.unwrap_or_default();
            match event {
                Event::Value { item, .. } if item.as_str() == "filler" => {}
                Event::Value { item, sample } => {
                    if view.depth() == 0 {
                        let written = view.of(&self.written[&(item.clone(), sample.version)]);
                        assert_eq!(written.as_ref(), Some(&sample.value), "seed {seed}");
                    }
                    copies.insert((item, view), sample.value);
                }
                Event::Deleted { item, .. } => _ = copies.remove(&(item, view)),
                _ => {}
            }
        }
        assert!(self.world.live_since(host).is_some(), "seed {seed}: {host:?} is not live");
        let (selectors, tolerance) = &self.terms[&host];
        let (bounds, view) =
            (Bounds::from(*tolerance), |it: &Selector| it.view().unwrap_or_default());
        for selector in selectors.iter().take(2) {
            for item in (0..4)
                .map(|it| format!("v/{it}").parse().unwrap())
                .filter(|it| selector.matches(it))
            {
                let truth = self.truth(&item, &view(selector));
                let copy = copies.get(&(item, view(selector)));
                let is_right = match (copy, &truth) {
                    (Some(copy), Some(truth)) if bounds.age.is_none() => bounds.covers(copy, truth),
                    _ => copy == truth.as_ref(),
                };
                assert!(is_right, "seed {seed}: {selector} is not within {tolerance}");
            }
        }
    }
}

/// Returns how often subscribers skipped updates, and how often one took a new parent.
fn run_trial(seed: u64, has_faults: bool) -> (usize, usize) {
    let backlog = if has_faults { 3000 } else { Config::default().backlog };
    let config = Config { backlog, ..fanout(2) };
    let world = World::new(seed, Latency::generated(4, seed), ms(5), config);
    let (current, written, terms) = Default::default();
    let mut trial = Trial { world, current, written, terms };
    for _ in 0..8 {
        let tolerance = trial.pick(&TOLERANCES);
        let host = trial.world.settle(config, tolerance);
        trial.terms.insert(host, (Vec::new(), tolerance.parse().unwrap()));
        trial.choose_views(host);
    }
    for _ in 0..150 {
        let burst = if trial.world.rng.random_bool(0.02) { 60 } else { 2 };
        (0..burst).for_each(|_| trial.write());
        let peers = trial.world.peers();
        let host = trial.pick(&peers);
        match trial.world.rng.random_range(0..100) {
            10..25 => trial.choose_views(host),
            4 | 8 if peers.len() > 4 => trial.world.leave(host),
            5 | 9 if peers.len() > 4 && has_faults => {
                trial.world.network.crash(host, Crash::Process)
            }
            6..8 if has_faults => {
                trial.world.network.set_frozen(host, true);
                for round in 0..12 {
                    trial.write();
                    trial.write_filler(round);
                    trial.world.run(ms(10));
                }
                trial.world.network.set_frozen(host, false);
            }
            _ => {}
        }
        trial.world.run(ms(30));
    }
    trial.world.run(ms(30_000));
    let (world, mut counts) = (&trial.world, (0, 0));
    for host in world.peers() {
        trial.check(host, seed);
        counts.0 += world.count(host, |it| {
            matches!(it, Event::Stale(StaleCause::Lagged | StaleCause::LaggedAbove))
        });
        let mut parents: Vec<_> = (world.log(host).iter())
            .filter_map(
                |(_, it)| if let Event::Live { parent, .. } = it { Some(parent) } else { None },
            )
            .collect();
        parents.dedup();
        counts.1 += parents.len() - 1;
    }
    counts
}

#[test]
fn a_copy_is_its_view_of_the_home_through_conflation_and_repair() {
    let (skips, moves): (Vec<_>, Vec<_>) = (0..10).map(|seed| run_trial(seed, true)).unzip();
    assert!(
        skips.iter().sum::<usize>() > 10 && moves.iter().sum::<usize>() > 10,
        "{skips:?} {moves:?}"
    );
}

#[test]
fn no_diff_misses_its_base_when_views_and_parents_change_in_good_order() {
    let (skips, moves): (Vec<_>, Vec<_>) = (0..10).map(|seed| run_trial(seed, false)).unzip();
    assert!(skips == [0; 10] && moves.iter().sum::<usize>() > 10, "{skips:?} {moves:?}");
}

#[test]
fn traffic_through_a_relay_follows_the_view_and_the_change() {
    let mut world = World::loopback(1, 1);
    let relay = world.join_at(0, fanout(1), None);
    world.run(ms(200));
    let leaf = world.settle(fanout(0), "0");
    assert_eq!(world.parent(leaf), Some(relay));

    let mut rows = vec![vec![100_000; 100]; 100];
    // Rewrites one row, and returns what the home and the relay send for it.
    let mut cost = |world: &mut World, row: usize| {
        let sent = |world: &World| [HOME, relay].map(|it| world.network.traffic(it).bytes_sent);
        world.run(ms(200));
        let before = sent(world);
        rows[row].iter_mut().for_each(|cell| *cell = world.rng.random_range(100_000..1_000_000));
        world.publish("lab/grid", value(&json!(rows)));
        world.run(ms(20));
        [sent(world)[0] - before[0], sent(world)[1] - before[1]]
    };
    let costs_a_row = |cost: [u64; 2]| cost.iter().all(|bytes| (500..1000).contains(bytes));
    assert!(cost(&mut world, 0).iter().all(|bytes| *bytes > 70_000));
    assert!(costs_a_row(cost(&mut world, 50)));

    reselect(&mut world, leaf, &["lab/grid#/0:10".parse().unwrap()]);
    assert!(costs_a_row(cost(&mut world, 9)));
    assert!(cost(&mut world, 10).iter().all(|bytes| *bytes < 50));
}

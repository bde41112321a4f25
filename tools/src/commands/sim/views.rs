//! `driftless sim views`: the InterWeave paper's experiments, on how the bytes that a reader is
//! sent follow the coverage of its view.
//!
//! What is counted is all that the home sends, marks included, from when the reader is live until
//! it has the last write. The reader's copies are then checked against the writer's.

use std::{collections::BTreeMap, time::Duration};

use driftless_overlay::{
    model::{Bundle, ItemName, ItemView, Selector, Tolerance, Value, take_in},
    peer::{Config, SubscriptionId},
    sim::{Conditions, Costs, HostId, Latency, Network},
    tree::{Event, Viewer},
    wire::{HomeId, Write},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use serde::Serialize;
use serde_json::json;

use crate::{failure::Result, flags::positive, output::Output, sim::side_by_side};

const TREE: HomeId = HomeId::FOUNDER;

const BLOCKS: usize = 1000;
const BLOCK_INTEGERS: usize = 160;

const LISTS: usize = 50;
const LIST_LENGTH: usize = 1000;
const APPENDED: usize = 100;
const NODE_INTEGERS: usize = 16;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How much of the data the view covers: 0.1 or 10%
    #[arg(long, value_name = "SHARE", default_value = "10%", value_parser = share, allow_hyphen_values = true)]
    coverage: f64,

    /// Decides the integers that are written
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share = match text.strip_suffix('%') {
        Some(percent) => positive(percent).map(|percent| percent / 100.0),
        None => positive(text),
    };
    share.ok().filter(|share| *share <= 1.0).ok_or("expected a share above 0 and up to 1, or 100%")
}

#[derive(Clone, Copy, Default, Serialize)]
struct Bytes {
    whole_bytes: u64,
    view_bytes: u64,
}

#[derive(Default, Serialize)]
struct Figures {
    #[serde(flatten)]
    total: Bytes,
    experiments: BTreeMap<Experiment, Bytes>,
}

const EXPERIMENTS: [(Experiment, &str); 3] = [
    (Experiment::Blocks, "some of 1,000 arrays"),
    (Experiment::Slices, "a slice of each array"),
    (Experiment::Lists, "some of 50 linked lists"),
];

impl Args {
    pub(crate) fn run(self, output: &mut Output) -> Result {
        let mut figures = Figures::default();
        for (experiment, _) in EXPERIMENTS {
            let [whole_bytes, view_bytes] =
                side_by_side([None, Some(self.coverage)], |it| experiment.run(it, self.seed));
            figures.experiments.insert(experiment, Bytes { whole_bytes, view_bytes });
            figures.total.whole_bytes += whole_bytes;
            figures.total.view_bytes += view_bytes;
        }
        if output.is_json() {
            return output.json(&figures);
        }
        writeln!(output, "{:<24}{:>12}{:>12}{:>8}", "view", "whole bytes", "view bytes", "share")?;
        let rows = EXPERIMENTS.map(|(experiment, name)| (name, figures.experiments[&experiment]));
        for (name, Bytes { whole_bytes, view_bytes }) in
            rows.into_iter().chain([("all", figures.total)])
        {
            let percent = 100.0 * view_bytes as f64 / whole_bytes as f64;
            writeln!(output, "{name:<24}{whole_bytes:>12}{view_bytes:>12}{percent:>7.1}%")?;
        }
        Ok(())
    }
}

/// A workload, and the way in which a view covers a share of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Experiment {
    /// Every integer of 1,000 arrays of 160 is written. The view has some of the arrays.
    Blocks,
    /// The same, and the view has a slice of each.
    Slices,
    /// Each of 50 doubly linked lists of 1,000 grows by 100. The view follows some from their heads.
    Lists,
}

impl Experiment {
    /// The bytes that a reader is sent, with a view of that `coverage` or with none.
    fn run(self, coverage: Option<f64>, seed: u64) -> u64 {
        let mut run = Run::new(seed);
        let write = |run: &mut Run, is_first| match self {
            Self::Blocks | Self::Slices => run.write_blocks(),
            Self::Lists if is_first => run.grow_lists(0, LIST_LENGTH),
            Self::Lists => run.grow_lists(LIST_LENGTH, LIST_LENGTH + APPENDED),
        };
        write(&mut run, true);
        let views = coverage.map(|coverage| self.views(coverage));
        run.subscribe(match &views {
            Some(views) => views.iter().map(Selector::from).collect(),
            None => vec!["**".parse().expect("a selector")],
        });
        let before = run.network.traffic(run.home).bytes_sent;
        write(&mut run, false);
        run.settle();
        run.check(
            views.unwrap_or_else(|| run.written.keys().cloned().map(ItemView::from).collect()),
        );
        run.network.traffic(run.home).bytes_sent - before
    }

    fn views(self, coverage: f64) -> Vec<ItemView> {
        let share = |all: usize| ((all as f64 * coverage).round() as usize).max(1);
        let (count, view) = match self {
            Self::Blocks => (share(BLOCKS), String::new()),
            Self::Slices => (BLOCKS, format!("/0:{}", share(BLOCK_INTEGERS))),
            Self::Lists => (share(LISTS), format!("follow={}", LIST_LENGTH + APPENDED)),
        };
        let item = |at| if self == Self::Lists { node(at, 0) } else { block(at) };
        (0..count).map(|at| ItemView::new(item(at), view.parse().expect("a view"))).collect()
    }
}

fn block(index: usize) -> ItemName {
    format!("blocks/{index}").parse().expect("a name")
}

/// The head is node 0.
fn node(list: usize, index: usize) -> ItemName {
    format!("lists/{list}/{index}").parse().expect("a name")
}

struct Run {
    network: Network,
    home: HostId,
    rng: Xoshiro256PlusPlus,
    written: BTreeMap<ItemName, Value>,
    /// The reader's last event of each item that it is carried.
    shown: BTreeMap<ItemName, Event>,
}

impl Run {
    fn new(seed: u64) -> Self {
        let latency = Latency::uniform(Duration::from_millis(1));
        let conditions = Conditions { latency, jitter: Duration::ZERO, costs: Costs::default() };
        let mut network = Network::new(conditions, seed);
        let home = network.add_host(0);
        network.start_home(home, TREE, Config::default());
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { network, home, rng, written: BTreeMap::new(), shown: BTreeMap::new() }
    }

    fn subscribe(&mut self, selectors: Vec<Selector>) {
        let (reader, home) = (self.network.add_host(0), self.home.contact());
        self.network.start(reader, Config::default());
        self.network.act(reader, |peer, now| {
            peer.know(TREE, Some(home.clone()), home.addresses.to_vec());
            peer.subscribe(now, SubscriptionId(0), TREE, selectors, Tolerance::default());
        });
        self.settle();
    }

    fn settle(&mut self) {
        let until = self.network.now() + Duration::from_secs(1);
        while let Some(delivery) = self.network.next(until) {
            for event in delivery.events {
                if let Event::Value { item, .. } = &event {
                    self.shown.insert(item.clone(), event);
                }
            }
        }
    }

    /// Makes some writes together, as a writer does that releases its lock.
    fn write(&mut self, writes: Vec<(ItemName, serde_json::Value)>) {
        self.network.act(self.home, |peer, now| {
            for (item, json) in writes {
                let value = Value::from_serialize(&json).expect("it is JSON");
                self.written.insert(item.clone(), value.clone());
                peer.write(now, item, Write::Set(value, None)).expect("the home has room");
            }
        });
    }

    fn integers(&mut self, count: usize) -> Vec<i32> {
        (0..count).map(|_| self.rng.random()).collect()
    }

    fn write_blocks(&mut self) {
        let blocks = (0..BLOCKS).map(|at| (block(at), json!(self.integers(BLOCK_INTEGERS))));
        let blocks = blocks.collect();
        self.write(blocks);
    }

    /// Takes every list from one length to another.
    fn grow_lists(&mut self, from: usize, to: usize) {
        for list in 0..LISTS {
            let link = |index: usize| json!({ "$link": node(list, index) });
            let mut last = match self.written.get(&node(list, from)) {
                Some(value) => value.deserialize().expect("it is JSON"),
                None => json!({}),
            };
            let mut writes = Vec::new();
            for index in from..to {
                last["next"] = link(index + 1);
                let added =
                    json!({ "previous": link(index), "data": self.integers(NODE_INTEGERS) });
                writes.push((node(list, index), std::mem::replace(&mut last, added)));
            }
            writes.push((node(list, to), last));
            self.write(writes);
        }
    }

    /// A figure for a reader that ends with wrong copies would mean nothing.
    fn check(&self, views: Vec<ItemView>) {
        let (mut viewer, mut copies) = (Viewer::default(), BTreeMap::new());
        for event in self.shown.values() {
            if let (Event::Value { item, sample }, _) = viewer.present(event.clone()) {
                copies.insert(item, sample.value);
            }
        }
        for wanted in views {
            let (item, view) = (wanted.item(), wanted.view().cloned().unwrap_or_default());
            let mut truth = view.of(&self.written[item]);
            if let (Some(start), depth @ 1..) = (&truth, view.depth()) {
                let bundle =
                    Bundle::gather((item, start), depth, |it| self.written.get(it).cloned());
                truth = take_in(&bundle.value).ok();
            }
            assert!(truth.is_some() && copies.get(item) == truth.as_ref(), "{wanted} is wrong");
        }
    }
}

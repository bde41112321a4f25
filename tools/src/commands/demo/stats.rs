//! Tracks who feeds whom, what each subscriber holds, and how that compares with the feed.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use driftless::{Event, PeerId, Tolerance, Value};
use hdrhistogram::Histogram;
use serde::Serialize;

use super::{
    audit::{Audit, Write},
    network::ITEM,
    quotes::{QuoteFrame, Quotes},
};

/// How many frames' prices are remembered for the chart.
const HISTORY: usize = 44;

/// What the home is called where a peer names its parent.
pub(super) const HOME: &str = "home";

struct Peer {
    name: &'static str,
    id: PeerId,
    tolerance: Tolerance,
    parent: Option<&'static str>,
    state: State,
    audit: Audit,
}

pub(super) struct Stats {
    pub quotes: Quotes,
    home: PeerId,
    truth: Value,
    history: VecDeque<f64>,
    writes: u64,
    peers: Vec<Peer>,
    stale_events: u64,
    latency_micros: Histogram<u64>,
    departure: Option<Departure>,
    /// When the relay began to leave, until its children have other parents.
    repairing_since: Option<Instant>,
}

impl Stats {
    pub fn new(home: PeerId, truth: Value, quotes: Quotes) -> Self {
        Self {
            quotes,
            home,
            truth,
            history: VecDeque::new(),
            writes: 0,
            peers: Vec::new(),
            stale_events: 0,
            latency_micros: Histogram::new(3).expect("three digits are allowed"),
            departure: None,
            repairing_since: None,
        }
    }

    /// Adds a live subscriber, whose index is the number of those before it. It has no parent yet.
    pub fn add(&mut self, name: &'static str, id: PeerId, tolerance: Tolerance, copy: Value) {
        let audit = Audit::new(tolerance, copy);
        self.peers.push(Peer { name, id, tolerance, parent: None, state: State::Live, audit });
    }

    fn name_of(&self, id: &PeerId) -> Option<&'static str> {
        let peer = self.peers.iter().find(|peer| peer.id == *id);
        peer.map(|peer| peer.name).or((*id == self.home).then_some(HOME))
    }

    fn children(&self, parent: &'static str) -> impl Iterator<Item = &'static str> {
        self.peers.iter().filter(move |peer| peer.parent == Some(parent)).map(|peer| peer.name)
    }

    pub fn written(&mut self, write: Write) {
        self.writes += 1;
        for peer in self.peers.iter_mut().filter(|peer| peer.state != State::Left) {
            peer.audit.written(write.clone());
        }
        self.truth = write.value;
    }

    pub fn observe(&mut self, index: usize, event: Event) {
        let peer = &mut self.peers[index];
        if peer.state == State::Stale {
            peer.audit.waive_unseen();
        }
        match event {
            Event::Value(update) => {
                let latency = update.received.duration_since(update.time).unwrap_or_default();
                self.latency_micros += latency.as_micros() as u64;
                peer.audit.received(Write { version: update.version, value: update.value });
            }
            Event::Live { parent, .. } => {
                if peer.state == State::Stale {
                    peer.state = State::Live;
                }
                self.peers[index].parent = self.name_of(&parent);
                self.note_repair();
            }
            Event::Stale { .. } => {
                self.stale_events += 1;
                if peer.state == State::Live {
                    peer.state = State::Stale;
                }
            }
            _ => {}
        }
    }

    /// Picks the relay that will leave: the loosest of those that the home feeds.
    pub fn announce_departure(&mut self) -> Option<usize> {
        let is_top_relay =
            |peer: &Peer| peer.parent == Some(HOME) && self.children(peer.name).next().is_some();
        let index = self.peers.iter().rposition(is_top_relay)?;
        let name = self.peers[index].name;
        let children = self.children(name).collect();
        self.departure = Some(Departure { name, children, healed_ms: None });
        Some(index)
    }

    pub fn leaving(&mut self, index: usize) {
        self.peers[index].state = State::Leaving;
        self.repairing_since = Some(Instant::now());
        self.note_repair();
    }

    pub fn left(&mut self, index: usize) {
        (self.peers[index].state, self.peers[index].parent) = (State::Left, None);
    }

    fn note_repair(&mut self) {
        if let Some(departure) = &mut self.departure
            && self.peers.iter().all(|peer| peer.parent != Some(departure.name))
            && let Some(since) = self.repairing_since.take()
        {
            departure.healed_ms = Some(since.elapsed().as_micros() as f64 / 1e3);
        }
    }

    /// Whether no live subscriber is waiting for an update.
    pub fn is_delivered(&self) -> bool {
        self.quotes.is_delivered()
            && !self.peers.iter().any(|peer| peer.state == State::Live && peer.audit.is_owed())
    }

    /// Whether no update is awaited and the tree is not changing.
    pub fn is_at_rest(&self) -> bool {
        let is_settled = |peer: &Peer| matches!(peer.state, State::Live | State::Left);
        self.is_delivered() && self.repairing_since.is_none() && self.peers.iter().all(is_settled)
    }

    /// Counts whatever live subscribers are still owed as never sent.
    pub fn close(&mut self) {
        let live = self.peers.iter_mut().filter(|peer| peer.state == State::Live);
        live.for_each(|peer| peer.audit.close());
        self.quotes.close();
    }

    pub fn frame(&mut self, elapsed: Duration, duration: Duration) -> Frame {
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back(price(&self.truth));
        Frame {
            elapsed_s: elapsed.as_millis() as f64 / 1e3,
            duration_s: duration.as_secs_f64(),
            item: ITEM,
            value: price(&self.truth),
            history: self.history.iter().copied().collect(),
            totals: self.totals(),
            departure: self.departure.clone(),
            peers: self.peers.iter().map(|peer| peer.against(&self.truth)).collect(),
            quotes: self.quotes.frame(),
        }
    }

    fn totals(&self) -> Totals {
        let sum = |count: fn(&Audit) -> u64| self.peers.iter().map(|peer| count(&peer.audit)).sum();
        let (updates, unfiltered_updates) = (sum(|audit| audit.updates), sum(|audit| audit.writes));
        let [p50, p99, max] = [0.5, 0.99, 1.0]
            .map(|quantile| self.latency_micros.value_at_quantile(quantile) as f64 / 1e3);
        Totals {
            writes: self.writes,
            updates,
            unfiltered_updates,
            saved: saved(updates, unfiltered_updates),
            violations: sum(|audit| audit.violations) + self.quotes.violations(),
            stale_events: self.stale_events,
            latency_ms: Latency { p50, p99, max },
        }
    }
}

impl Peer {
    fn against(&self, truth: &Value) -> PeerRow {
        let Audit { bounds, copy, writes, updates, violations, .. } = &self.audit;
        let distance = bounds.distance.expect("each tolerance of the price is a distance");
        let cents = ((price(copy) - price(truth)) * 100.0).round();
        PeerRow {
            name: self.name,
            peer: self.id.to_string(),
            parent: self.parent,
            state: self.state,
            tolerance: self.tolerance,
            value: price(copy),
            error: cents / 100.0,
            limit: distance.around(price(copy)),
            within: distance.covers(copy, truth),
            updates: *updates,
            saved: saved(*updates, *writes),
            violations: *violations,
        }
    }
}

fn price(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

pub(super) fn saved(updates: u64, writes: u64) -> f64 {
    writes.saturating_sub(updates) as f64 / writes.max(1) as f64
}

/// The demo at one moment, as plain data: what is drawn, and what `--json` prints.
#[derive(Serialize)]
pub(super) struct Frame {
    pub elapsed_s: f64,
    pub duration_s: f64,
    pub item: &'static str,
    /// The truth.
    pub value: f64,
    /// The truth at this frame and at the last few before it, oldest first.
    #[serde(skip)]
    pub history: Vec<f64>,
    #[serde(flatten)]
    pub totals: Totals,
    pub departure: Option<Departure>,
    pub peers: Vec<PeerRow>,
    pub quotes: QuoteFrame,
}

#[derive(Serialize)]
pub(super) struct Totals {
    pub writes: u64,
    /// Updates that subscribers were sent for themselves, and how many if each got every write.
    pub updates: u64,
    pub unfiltered_updates: u64,
    pub saved: f64,
    /// Of the price and of the quote. All the other totals are of the price alone.
    pub violations: u64,
    /// How many times a subscriber was told that the promise is off.
    pub stale_events: u64,
    /// From the feed to a subscriber.
    pub latency_ms: Latency,
}

#[derive(Serialize)]
pub(super) struct Latency {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Serialize)]
pub(super) struct PeerRow {
    pub name: &'static str,
    pub peer: String,
    pub parent: Option<&'static str>,
    pub state: State,
    pub tolerance: Tolerance,
    pub value: f64,
    /// The copy less the truth, and the most that this may be either way.
    pub error: f64,
    pub limit: f64,
    pub within: bool,
    pub updates: u64,
    pub saved: f64,
    pub violations: u64,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum State {
    Live,
    Stale,
    Leaving,
    Left,
}

/// A relay's leaving, from when it is announced.
#[derive(Clone, Serialize)]
pub(super) struct Departure {
    pub name: &'static str,
    pub children: Vec<&'static str>,
    /// How long it took all of them to find other parents, once they have.
    pub healed_ms: Option<f64>,
}

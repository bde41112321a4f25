//! Tracks who feeds whom, what each subscriber holds, and how that compares with the feed.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use driftless::{Event, PeerId, Tolerance, Value};
use driftless_overlay::model::Bounds;
use hdrhistogram::Histogram;

use super::{
    audit::{Audit, Write},
    frame::{self, Departure, Frame, HOME, Latency, State, Totals},
    network::{ITEM, Subscriber},
};

/// How many frames' prices are remembered for the chart.
const HISTORY: usize = 44;

struct Peer {
    name: &'static str,
    id: PeerId,
    tolerance: Tolerance,
    parent: Option<&'static str>,
    state: State,
    audit: Audit,
}

pub(super) struct Stats {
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
    pub fn new(home: PeerId, truth: Value) -> Self {
        Self {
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

    /// Adds a live subscriber, whose index is the number of those before it.
    pub fn add(&mut self, subscriber: &Subscriber) {
        let Subscriber { name, tolerance, .. } = *subscriber;
        let distance = Bounds::from(tolerance).distance.expect("each tolerance here is a distance");
        self.peers.push(Peer {
            name,
            id: subscriber.client.peer_id().clone(),
            tolerance,
            parent: self.name_of(&subscriber.first_parent),
            state: State::Live,
            audit: Audit::new(distance, subscriber.first_value.clone()),
        });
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
                self.peers[index].parent = self.name_of(&parent);
                self.change_state(index, State::Stale, State::Live);
                self.note_repair();
            }
            Event::Stale { .. } => {
                self.stale_events += 1;
                self.change_state(index, State::Live, State::Stale);
            }
            _ => {}
        }
    }

    fn change_state(&mut self, index: usize, from: State, to: State) {
        if self.peers[index].state == from {
            self.peers[index].state = to;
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
        let Some(mut departure) = self.departure.take() else { return };
        let is_repaired = self.children(departure.name).next().is_none();
        if let Some(since) = self.repairing_since.take_if(|_| is_repaired) {
            departure.healed_ms = Some(since.elapsed().as_micros() as f64 / 1e3);
        }
        self.departure = Some(departure);
    }

    /// Whether no live subscriber is waiting for an update.
    pub fn is_delivered(&self) -> bool {
        !self.peers.iter().any(|peer| peer.state == State::Live && peer.audit.is_owed())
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
            violations: sum(|audit| audit.violations),
            stale_events: self.stale_events,
            latency_ms: Latency { p50, p99, max },
        }
    }
}

impl Peer {
    fn against(&self, truth: &Value) -> frame::Peer {
        let Audit { distance, copy, writes, updates, violations, .. } = &self.audit;
        let cents = ((price(copy) - price(truth)) * 100.0).round();
        frame::Peer {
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

fn saved(updates: u64, writes: u64) -> f64 {
    writes.saturating_sub(updates) as f64 / writes.max(1) as f64
}

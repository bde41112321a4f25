//! The demo at one moment, as plain data: what is drawn, and what `--json` prints.

use driftless::Tolerance;
use serde::Serialize;

/// What the home is called where a peer names its parent.
pub(super) const HOME: &str = "home";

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
    pub peers: Vec<Peer>,
}

#[derive(Serialize)]
pub(super) struct Totals {
    pub writes: u64,
    /// Updates that subscribers were sent for themselves, and how many if each got every write.
    pub updates: u64,
    pub unfiltered_updates: u64,
    pub saved: f64,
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
pub(super) struct Peer {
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

//! The bytes that one subscriber receives for a feed, in a fast replay and at the feed's own speed.
//!
//! A day cannot be waited for, so its figure follows from two subscribers that are watched over
//! the same stretch of real time. One is sent nothing, and gives the cost of a second. The other is
//! sent the feed's opening at real speed, and what it receives beyond the first is the cost of its
//! updates. The fast replay says how many updates the whole feed has.

use std::{fmt, time::Duration};

use anyhow::{Result, ensure};
use serde::Serialize;
use tokio::{
    time::{Instant, sleep_until},
    try_join,
};

use crate::{
    feed::{Feed, FeedArg, QUOTES, TRADES},
    recorder::{Recorder, Recording},
    report::table,
    systems::{Driftless, Nats, Payload, Quote, System},
    wait::settled,
};

const PRICE_TOLERANCE: &str = "0.05";
const QUOTE_TOLERANCE: &str = "bid=0.05,ask=0.05,*=any";

/// Long enough for every periodic message but NATS's ping, which is six bytes each minute or two.
const STRETCH: Duration = Duration::from_secs(20);

#[derive(Serialize)]
pub struct Bytes {
    feed: String,
    rows: usize,
    span_s: f64,
    tolerance: &'static str,
    driftless: Received,
    nats: Received,
}

#[derive(Serialize)]
struct Received {
    updates: usize,
    /// All the bytes of a fast replay, the handshake included.
    fast_replay: u64,
    handshake: u64,
    per_idle_s: f64,
    per_update: f64,
    /// `handshake + per_idle_s × span_s + per_update × updates`
    real_speed: f64,
}

/// What is replayed.
pub enum Workload {
    Prices(Feed),
    Quotes(Feed<Quote>),
}

impl Workload {
    pub fn load(feed: &FeedArg, records: bool) -> Result<Self> {
        if records {
            feed.load(&QUOTES).map(Self::Quotes)
        } else {
            feed.load(&TRADES).map(Self::Prices)
        }
    }

    pub async fn measure(&self) -> Result<Bytes> {
        match self {
            Self::Prices(feed) => measure(feed, PRICE_TOLERANCE).await,
            Self::Quotes(feed) => measure(feed, QUOTE_TOLERANCE).await,
        }
    }
}

async fn measure<V: Payload>(feed: &Feed<V>, tolerance: &'static str) -> Result<Bytes> {
    eprintln!("counting bytes");
    let (driftless, nats) =
        try_join!(received::<Driftless, V>(feed, tolerance), received::<Nats, V>(feed, tolerance))?;
    let (rows, span_s) = (feed.rows.len(), feed.span().as_secs_f64());
    Ok(Bytes { feed: feed.origin.clone(), rows, span_s, tolerance, driftless, nats })
}

async fn received<S: System, V: Payload>(feed: &Feed<V>, tolerance: &str) -> Result<Received> {
    let opening = feed.opening(STRETCH);
    let (idle, paced) =
        try_join!(watch::<S, V>(None, tolerance), watch::<S, V>(Some(&opening), tolerance))?;
    let fast = watch_fast_replay::<S, V>(feed, tolerance).await?;
    ensure!(!paced.arrivals.is_empty(), "{} delivered nothing", S::NAME);
    let per_idle_s = idle.bytes as f64 / STRETCH.as_secs_f64();
    let per_update = paced.bytes.saturating_sub(idle.bytes) as f64 / paced.arrivals.len() as f64;
    let (handshake, updates) = (idle.handshake, fast.arrivals.len());
    let real_speed =
        handshake as f64 + per_idle_s * feed.span().as_secs_f64() + per_update * updates as f64;
    let fast_replay = fast.handshake + fast.bytes;
    Ok(Received { updates, fast_replay, handshake, per_idle_s, per_update, real_speed })
}

/// Records a subscriber for the stretch, while `feed`, if there is one, is replayed at real speed.
async fn watch<S: System, V: Payload>(
    feed: Option<&Feed<V>>,
    tolerance: &str,
) -> Result<Recording> {
    let hub = S::hub().await?;
    let recorder = Recorder::start_for::<S, V>(&hub, tolerance).await?;
    let end = Instant::now() + STRETCH;
    if let Some(feed) = feed {
        feed.replay(&mut S::publisher(hub.address, &feed.symbols).await?, 1.0).await?;
    }
    sleep_until(end).await;
    recorder.finish()
}

async fn watch_fast_replay<S: System, V: Payload>(
    feed: &Feed<V>,
    tolerance: &str,
) -> Result<Recording> {
    let hub = S::hub().await?;
    let recorder = Recorder::start_for::<S, V>(&hub, tolerance).await?;
    let mut publisher = S::publisher(hub.address, &feed.symbols).await?;
    feed.replay(&mut publisher, f64::INFINITY).await?;
    settled(feed.rows.len() as u64, || recorder.updates()).await;
    recorder.finish()
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { feed, rows, span_s, tolerance, driftless, nats } = self;
        write!(f, "bytes to one subscriber at {tolerance}: ")?;
        writeln!(f, "{feed}, {rows} rows in {span_s:.0} s\n")?;
        let rows = [(Driftless::NAME, driftless), (Nats::NAME, nats)].map(|(name, it)| {
            let Received { updates, fast_replay, handshake, per_idle_s, per_update, real_speed } = it;
            format!("{name} | {updates} | {fast_replay} | {handshake} | {per_idle_s:.1} | {per_update:.1} | {real_speed:.0}")
        });
        let headings = "| updates | fast replay | handshake | per idle s | per update | real speed";
        table(f, headings, rows)?;
        let fast = nats.fast_replay as f64 / driftless.fast_replay as f64;
        let real = nats.real_speed / driftless.real_speed;
        writeln!(f, "against nats: {fast:.0}× fewer in a fast replay, {real:.1}× at real speed")
    }
}

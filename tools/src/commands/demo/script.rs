//! Runs the demo: paces the feed, has a relay leave part-way, and chooses when to take a frame.
//!
//! A frame compares copies with the truth, which is fair only when no update is on its way. So the
//! feed pauses until those in flight have arrived, usually for a millisecond or so. One that has not
//! come within the delay that the promise allows is missing, and is drawn as such.

use std::time::Duration;

use driftless::{Client, Event, Node, Subscription, Value};
use futures::{
    StreamExt,
    stream::{self, BoxStream, SelectAll},
};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, timeout_at};

use super::{
    network::{FANOUT, Feed, ITEM, QUOTE_ITEM, QUOTE_TOLERANCES, SUBSCRIBERS},
    quotes::Quotes,
    screen::Screen,
    stats::{Frame, Stats},
};
use crate::failure::{Failure, Result};

const WRITE_EVERY: Duration = Duration::from_millis(10);

/// By then a subscriber has had its update, or has been told that it is stale.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(4);

/// The relay leaves half-way, but nobody should have to wait longer than this to see it.
const LEAVES_BY: Duration = Duration::from_secs(8);

/// How long before it leaves the relay is pointed out, so that the viewer knows where to look.
const NOTICE: Duration = Duration::from_millis(2500);

/// A subscription, by its index among those of its item.
#[derive(Clone, Copy)]
enum Follower {
    Price(usize),
    Quote(usize),
}

/// An event of a subscription, or nothing when it has ended.
type IndexedEvent = (Follower, Option<driftless::Result<Event>>);

#[derive(Clone, Copy)]
enum Step {
    Announce,
    Leave(usize),
    Done,
}

pub(super) struct Script {
    prices: Feed,
    quotes: Feed,
    clients: Vec<Client>,
    events: SelectAll<BoxStream<'static, IndexedEvent>>,
    stats: Stats,
    step: Step,
    start: Instant,
    duration: Duration,
    /// Dropped last, or the feed would warn that it has lost its home.
    pub home: Node,
}

impl Script {
    /// Starts the peers on free loopback ports. Returns once every subscriber has the opening price
    /// and its place in the tree.
    pub async fn start(is_open: bool, duration: Duration) -> Result<Self> {
        let home = Node::builder().listen("127.0.0.1:0").ephemeral().fanout(FANOUT);
        let home = if is_open { home.open() } else { home }.start().await?;
        let connect = || Client::builder().join(&home.addresses()[0]).fanout(FANOUT).connect();
        let publisher = connect().await?;
        let (prices, opening_price) = Feed::of_prices(publisher.clone()).await?;
        let (quotes, opening_quote) = Feed::of_quotes(publisher).await?;
        let mut stats =
            Stats::new(home.peer_id().clone(), opening_price, Quotes::new(opening_quote));
        let (mut clients, mut events) = (Vec::new(), SelectAll::new());
        for (index, (name, tolerance)) in SUBSCRIBERS.into_iter().enumerate() {
            let (tolerance, client) = (tolerance.parse()?, connect().await?);
            let mut subscription = client.subscribe(ITEM, tolerance).await?;
            let (copy, live) = opening(&mut subscription).await?;
            stats.add(name, client.peer_id().clone(), tolerance, copy);
            stats.observe(index, live);
            clients.push(client);
            events.push(events_of(subscription, Follower::Price(index)));
        }
        for (index, tolerance) in QUOTE_TOLERANCES.into_iter().enumerate() {
            let tolerance = tolerance.parse()?;
            let mut subscription = clients[0].subscribe(QUOTE_ITEM, tolerance).await?;
            stats.quotes.add(tolerance, opening(&mut subscription).await?.0);
            events.push(events_of(subscription, Follower::Quote(index)));
        }
        let (step, start) = (Step::Announce, Instant::now());
        Ok(Self { prices, quotes, clients, events, stats, step, start, duration, home })
    }

    /// Runs until the time is up. It may be dropped at any point before that.
    pub async fn run(&mut self, screen: &mut Screen<'_>) -> Result {
        self.start = Instant::now();
        let (mut writes, mut frames) = (every(WRITE_EVERY), every(screen.period()));
        while self.start.elapsed() < self.duration {
            self.take_step();
            tokio::select! {
                Some(event) = self.events.next() => self.record(event)?,
                _ = writes.tick() => {
                    let (price, quote) = (self.prices.next_write(), self.quotes.next_write());
                    self.stats.written(price.clone());
                    self.prices.publish(price.value).await?;
                    self.stats.quotes.written(quote.clone());
                    self.quotes.publish(quote.value).await?;
                }
                _ = frames.tick() => {
                    self.record_until(Stats::is_delivered).await?;
                    screen.draw(&self.stats.frame(self.start.elapsed(), self.duration))?;
                }
            }
        }
        Ok(())
    }

    /// Lets the network come to rest, and takes the last frame.
    pub async fn finish(&mut self) -> Result<Frame> {
        let elapsed = self.start.elapsed();
        self.record_until(Stats::is_at_rest).await?;
        self.stats.close();
        Ok(self.stats.frame(elapsed, self.duration))
    }

    fn take_step(&mut self) {
        let time_left = (self.duration / 2).min(LEAVES_BY).saturating_sub(self.start.elapsed());
        match self.step {
            Step::Announce if time_left <= NOTICE => {
                self.step = self.stats.announce_departure().map_or(Step::Done, Step::Leave);
            }
            Step::Leave(index) if time_left.is_zero() => {
                self.stats.leaving(index);
                let client = self.clients[index].clone();
                tokio::spawn(async move { client.close().await });
                self.step = Step::Done;
            }
            _ => {}
        }
    }

    async fn record_until(&mut self, is_done: fn(&Stats) -> bool) -> Result {
        let deadline = Instant::now() + DELIVERY_TIMEOUT;
        while !is_done(&self.stats)
            && let Ok(Some(event)) = timeout_at(deadline, self.events.next()).await
        {
            self.record(event)?;
        }
        Ok(())
    }

    fn record(&mut self, event: IndexedEvent) -> Result {
        match event {
            (Follower::Price(index), Some(event)) => self.stats.observe(index, event?),
            (Follower::Price(index), None) => self.stats.left(index),
            (Follower::Quote(index), Some(event)) => self.stats.quotes.observe(index, event?),
            (Follower::Quote(_), None) => {}
        }
        Ok(())
    }
}

/// A new subscription's first value, and the event that says that it is live.
async fn opening(subscription: &mut Subscription) -> Result<(Value, Event)> {
    match (subscription.recv().await?, subscription.recv().await?) {
        (Event::Value(update), live @ Event::Live { .. }) => Ok((update.value, live)),
        first => Err(Failure::Other(format!("a subscription began with {first:?}"))),
    }
}

fn events_of(subscription: Subscription, follower: Follower) -> BoxStream<'static, IndexedEvent> {
    subscription.map(Some).chain(stream::iter([None])).map(move |event| (follower, event)).boxed()
}

/// Ticks that are missed, as when the process is suspended, are not made up in a burst.
fn every(period: Duration) -> Interval {
    let mut ticks = interval_at(Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    ticks
}

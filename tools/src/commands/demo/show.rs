//! Runs the demo: paces the feed, has a relay leave part-way, and chooses when to take a frame.
//!
//! A frame compares copies with the truth, which is fair only when no update is on its way. So the
//! feed pauses until those in flight have landed, usually for a millisecond or so. One that has not
//! come within the delay that the promise allows is missing, and is drawn as such.

use std::time::Duration;

use driftless::{Client, Event, Node};
use futures::{
    StreamExt,
    stream::{self, BoxStream, SelectAll},
};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, timeout_at};

use super::{
    board::Board,
    frame::Frame,
    network::{Feed, Network},
    screen::Screen,
};
use crate::failure::Result;

const WRITE_EVERY: Duration = Duration::from_millis(10);

/// By then a subscriber has had its update, or has been told that it is stale.
const LANDS_WITHIN: Duration = Duration::from_secs(4);

/// The relay leaves half-way, but nobody should have to wait longer than this to see it.
const LEAVES_BY: Duration = Duration::from_secs(8);

/// How long before that it is pointed out, so that the eye is in the right place.
const NOTICE: Duration = Duration::from_millis(2500);

/// An event of the subscriber with this index, or nothing when its subscription has ended.
type News = (usize, Option<driftless::Result<Event>>);

#[derive(Clone, Copy)]
enum Cue {
    Announce,
    Leave(usize),
    Done,
}

pub(super) struct Show {
    feed: Feed,
    clients: Vec<Client>,
    news: SelectAll<BoxStream<'static, News>>,
    board: Board,
    cue: Cue,
    start: Instant,
    duration: Duration,
    /// Dropped last, or the feed would warn that it has lost its home.
    _home: Node,
}

impl Show {
    pub fn new(network: Network, duration: Duration) -> Self {
        let Network { home, feed, opening_price, subscribers } = network;
        let mut board = Board::new(home.peer_id().clone(), opening_price);
        let (mut clients, mut news) = (Vec::new(), SelectAll::new());
        for (index, subscriber) in subscribers.into_iter().enumerate() {
            board.add(&subscriber);
            clients.push(subscriber.client);
            let events = subscriber.subscription.map(Some).chain(stream::iter([None]));
            news.push(events.map(move |event| (index, event)).boxed());
        }
        let (cue, start) = (Cue::Announce, Instant::now());
        Self { _home: home, feed, clients, news, board, cue, start, duration }
    }

    /// Plays until the time is up. It may be dropped at any point before that.
    pub async fn play(&mut self, screen: &mut Screen<'_>) -> Result {
        let (mut writes, mut frames) = (every(WRITE_EVERY), every(screen.period()));
        while self.start.elapsed() < self.duration {
            self.take_cue();
            tokio::select! {
                Some(news) = self.news.next() => self.hear(news)?,
                _ = writes.tick() => {
                    let write = self.feed.next_write();
                    self.board.written(write.clone());
                    self.feed.publish(write.value).await?;
                }
                _ = frames.tick() => {
                    self.listen_until(Board::has_landed).await?;
                    screen.draw(&self.board.frame(self.start.elapsed(), self.duration))?;
                }
            }
        }
        Ok(())
    }

    /// Lets the network come to rest, and takes the last frame.
    pub async fn finish(&mut self) -> Result<Frame> {
        let elapsed = self.start.elapsed();
        self.listen_until(Board::is_at_rest).await?;
        self.board.close();
        Ok(self.board.frame(elapsed, self.duration))
    }

    fn take_cue(&mut self) {
        let time_left = (self.duration / 2).min(LEAVES_BY).saturating_sub(self.start.elapsed());
        match self.cue {
            Cue::Announce if time_left <= NOTICE => {
                self.cue = self.board.announce_departure().map_or(Cue::Done, Cue::Leave);
            }
            Cue::Leave(index) if time_left.is_zero() => {
                self.board.leaving(index);
                let client = self.clients[index].clone();
                tokio::spawn(async move { client.close().await });
                self.cue = Cue::Done;
            }
            _ => {}
        }
    }

    async fn listen_until(&mut self, is_done: fn(&Board) -> bool) -> Result {
        let deadline = Instant::now() + LANDS_WITHIN;
        while !is_done(&self.board)
            && let Ok(Some(news)) = timeout_at(deadline, self.news.next()).await
        {
            self.hear(news)?;
        }
        Ok(())
    }

    fn hear(&mut self, (index, event): News) -> Result {
        match event {
            Some(event) => self.board.heard(index, event?),
            None => self.board.left(index),
        }
        Ok(())
    }
}

/// Ticks that are missed, as when the process is suspended, are not made up in a burst.
fn every(period: Duration) -> Interval {
    let mut ticks = interval_at(Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    ticks
}

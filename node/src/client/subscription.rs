//! A subscriber's end of its events.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
    time::SystemTime,
    vec,
};

use driftless_overlay::{
    peer::{ReadAck, SubscriptionId},
    tree::{self, Viewer},
};
use tokio::sync::mpsc;

use super::event::translate;
use crate::{
    Arg, Error, Event, Result, Selector, Tolerance, Update,
    arg::parsed,
    runtime::{Command, Delivery, Handle},
};

/// The events of some items, within a tolerance. Also a [`Stream`](futures::Stream) of them.
///
/// Reading slowly delays nobody else. Events wait in a backlog, and past that the subscription
/// goes stale, skips to the newest values and is live again. Dropping it unsubscribes.
pub struct Subscription {
    id: SubscriptionId,
    driver: Handle,
    deliveries: mpsc::UnboundedReceiver<Delivery>,
    events: vec::IntoIter<tree::Event>,
    received: SystemTime,
    ack: Option<ReadAck>,
    /// There is none until a selector has a view, so that other subscribers pay nothing.
    viewer: Option<Viewer>,
}

impl Subscription {
    pub(super) fn start(
        id: SubscriptionId,
        selectors: Vec<Selector>,
        tolerance: Tolerance,
        driver: Handle,
    ) -> Result<Self> {
        let (subscriber, deliveries) = mpsc::unbounded_channel();
        let viewer = viewer_for(&selectors);
        driver.send(Command::Subscribe(id, selectors, tolerance.into(), subscriber))?;
        let (events, received) = (vec::IntoIter::default(), SystemTime::UNIX_EPOCH);
        Ok(Self { id, driver, deliveries, events, received, ack: None, viewer })
    }

    /// Waits for the next event. Nothing is lost if the future is dropped.
    ///
    /// An error is final: [`Error::NoRoom`] or [`Error::Refused`] if the tree cannot take the
    /// subscription, [`Error::ViewTooLarge`], and [`Error::Closed`] after those or once the client is closed.
    #[inline]
    pub async fn recv(&mut self) -> Result<Event> {
        loop {
            if let Some(event) = self.next_delivered() {
                return event;
            }
            let delivery = self.deliveries.recv().await.ok_or(Error::Closed)?;
            self.begin(delivery);
        }
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Result<Option<Event>> {
        loop {
            if let Some(event) = self.next_delivered() {
                return event.map(Some);
            }
            match self.deliveries.try_recv() {
                Ok(delivery) => self.begin(delivery),
                Err(mpsc::error::TryRecvError::Empty) => return Ok(None),
                Err(mpsc::error::TryRecvError::Disconnected) => return Err(Error::Closed),
            }
        }
    }

    /// Changes the tolerance. The old one holds until the new one does, which [`Event::Live`] marks.
    pub fn set_tolerance(&self, tolerance: impl Arg<Tolerance>) -> Result<()> {
        self.driver.send(Command::Retune(self.id, Box::new(parsed(tolerance)?)))
    }

    /// Changes what is subscribed to, views included. The old selectors hold until the new ones do,
    /// which [`Event::Live`] marks. Whatever is in both goes on without a gap or a repeat.
    pub fn set_selectors(
        &mut self,
        selectors: impl IntoIterator<Item = impl Arg<Selector>>,
    ) -> Result<()> {
        let selectors: Vec<_> = selectors.into_iter().map(parsed).collect::<Result<_, _>>()?;
        self.viewer = self.viewer.take().or_else(|| viewer_for(&selectors));
        self.driver.send(Command::Reselect(self.id, selectors))
    }

    fn begin(&mut self, delivery: Delivery) {
        self.events = delivery.events.into_iter();
        (self.received, self.ack) = (delivery.received, delivery.ack);
    }

    #[inline(always)]
    fn next_delivered(&mut self) -> Option<Result<Event>> {
        let Some(event) = self.events.next() else {
            if let Some(ack) = self.ack.take() {
                self.driver.send(Command::Consumed(ack)).ok();
            }
            return None;
        };
        Some(match event {
            tree::Event::Value { item, sample } if self.viewer.is_none() => {
                Ok(Event::Value(Update::new(item, sample, self.received)))
            }
            other => self.present(other),
        })
    }

    /// Out of line, so that a plain value is moved only once.
    #[inline(never)]
    fn present(&mut self, event: tree::Event) -> Result<Event> {
        let (event, view) = match &mut self.viewer {
            Some(viewer) => viewer.present(event),
            None => (event, None),
        };
        if let tree::Event::Refused(_) = event {
            self.end();
        }
        translate(event, view, self.received)
    }

    #[cold]
    fn end(&mut self) {
        (self.events, self.deliveries) = (vec::IntoIter::default(), mpsc::unbounded_channel().1);
        self.driver.send(Command::Unsubscribe(self.id)).ok();
    }
}

fn viewer_for(selectors: &[Selector]) -> Option<Viewer> {
    selectors.iter().any(|selector| selector.view().is_some()).then(Viewer::default)
}

impl futures::Stream for Subscription {
    type Item = Result<Event>;

    #[inline]
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(event) = self.next_delivered() {
                return Poll::Ready(Some(event));
            }
            let Some(delivery) = ready!(self.deliveries.poll_recv(cx)) else {
                return Poll::Ready(None);
            };
            self.begin(delivery);
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.driver.send(Command::Unsubscribe(self.id)).ok();
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("id", &self.id.0).finish_non_exhaustive()
    }
}

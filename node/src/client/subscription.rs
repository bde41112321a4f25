//! A subscriber's end of its events.

use std::{
    fmt,
    ops::Range,
    pin::Pin,
    task::{Context, Poll, ready},
    time::SystemTime,
    vec,
};

use driftless_overlay::{
    client::Watchlist,
    peer::{ReadAck, SubscriptionId},
    time::Instant,
    tree::{self, Viewer},
};
use tokio::sync::mpsc;

use super::{
    event::translate,
    warning::{FieldCheck, WarningLog},
};
use crate::{
    Arg, Client, Error, Event, Result, Selector, Tolerance, Update, Warning,
    arg::parsed,
    runtime::{Command, Delivery, Handle, Subscriber},
};

/// The events of some items, within a tolerance. Also a [`Stream`](futures::Stream) of them.
///
/// Reading slowly delays nobody else. Events wait in a backlog, and past that the subscription
/// goes stale, skips to the newest values and is live again. Dropping it unsubscribes.
pub struct Subscription {
    /// The number of each section of its watchlist.
    ids: Range<u64>,
    driver: Handle,
    deliveries: mpsc::UnboundedReceiver<(SubscriptionId, Delivery)>,
    events: vec::IntoIter<tree::Event>,
    /// A warning that follows `events`, and the rest of their delivery.
    warning: Option<(Warning, Vec<tree::Event>)>,
    received: SystemTime,
    ack: Option<ReadAck>,
    fresh_until: Instant,
    /// There is none until a selector has a view, so that other subscribers pay nothing.
    viewer: Option<Viewer>,
    /// Likewise there is none for just one section.
    watchlist: Option<Box<Watchlist>>,
    /// The check of each section's fields.
    checks: Vec<FieldCheck>,
    log: WarningLog,
}

impl Subscription {
    pub(super) async fn start(
        client: &Client,
        watchlist: Watchlist,
        wants_freshness: bool,
    ) -> Result<Self> {
        let ids = client.prepare_subscriptions(watchlist.sections().len() as u64).await?;
        let (channel, deliveries) = mpsc::unbounded_channel();
        let (subscriber, driver) = (Subscriber { channel, wants_freshness }, &client.0.driver);
        for (id, (selectors, tolerance)) in
            ids.clone().map(SubscriptionId).zip(watchlist.sections())
        {
            driver.send(Command::Subscribe(
                id,
                selectors.to_vec(),
                Box::new(*tolerance),
                subscriber.clone(),
            ))?;
        }
        let viewer = watchlist.sections().find_map(|(selectors, _)| viewer_for(selectors));
        let checks = Vec::from_iter(watchlist.sections().map(|(_, it)| FieldCheck::of(it)));
        Ok(Self {
            ids,
            driver: driver.clone(),
            deliveries,
            events: vec::IntoIter::default(),
            warning: None,
            received: SystemTime::UNIX_EPOCH,
            ack: None,
            fresh_until: Instant(0),
            viewer,
            watchlist: (checks.len() > 1).then(|| Box::new(watchlist)),
            checks,
            log: client.0.warnings.clone(),
        })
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
            self.receive().await?;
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
        self.driver.send(Command::Retune(self.only_id()?, Box::new(parsed(tolerance)?)))
    }

    /// Changes what is subscribed to, views included. The old selectors hold until the new ones do,
    /// which [`Event::Live`] marks. Whatever is in both goes on without a gap or a repeat.
    pub fn set_selectors(
        &mut self,
        selectors: impl IntoIterator<Item = impl Arg<Selector>>,
    ) -> Result<()> {
        let selectors: Vec<_> = selectors.into_iter().map(parsed).collect::<Result<_, _>>()?;
        self.viewer = self.viewer.take().or_else(|| viewer_for(&selectors));
        self.driver.send(Command::Reselect(self.only_id()?, selectors))
    }

    fn only_id(&self) -> Result<SubscriptionId> {
        match self.watchlist {
            None => Ok(SubscriptionId(self.ids.start)),
            Some(_) => Err(Error::Refused("a watchlist cannot be changed".to_owned())),
        }
    }

    /// If it is live after the events so far, it stays so until then. Only a mirror is told.
    pub(super) fn fresh_until(&self) -> Instant {
        self.fresh_until
    }

    /// Waits for the next delivery, once the events of the last have all been taken.
    #[inline]
    pub(super) async fn receive(&mut self) -> Result<()> {
        let delivery = self.deliveries.recv().await.ok_or(Error::Closed)?;
        self.begin(delivery);
        Ok(())
    }

    fn begin(&mut self, (id, delivery): (SubscriptionId, Delivery)) {
        let section = (id.0 - self.ids.start) as usize;
        let check = &mut self.checks[section];
        match delivery {
            Delivery::Events { mut events, received, ack } => {
                let warning = check.observe_events(&events);
                if let Some(watchlist) = &mut self.watchlist {
                    watchlist.filter(section, &mut events);
                    watchlist.take_conflict().inspect(|conflict| tracing::warn!("{conflict}"));
                }
                if let Some(warning) = warning {
                    self.log.note(&warning);
                    let live = events.iter().position(|it| matches!(it, tree::Event::Live { .. }));
                    self.warning = Some((warning, events.split_off(live.unwrap_or(events.len()))));
                }
                (self.events, self.received, self.ack) = (events.into_iter(), received, ack);
            }
            Delivery::Fresh(until) => {
                self.fresh_until =
                    self.watchlist.as_mut().map_or(until, |it| it.renew(section, until));
            }
            Delivery::Amended { fields, copies } => {
                *check = FieldCheck::new(fields);
                copies.iter().for_each(|(item, value)| check.observe_carried(item, value));
            }
        }
    }

    #[inline(always)]
    pub(super) fn next_delivered(&mut self) -> Option<Result<Event>> {
        let Some(event) = self.events.next() else {
            if let Some((warning, rest)) = self.warning.take() {
                self.events = rest.into_iter();
                return Some(Ok(Event::Warning(warning)));
            }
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
        self.warning = None;
        self.unsubscribe();
    }

    fn unsubscribe(&self) {
        for id in self.ids.clone().map(SubscriptionId) {
            self.driver.send(Command::Unsubscribe(id)).ok();
        }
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
        self.unsubscribe();
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("id", &self.ids.start).finish_non_exhaustive()
    }
}

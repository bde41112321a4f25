//! A subscription whose selectors span homes: one *part* in each home's tree, and one stream of events.
//!
//! It is live only while all its parts are. Their values pass as they come, since no item is in two.

use std::{
    collections::{BTreeMap, HashMap},
    time::SystemTime,
};

use driftless_overlay::{
    peer::{Peer, SubscriptionId},
    time::Now,
    tree::{Event, Refusal},
    wire::{HomeId, StaleCause},
};
use tokio::sync::mpsc;

use crate::{Selector, Tolerance};

/// The most subscriptions of one client.
pub(crate) const MAX_SUBSCRIPTIONS: usize = 16_384;

/// Events for one subscriber, and when they reached this process.
pub(crate) struct Batch {
    pub events: Vec<Event>,
    pub received: SystemTime,
    /// What to say is [consumed](super::Command::Consumed) once they are read. The machine sends
    /// only so much before it waits for that, which is what bounds a subscriber's queue.
    pub receipt: Option<SubscriptionId>,
}

struct Part {
    id: SubscriptionId,
    selectors: Vec<Selector>,
    /// Whether it is no longer needed, and ends when the rest are live.
    is_spare: bool,
    /// Whether it is live on the terms that it was last given.
    is_live: bool,
}

struct Span {
    selectors: Vec<Selector>,
    tolerance: Tolerance,
    subscriber: mpsc::UnboundedSender<Batch>,
    parts: BTreeMap<HomeId, Part>,
    /// What the subscriber was last told.
    is_live: bool,
}

#[derive(Default)]
pub(super) struct Spans {
    spans: BTreeMap<SubscriptionId, Span>,
    /// Each part's span and home.
    owners: HashMap<SubscriptionId, (SubscriptionId, HomeId)>,
    last_part: u64,
}

impl Spans {
    pub fn add(
        &mut self,
        id: SubscriptionId,
        (selectors, tolerance): (Vec<Selector>, Tolerance),
        subscriber: mpsc::UnboundedSender<Batch>,
        (peer, now): (&mut Peer, Now),
    ) {
        if self.spans.len() >= MAX_SUBSCRIPTIONS {
            let events = vec![Event::Refused(Refusal::Limit)];
            subscriber.send(Batch { events, received: now.wall.into(), receipt: None }).ok();
            return;
        }
        let span =
            Span { selectors, tolerance, subscriber, parts: BTreeMap::new(), is_live: false };
        self.spans.insert(id, span);
        self.divide(id, false, peer, now);
    }

    pub fn retune(&mut self, id: SubscriptionId, tolerance: Tolerance, peer: &mut Peer, now: Now) {
        let Some(span) = self.spans.get_mut(&id) else { return };
        span.tolerance = tolerance;
        for part in span.parts.values_mut() {
            part.is_live = false;
            peer.retune(now, part.id, tolerance);
        }
    }

    pub fn reselect(&mut self, id: SubscriptionId, to: Vec<Selector>, peer: &mut Peer, now: Now) {
        self.spans.entry(id).and_modify(|span| span.selectors = to);
        self.divide(id, true, peer, now);
    }

    pub fn remove(&mut self, id: SubscriptionId, peer: &mut Peer, now: Now) {
        for part in self.spans.remove(&id).into_iter().flat_map(|span| span.parts.into_values()) {
            self.owners.remove(&part.id);
            peer.unsubscribe(now, part.id);
        }
    }

    /// Follows a change of the directory. A new home may have been written to already.
    pub fn reroute(&mut self, peer: &mut Peer, now: Now) {
        for id in self.spans.keys().copied().collect::<Vec<_>>() {
            if self.divide(id, false, peer, now)
                && let Some(span) = self.spans.get_mut(&id).filter(|span| span.is_live)
            {
                span.is_live = false;
                let events = vec![Event::Stale(StaleCause::NewHome)];
                span.subscriber
                    .send(Batch { events, received: now.wall.into(), receipt: None })
                    .ok();
            }
        }
    }

    /// Gives each home its share of a span's selectors, and says whether any has more to show.
    fn divide(&mut self, id: SubscriptionId, owes_live: bool, peer: &mut Peer, now: Now) -> bool {
        let Some(span) = self.spans.get_mut(&id) else { return false };
        let mut shares = BTreeMap::<_, Vec<_>>::new();
        for selector in &span.selectors {
            let homes = peer.directory().homes_of(selector);
            homes
                .into_iter()
                .for_each(|home| shares.entry(home).or_default().push(selector.clone()));
        }
        // With no selectors at all, somebody must still say `Live`.
        if shares.is_empty() {
            shares.insert(HomeId::FOUNDER, Vec::new());
        }
        span.parts.iter_mut().for_each(|(home, part)| part.is_spare = !shares.contains_key(home));
        let mut has_changed = false;
        for (home, selectors) in shares {
            let part = match span.parts.get(&home) {
                Some(part) if part.selectors == selectors && !owes_live => continue,
                Some(part) => {
                    peer.reselect(now, part.id, selectors.clone());
                    part.id
                }
                None => {
                    self.last_part += 1;
                    let part = SubscriptionId(self.last_part);
                    self.owners.insert(part, (id, home));
                    peer.subscribe(now, part, home, selectors.clone(), span.tolerance);
                    part
                }
            };
            span.parts.insert(home, Part { id: part, selectors, is_spare: false, is_live: false });
            has_changed = true;
        }
        has_changed
    }

    /// Passes a part's events on, without a `Live` that the other parts do not bear out.
    pub fn deliver(&mut self, part: SubscriptionId, mut batch: Batch, peer: &mut Peer, now: Now) {
        let Some((id, home)) = self.owners.get(&part).copied() else { return };
        let span = self.spans.get_mut(&id).expect("a part has a span");
        let is_news = |event: &Event| matches!(event, Event::Live { .. } | Event::Stale(_));
        if batch.events.iter().any(is_news) {
            batch.events.retain(|event| !is_news(event) || span.hear(home, event));
        }
        span.subscriber.send(batch).ok();
        if span.parts.len() > 1 && span.is_complete() {
            for (_, part) in span.parts.extract_if(.., |_, part| part.is_spare) {
                self.owners.remove(&part.id);
                peer.unsubscribe(now, part.id);
            }
        }
    }
}

impl Span {
    fn is_complete(&self) -> bool {
        self.parts.values().all(|part| part.is_live || part.is_spare)
    }

    /// Notes a part's `Live` or `Stale`, and says whether it holds for the whole.
    fn hear(&mut self, home: HomeId, event: &Event) -> bool {
        let is_live = matches!(event, Event::Live { .. });
        self.parts.entry(home).and_modify(|part| part.is_live = is_live);
        let holds = !is_live || self.is_complete();
        if holds {
            self.is_live = is_live;
        }
        holds
    }
}

//! Answers a fetch, with leases where it can.
//!
//! No read ever waits. An item that is being written is still at its old version, and is served
//! with no lease, so that new readers cannot hold the write up.

use std::ops::Bound::{Excluded, Unbounded};

use super::{Server, Streamed};
use crate::{
    model::{Form, ItemName, Sample, Version},
    peer::LinkId,
    time::Instant,
    wire::{Fetch, Found, Grant, Neighbour, Reply, Session},
};

/// What an item takes in a page apart from its name and value.
const NEIGHBOUR_BYTES: usize = 24;

impl Server {
    pub(super) fn fetch(
        &mut self,
        now: Instant,
        (link, session): (LinkId, Session),
        fetch: Fetch,
        streamed: &impl Streamed,
    ) {
        let Fetch { id, item, leases, have, renew } = fetch;
        let found = match self.items.get(&item) {
            Some(sample) if Some(sample.version) == have => Found::Unchanged,
            Some(sample) => Found::Strong(sample.clone()),
            None => streamed.get(&item).cloned().map_or(Found::Absent, Found::Streamed),
        };
        let changed = match renew {
            Some(copies) => self.renew_by_versions(now, session, item.volume(), copies),
            None if !leases => None,
            None if self.leases.must_renew(session, item.volume()) => {
                return self.send(link, Reply::MustRenew(id));
            }
            None => Some(Vec::new()),
        };
        let grant = changed.map(|mut invalid| {
            invalid.extend(self.leases.renew(session, item.volume(), &self.terms, now));
            let page = match found {
                Found::Strong(_) => self.page(now, session, &item),
                _ => Vec::new(),
            };
            let is_leased = self.lease(now, session, &item);
            Grant { volume: self.terms.volume, object: self.terms.object, invalid, is_leased, page }
        });
        self.send(link, Reply::Fetched { id, found, grant, commits: self.receipts.count() });
    }

    pub(super) fn lease(&mut self, now: Instant, session: Session, item: &ItemName) -> bool {
        self.items.contains_key(item)
            && !self.fences.contains_key(item)
            && self.leases.lease(session, item, now + self.terms.object)
    }

    /// Leases the copies that are still current, and returns the others.
    fn renew_by_versions(
        &mut self,
        now: Instant,
        session: Session,
        volume: &str,
        copies: Vec<(ItemName, Version)>,
    ) -> Option<Vec<ItemName>> {
        self.leases.restart(session, volume).then(|| {
            let mut is_renewed = |item: &ItemName, version| {
                self.items.get(item).is_some_and(|it| it.version == version)
                    && self.lease(now, session, item)
            };
            let changed = copies.into_iter().filter(|(item, version)| !is_renewed(item, *version));
            changed.map(|(item, _)| item).collect()
        })
    }

    /// Leases an item's neighbours by name, on both sides, and returns those that the session lacks.
    fn page(&mut self, now: Instant, session: Session, item: &ItemName) -> Vec<Neighbour> {
        let mut left = self.terms.page_bytes;
        let mut fits = |&(name, sample): &(&ItemName, &Sample)| {
            let weight = NEIGHBOUR_BYTES + name.as_str().len() + Form::of(&sample.value).weight();
            let fits = name.volume() == item.volume() && weight <= left;
            left -= if fits { weight } else { 0 };
            fits
        };
        let mut after = self.items.range::<ItemName, _>((Excluded(item), Unbounded)).peekable();
        let mut before = self.items.range::<ItemName, _>(..item).rev().peekable();
        let mut page = Vec::new();
        while let next @ ([Some(_), _] | [_, Some(_)]) =
            [after.next_if(&mut fits), before.next_if(&mut fits)]
        {
            let next = next.into_iter().flatten();
            page.extend(next.map(|(name, sample)| Neighbour(name.clone(), sample.clone())));
        }
        page.retain(|it| {
            !self.leases.holds(session, &it.0, now) && self.lease(now, session, &it.0)
        });
        page
    }
}

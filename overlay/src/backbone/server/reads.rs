//! Answers a fetch, with leases where it can.
//!
//! No read ever waits. An item that is being written is still at its old version, and is served
//! with no lease, so that new readers cannot hold the write up.

use super::{Server, Streamed};
use crate::{
    backbone::page,
    model::ItemName,
    peer::LinkId,
    time::Instant,
    wire::{Fetch, Found, Grant, Neighbour, Origin, Reply, Session},
};

impl Server {
    pub(super) fn fetch(
        &mut self,
        now: Instant,
        (link, session): (LinkId, Session),
        fetch: Fetch,
        streamed: &impl Streamed,
    ) {
        let Fetch { id, item, leases, have, renew, adopt, whole } = fetch;
        let found = match self.items.get(&item) {
            Some(sample) if Some(sample.version) == have => Found::Unchanged,
            Some(sample) => Found::Strong(sample.clone()),
            None => streamed.get(&item).cloned().map_or(Found::Absent, Found::Streamed),
        };
        let (Self { lessor, items, fences, .. }, volume) = (&mut *self, item.volume());
        let current = |item: &ItemName| {
            items.get(item).filter(|_| !fences.contains_key(item)).map(|it| it.version)
        };
        let changed = match renew {
            Some(copies) => lessor.relist(now, (session, volume), copies, current),
            None if !leases => None,
            None if lessor.leases.must_renew(session, volume) => {
                return lessor.send(link, Reply::MustRenew(id));
            }
            None => Some(Vec::new()),
        };
        let invalid = changed.map(|mut invalid| {
            invalid.extend(lessor.adopt(now, session, adopt, current));
            let (until, forget_at) = (now + lessor.terms.volume, now + lessor.terms.object);
            invalid.extend(lessor.leases.renew(session, volume, until, forget_at));
            invalid
        });
        let grant = invalid.map(|invalid| Grant {
            volume: self.lessor.terms.volume,
            object: self.lessor.terms.object,
            is_best_effort: self.lessor.terms.best_effort.contains(volume),
            invalid,
            page: match whole || matches!(found, Found::Strong(_)) {
                true => self.page(now, session, &item, whole),
                false => Vec::new(),
            },
            is_leased: self.lease(now, session, &item),
        });
        let (origin, commits) = (Origin::Home, self.receipts.count());
        self.lessor.send(link, Reply::Fetched { id, found, grant, origin, commits });
    }

    pub(super) fn lease(&mut self, now: Instant, session: Session, item: &ItemName) -> bool {
        self.items.contains_key(item)
            && !self.fences.contains_key(item)
            && self.lessor.lease(now, session, item)
    }

    /// Leases an item's neighbours: those that the session lacks, or the `whole` page.
    fn page(
        &mut self,
        now: Instant,
        session: Session,
        item: &ItemName,
        whole: bool,
    ) -> Vec<Neighbour> {
        let mut page = page::around(&self.items, item, self.lessor.terms.page_bytes, |it| it);
        page.retain(|Neighbour(item, _)| {
            (whole || !self.lessor.leases.holds(session, item, now))
                && self.lease(now, session, item)
        });
        page
    }
}

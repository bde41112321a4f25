//! Answers a fetch, with leases where it can.
//!
//! An item that is being written is still at its old version, and is served with no lease, so that
//! new readers cannot hold the write up. Only one that is prepared makes a read wait, since its
//! transaction may have been committed elsewhere.

use std::mem;

use super::Server;
use crate::{
    backbone::page,
    items::Streamed,
    link::LinkId,
    model::ItemName,
    time::Instant,
    wire::{Fetch, Found, Grant, Origin, PageItem, Reply, Session},
};

/// The most fetches that wait for locks.
pub(super) const MAX_DEFERRED: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Deferred {
    pub link: LinkId,
    session: Session,
    fetch: Fetch,
}

impl Server {
    pub(super) fn fetch(
        &mut self,
        now: Instant,
        (link, session): (LinkId, Session),
        fetch: Fetch,
        streamed: &impl Streamed,
    ) {
        let item = &fetch.item;
        let found = match self.is_held_by(now, self.branches.locks.writer(item)) {
            Ok(true) if self.deferred.len() < MAX_DEFERRED => {
                return self.defer(now, Deferred { link, session, fetch });
            }
            Ok(true) => Found::Unavailable("4,096 reads are waiting for locks already".into()),
            Err(why) => Found::Unavailable(why),
            Ok(false) if !self.ownership.owns(item) => Found::Elsewhere,
            Ok(false) => match self.items.get(item) {
                Some(sample) => self.since(item, fetch.have, sample),
                None => streamed.get(item).cloned().map_or(Found::Absent, Found::Streamed),
            },
        };
        self.answer_fetch(now, (link, session), fetch, found);
    }

    /// A list of copies is checked at once, since a later fetch may bring the lease that makes them
    /// readable.
    fn defer(&mut self, now: Instant, mut deferred: Deferred) {
        let (Self { lessor, items, fences, .. }, session) = (&mut *self, deferred.session);
        let current = |item: &ItemName| {
            items.get(item).filter(|_| !fences.contains_key(item)).map(|it| it.version)
        };
        if let Some(copies) = deferred.fetch.renew.take()
            && let Some(changed) =
                lessor.relist(now, (session, deferred.fetch.item.volume()), copies, current)
        {
            lessor.disown(session, changed);
        }
        self.deferred.push(deferred);
    }

    pub(super) fn resume_fetches(&mut self, now: Instant, streamed: &impl Streamed) {
        for Deferred { link, session, fetch } in mem::take(&mut self.deferred) {
            if self.lessor.is_open(link) {
                self.fetch(now, (link, session), fetch, streamed);
            }
        }
    }

    fn answer_fetch(
        &mut self,
        now: Instant,
        (link, session): (LinkId, Session),
        fetch: Fetch,
        found: Found,
    ) {
        let Fetch { id, item, leases, renew, adopt, whole, .. } = fetch;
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
    ) -> Vec<PageItem> {
        let mut page = page::around(&self.items, item, self.lessor.terms.page_bytes, |it| it);
        page.retain(|PageItem(item, _)| {
            (whole || !self.lessor.leases.holds(session, item, now))
                && self.lease(now, session, item)
        });
        page
    }
}

//! Whoever grants leases: a home to its clients, or a redirector to its members.
//!
//! A revoked item is *owed* until each of its holders has acknowledged or lost one of its two
//! leases. No cache of a strict volume can read an item that is neither leased nor owed.

mod clients;
mod leases;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use self::clients::Client;
pub(super) use self::leases::Leases;
use super::LeaseTerms;
use crate::{
    link::LinkId,
    model::{ItemName, Version},
    time::Instant,
    wire::{Reply, Session, ViewSetId},
};

/// Something to do on a link to a cache.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Post {
    /// Send this.
    Send(LinkId, Reply),
    /// Close it.
    Close(LinkId),
}

/// An invalidation that writes wait for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Notice {
    items: Vec<ItemName>,
    /// When the leases that it concerns run out.
    until: Instant,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Lessor {
    pub terms: LeaseTerms,
    pub leases: Leases,
    clients: BTreeMap<Session, Client>,
    links: BTreeMap<LinkId, Session>,
    /// The sessions that speak through each redirector's link.
    introduced: BTreeSet<(LinkId, Session)>,
    sweep_at: Option<Instant>,

    /// The number of the next invalidation.
    invalidations: u64,
    unacknowledged: BTreeMap<(Session, u64), Notice>,
    /// The same, by when they run out.
    expiries: BTreeSet<(Instant, Session, u64)>,
    /// How many of them name each item.
    owed: BTreeMap<ItemName, usize>,

    posts: VecDeque<Post>,
}

impl Lessor {
    pub fn new(terms: LeaseTerms) -> Self {
        Self { terms, ..Self::default() }
    }

    /// Begins a holder afresh from the copies that it lists, and returns those that are not
    /// `current`. There is no holder if there is no room for one.
    pub fn relist(
        &mut self,
        now: Instant,
        (session, volume): (Session, &str),
        copies: Vec<(ItemName, Version)>,
        current: impl Fn(&ItemName) -> Option<Version>,
    ) -> Option<Vec<ItemName>> {
        self.leases.restart(session, volume).then(|| self.adopt(now, session, copies, current))
    }

    /// Leases the copies that are `current`, and returns the others.
    pub fn adopt(
        &mut self,
        now: Instant,
        session: Session,
        copies: Vec<(ItemName, Version)>,
        current: impl Fn(&ItemName) -> Option<Version>,
    ) -> Vec<ItemName> {
        let changed = copies.into_iter().filter(|(item, version)| {
            !(current(item) == Some(*version) && self.lease(now, session, item))
        });
        changed.map(|(item, _)| item).collect()
    }

    pub fn lease(&mut self, now: Instant, session: Session, item: &ItemName) -> bool {
        self.leases.lease(session, item, now + self.terms.object)
    }

    /// Ends every lease on some items, and tells all their holders but the `writer`, which drops
    /// its own copies.
    pub fn revoke<'a>(
        &mut self,
        now: Instant,
        items: impl IntoIterator<Item = &'a ItemName>,
        writer: Option<Session>,
    ) {
        let mut told: BTreeMap<Session, (Vec<ItemName>, Notice)> = BTreeMap::new();
        for item in items {
            for (session, until) in self.leases.revoke(item, writer, &self.terms, now) {
                let (items, notice) = told.entry(session).or_default();
                items.push(item.clone());
                if until > now && !self.terms.best_effort.contains(item.volume()) {
                    notice.items.push(item.clone());
                    notice.until = notice.until.max(until);
                }
            }
        }
        let number = self.invalidations;
        self.invalidations += u64::from(!told.is_empty());
        for (session, (items, notice)) in told {
            self.tell(session, Reply::Invalidate { number, items });
            self.await_answer(session, number, notice);
        }
    }

    /// Ends the lease of a reading, which lasts `until` then. Its items are owed meanwhile.
    pub fn recall(
        &mut self,
        (session, reading): (Session, ViewSetId),
        mut items: Vec<ItemName>,
        until: Instant,
    ) {
        let number = self.invalidations;
        self.invalidations += 1;
        items.retain(|item| !self.terms.best_effort.contains(item.volume()));
        self.tell(session, Reply::Outdated { number, reading });
        self.await_answer(session, number, Notice { items, until });
    }

    fn await_answer(&mut self, session: Session, number: u64, notice: Notice) {
        if !notice.items.is_empty() {
            notice.items.iter().for_each(|item| *self.owed.entry(item.clone()).or_default() += 1);
            self.expiries.insert((notice.until, session, number));
            self.unacknowledged.insert((session, number), notice);
        }
    }

    /// Tells a session of copies that it has no lease on, so that nothing waits for its answer.
    pub fn disown(&mut self, session: Session, items: Vec<ItemName>) {
        self.tell(session, Reply::Invalidate { number: self.invalidations, items });
        self.invalidations += 1;
    }

    pub fn is_owed(&self, item: &ItemName) -> bool {
        self.owed.contains_key(item)
    }

    pub fn acknowledge(&mut self, session: Session, number: u64) {
        let Some(notice) = self.unacknowledged.remove(&(session, number)) else { return };
        self.expiries.remove(&(notice.until, session, number));
        for item in notice.items {
            let notices = self.owed.get_mut(&item).expect("an item of a notice is owed");
            *notices -= 1;
            if *notices == 0 {
                self.owed.remove(&item);
            }
        }
    }

    /// Stops waiting for holders whose leases have run out, and counts them unreachable.
    pub fn tick(&mut self, now: Instant) {
        while let Some(&(_, session, number)) = self.expiries.first().filter(|it| it.0 <= now) {
            self.acknowledge(session, number);
            self.leases.release(session, now);
        }
        if self.sweep_at.is_some_and(|at| now >= at) {
            self.sweep(now);
        }
    }

    /// When the last lease ends, be it granted or being recalled.
    pub fn last_expiry(&self) -> Instant {
        self.expiries
            .last()
            .map(|(until, ..)| *until)
            .unwrap_or_default()
            .max(self.leases.last_expiry())
    }

    pub fn deadline(&self) -> Instant {
        let expiry = self.expiries.first().map(|(until, ..)| *until);
        expiry.into_iter().chain(self.sweep_at).min().unwrap_or(Instant::NEVER)
    }

    pub fn poll(&mut self) -> Option<Post> {
        self.posts.pop_front()
    }
}

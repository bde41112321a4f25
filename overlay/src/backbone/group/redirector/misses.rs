//! A member's miss: served from the group if that can be, and by the home if not.

use std::time::Duration;

use super::Redirector;
use crate::{
    backbone::{MAX_FETCHING, less_drift},
    link::LinkId,
    model::{ItemName, Version},
    time::Instant,
    wire::{Fetch, Found, Grant, Malformed, Origin, PageItem, Reply, RequestId, Session},
};

/// How many members are asked for an item before the home is.
const MAX_LENDERS: usize = 2;

/// A lender has as long as the home would take, within these bounds.
const LOAN_WITHIN: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// Whose it is, and its place among all that have come.
pub(super) type MissId = (Session, u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Awaits {
    Nothing,
    /// A fetch from the home: its own, or another's that may do for both.
    Fetch(RequestId),
    Loan {
        id: RequestId,
        lender: Session,
        due: Instant,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Miss {
    link: LinkId,
    pub fetch: Fetch,
    pub awaits: Awaits,
    /// It waits behind another's fetch only once.
    has_waited: bool,
    pub has_asked_home: bool,
    lenders: Vec<Session>,
}

impl Miss {
    pub fn due(&self) -> Option<Instant> {
        let Awaits::Loan { due, .. } = self.awaits else { return None };
        Some(due)
    }
}

impl Redirector {
    pub(super) fn add_miss(
        &mut self,
        link: LinkId,
        session: Session,
        fetch: Fetch,
    ) -> Result<(), Malformed> {
        let its_own = self.misses.range((session, 0)..=(session, u64::MAX));
        if its_own.filter(|(_, miss)| miss.link == link).count() >= MAX_FETCHING {
            return Err(Malformed("too many fetches at once"));
        }
        let (id, awaits, lenders) = ((session, self.next_id()), Awaits::Nothing, Vec::new());
        let miss = Miss { link, fetch, awaits, has_waited: false, has_asked_home: false, lenders };
        self.misses.insert(id, miss);
        Ok(())
    }

    /// Takes each miss as far as it can go now.
    pub(super) fn serve(&mut self, now: Instant) {
        self.misses.retain(|_, miss| self.members.is_open(miss.link));
        for miss in self.misses.values_mut() {
            if let Awaits::Loan { lender, due, .. } = miss.awaits
                && (due <= now || self.members.link(lender).is_none())
            {
                self.lagging.extend(self.members.link(lender).map(|_| lender));
                miss.awaits = Awaits::Nothing;
            }
        }
        let ready = self.misses.iter().filter(|(_, miss)| miss.awaits == Awaits::Nothing);
        let mut ready: Vec<_> = ready.map(|(id, _)| *id).collect();
        // In order of arrival, or busy members could take every fetch that may go to the home.
        ready.sort_by_key(|(_, arrival)| *arrival);
        for id in ready {
            if !self.is_behind_a_list(id) {
                self.step(now, id);
            }
        }
    }

    /// A volume lease makes a member's listed copies readable, so none may overtake their check.
    fn is_behind_a_list(&self, id: MissId) -> bool {
        let volume = self.misses[&id].fetch.item.volume();
        let mut earlier = self.misses.range((id.0, 0)..id).map(|(_, miss)| &miss.fetch);
        earlier.any(|fetch| fetch.renew.is_some() && fetch.item.volume() == volume)
    }

    fn step(&mut self, now: Instant, id: MissId) {
        let miss = &self.misses[&id];
        let (item, have) = (miss.fetch.item.clone(), miss.fetch.have);
        let mut listed = miss.fetch.renew.iter().flatten();
        if !miss.has_asked_home && listed.any(|(it, _)| self.directory.version(now, it).is_none()) {
            return self.ask_home(now, id);
        }
        let is_leased = now < self.directory.volume_until(item.volume());
        let Some(version) = self.directory.version(now, &item).filter(|_| is_leased) else {
            let Some(other) = self.fetch_that_may_cover(now, &item).filter(|_| !miss.has_waited)
            else {
                return self.ask_home(now, id);
            };
            let miss = self.miss(id);
            return (miss.awaits, miss.has_waited) = (Awaits::Fetch(other), true);
        };
        if have == Some(version) {
            return self.answer(now, id, (Found::Unchanged, Vec::new()), Origin::Cache);
        }
        let kept = self.directory.kept.lend(&item);
        if let Some(page) = found_in(kept, &item, version) {
            return self.answer(now, id, page, Origin::Peer);
        }
        match self.lender(now, id) {
            Some(lender) => self.borrow(now, id, lender),
            None => self.ask_home(now, id),
        }
    }

    pub(super) fn miss(&mut self, id: MissId) -> &mut Miss {
        self.misses.get_mut(&id).expect("a miss that is being served")
    }

    /// The member that holds an item and the most of its page.
    pub(super) fn lender(&self, now: Instant, id: MissId) -> Option<Session> {
        let Miss { fetch: Fetch { item, .. }, lenders, .. } = &self.misses[&id];
        let leases = &self.members.leases;
        let willing = leases.holders_of(item).filter(|it| {
            let is_prompt = self.members.link(*it).is_some() && !self.lagging.contains(it);
            *it != id.0 && is_prompt && !lenders.contains(it) && lenders.len() < MAX_LENDERS
        });
        willing.max_by_key(|member| {
            self.directory.near(item).filter(|it| leases.holds(*member, it, now)).count()
        })
    }

    fn borrow(&mut self, now: Instant, miss: MissId, lender: Session) {
        let (id, due) = (self.next_id(), now + self.round_trip.clamp(LOAN_WITHIN.0, LOAN_WITHIN.1));
        let miss = self.miss(miss);
        miss.awaits = Awaits::Loan { id, lender, due };
        miss.lenders.push(lender);
        let item = miss.fetch.item.clone();
        self.members.tell(lender, Reply::Borrow { id, item });
    }

    pub(super) fn lent(&mut self, now: Instant, by: Session, loan: RequestId, page: Vec<PageItem>) {
        let is_for = |miss: &Miss| matches!(miss.awaits, Awaits::Loan { id, lender, .. } if (id, lender) == (loan, by));
        let Some((&id, miss)) = self.misses.iter_mut().find(|(_, miss)| is_for(miss)) else {
            return;
        };
        miss.awaits = Awaits::Nothing;
        let item = &miss.fetch.item;
        if now < self.directory.volume_until(item.volume())
            && let Some(version) = self.directory.version(now, item)
            && let Some(page) = found_in(page, item, version)
        {
            self.answer(now, id, page, Origin::Peer);
        }
    }

    /// Answers a miss with what is current, and leases it whatever the group holds of that.
    pub(super) fn answer(
        &mut self,
        now: Instant,
        id @ (session, _): MissId,
        (found, mut page): (Found, Vec<PageItem>),
        origin: Origin,
    ) {
        let Miss { link, fetch, .. } = self.misses.remove(&id).expect("a miss");
        let Fetch { id, item, leases, have, renew, .. } = fetch;
        let (Self { members, directory, .. }, volume) = (&mut *self, item.volume());
        if let Found::Strong(sample) = &found
            && directory.version(now, &item) == Some(sample.version)
        {
            directory.keep(&item, sample);
        }
        page.retain(|PageItem(name, sample)| {
            name.volume() == volume && directory.version(now, name) == Some(sample.version)
        });
        page.iter().for_each(|PageItem(name, sample)| directory.keep(name, sample));

        let current = |item: &ItemName| directory.version(now, item);
        let invalid = match renew {
            Some(copies) => members.relist(now, (session, volume), copies, current),
            None if !leases => None,
            None if members.leases.must_renew(session, volume) => {
                return members.send(link, Reply::MustRenew(id));
            }
            None => Some(Vec::new()),
        };
        let grant = invalid.map(|invalid| {
            let until = directory.volume_until(volume);
            members.leases.renew(session, volume, until, Instant::NEVER);
            page.retain(|PageItem(name, _)| members.lease(now, session, name));
            let version = found.version(have);
            let is_held = version.is_some() && version == current(&item);
            Grant {
                // This clock may be as much faster than the home's as a member's is slower.
                volume: less_drift(until - now),
                object: less_drift(members.terms.object),
                is_best_effort: members.terms.best_effort.contains(volume),
                invalid,
                is_leased: is_held && members.lease(now, session, &item),
                page,
            }
        });
        self.members.send(link, Reply::Fetched { id, found, grant, origin, commits: self.commits });
    }
}

/// Splits a loan into the item and its page, if the item is at that version.
fn found_in(
    mut loan: Vec<PageItem>,
    item: &ItemName,
    version: Version,
) -> Option<(Found, Vec<PageItem>)> {
    loan.first().filter(|PageItem(name, sample)| name == item && sample.version == version)?;
    Some((Found::Strong(loan.swap_remove(0).1), loan))
}

//! The group's fetches from the home.

use std::time::Duration;

use super::{
    Redirector,
    misses::{Awaits, MissId},
};
use crate::{
    backbone::{MAX_FETCHING, MAX_VOLUMES, less_drift},
    model::{ItemName, Version},
    time::Instant,
    wire::{Ask, Fetch, Found, Grant, Origin, PageItem, RequestId},
};

/// The most members' lists on their way to the home. Each may be 3 MiB.
const MAX_ADOPTING: usize = 2;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fetching {
    miss: MissId,
    item: ItemName,
    have: Option<Version>,
    adopt: Vec<(ItemName, Version)>,
    sent: Instant,
}

impl Redirector {
    /// A fetch under way that may bring what a miss of `item` needs: its page, or only a new lease
    /// on its volume.
    pub(super) fn fetch_that_may_cover(&self, now: Instant, item: &ItemName) -> Option<RequestId> {
        let is_held = self.directory.version(now, item).is_some();
        self.directory.volumes.get(item.volume()).filter(|it| is_held || !it.is_barren)?;
        let mut fetches = self.fetches.iter().filter(|(_, it)| it.item.volume() == item.volume());
        let found =
            fetches.find(|(_, it)| is_held || self.directory.may_share_a_page(&it.item, item));
        found.map(|(id, _)| *id)
    }

    /// Sends a miss on to the home, unless too much is on its way already.
    pub(super) fn ask_home(&mut self, now: Instant, id: MissId) {
        let miss = &self.misses[&id];
        let (item, is_first) = (miss.fetch.item.clone(), !miss.has_asked_home);
        let listed = miss.fetch.renew.as_ref().filter(|_| is_first);
        let adopting = self.fetches.values().filter(|it| !it.adopt.is_empty()).count();
        if self.fetches.len() >= MAX_FETCHING || listed.is_some() && adopting >= MAX_ADOPTING {
            return;
        }
        let is_news = |(it, _): &&(ItemName, _)| self.directory.version(now, it).is_none();
        let adopt: Vec<_> = listed.into_iter().flatten().filter(is_news).cloned().collect();

        // If the group has the value, the home need only say that it is still good.
        let held = self.directory.version(now, &item).filter(|held| {
            miss.fetch.have == Some(*held)
                || is_first && self.directory.kept.contains(&item)
                || is_first && self.lender(now, id).is_some()
        });
        let (have, whole) =
            (held.or(miss.fetch.have), held.is_none() && self.directory.contains(&item));

        let volumes = &mut self.directory.volumes;
        let is_new = !volumes.contains_key(item.volume()) && volumes.len() < MAX_VOLUMES;
        let renew = is_new
            .then(|| volumes.insert(item.volume().into(), <_>::default()))
            .map(|_| Vec::new());
        let leases = volumes.contains_key(item.volume());

        let fetching =
            Fetching { miss: id, item: item.clone(), have, adopt: adopt.clone(), sent: now };
        let request = self.next_id();
        self.fetches.insert(request, fetching);
        self.asks.push_back(Ask::Fetch(Fetch {
            id: request,
            item,
            leases,
            have,
            renew,
            adopt,
            whole,
        }));
        let miss = self.miss(id);
        (miss.awaits, miss.has_asked_home) = (Awaits::Fetch(request), true);
    }

    pub(super) fn fetched(
        &mut self,
        now: Instant,
        id: RequestId,
        found: Found,
        grant: Option<Grant>,
    ) -> Option<()> {
        let fetching = self.fetches.remove(&id)?;
        let (miss, have) = (fetching.miss, fetching.have);
        self.round_trip = now - fetching.sent;
        let waiting = self.misses.values_mut().filter(|it| it.awaits == Awaits::Fetch(id));
        waiting.for_each(|it| it.awaits = Awaits::Nothing);

        let (version, is_relative) =
            (found.version(have), matches!(found, Found::Unchanged | Found::Edited(_)));
        if is_relative && have.is_none() {
            return None;
        }
        let page = grant.map_or_else(Vec::new, |it| self.granted(now, fetching, version, it));
        // Such an answer is of no use to a member that lacks the copy.
        if self.misses.get(&miss).is_some_and(|it| !is_relative || it.fetch.have == have) {
            self.answer(now, miss, (found, page), Origin::Home);
        }
        Some(())
    }

    /// Enters the leases that came with a fetch, and returns its page.
    fn granted(
        &mut self,
        now: Instant,
        Fetching { item, adopt, sent, .. }: Fetching,
        version: Option<Version>,
        Grant { volume, object, is_best_effort, mut invalid, is_leased, page }: Grant,
    ) -> Vec<PageItem> {
        if is_best_effort {
            self.members.terms.best_effort.insert(item.volume().into());
        }
        self.invalidate(now, &invalid);
        invalid.sort();
        let adopted = adopt.into_iter().filter(|(it, _)| invalid.binary_search(it).is_err());
        let neighbours = page.iter().map(|PageItem(it, sample)| (it.clone(), sample.version));
        let leased = version.filter(|_| is_leased);
        for (item, version) in adopted.chain(neighbours).chain(leased.map(|it| (item.clone(), it)))
        {
            self.hold(item, version, (sent, object));
        }
        if let Some(known) = self.directory.volumes.get_mut(item.volume()) {
            (known.until, known.is_barren) = (sent + less_drift(volume), leased.is_none());
        }
        page
    }

    /// Enters an object lease, unless the item is suspended. It may be leased on during the first half
    /// of its term, and for the length of the other half.
    pub(super) fn hold(
        &mut self,
        item: ItemName,
        version: Version,
        (sent, term): (Instant, Duration),
    ) {
        self.members.terms.object = less_drift(term) / 2;
        if !self.suspended.contains_key(&item) {
            self.directory.insert(item, version, sent + self.members.terms.object);
        }
    }
}

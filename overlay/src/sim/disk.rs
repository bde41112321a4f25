//! A home's store, which outlives its crashes.

use std::collections::BTreeMap;

use crate::{
    backbone::LeaseTerms,
    items::{PublisherProgress, RunState, Save, StoredItem, StrongState},
    model::ItemName,
    peer::Peer,
    time::Now,
    wire::HomeId,
};

#[derive(Default)]
pub(super) struct Disk {
    run: RunState,
    is_running: bool,
    records: BTreeMap<ItemName, StoredItem>,
    applied: Vec<PublisherProgress>,
    pub strong: Option<(LeaseTerms, StrongState)>,
    /// The save under way, which a crash loses.
    pub pending: Option<Save>,
}

impl Disk {
    pub fn begin_run(&mut self, now: Now, home: HomeId, peer: &mut Peer) {
        (self.run, self.is_running) = (self.run.next_run(!self.is_running, 0), true);
        self.pending = None;
        peer.host(home, self.run, self.applied.clone());
        self.records().for_each(|record| peer.restore(home, record));
        if let Some((terms, stored)) = &mut self.strong {
            peer.host_strong(now, home, terms.clone(), stored.clone());
            stored.outstanding = stored.outstanding.max(terms.volume);
        }
    }

    pub fn records(&self) -> impl Iterator<Item = StoredItem> {
        self.records.values().map(|record| self.run.reissue(record.clone()))
    }

    pub fn end_run(&mut self, last: Save) {
        self.commit();
        self.pending = Some(last);
        self.commit();
        self.is_running = false;
    }

    pub fn commit(&mut self) {
        let Some(save) = self.pending.take() else { return };
        save.removed.iter().for_each(|name| _ = self.records.remove(name));
        self.records.extend(save.records.into_iter().map(|record| (record.name.clone(), record)));
        (self.run.watermarks, self.applied) = (save.watermarks, save.applied);
        if let Some(((_, stored), batch)) = self.strong.as_mut().zip(save.strong) {
            stored.apply(batch);
        }
    }
}

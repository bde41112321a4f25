//! A home's store, which outlives its crashes.

use std::collections::BTreeMap;

use crate::{
    backbone::LeaseTerms,
    items::{PublisherProgress, RunState, Save, SaveError, StoredItem, StrongState},
    model::ItemName,
    peer::Peer,
    time::Now,
    wire::HomeId,
};

#[derive(Default)]
pub(super) struct Disk {
    pub home: Option<HomeId>,
    pub is_full: bool,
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
        (self.run, self.is_running) = (self.run.next_run(!self.is_running, 0, 0), true);
        (self.home, self.pending) = (Some(home), None);
        peer.host(home, self.run, self.applied.clone());
        self.records().for_each(|record| peer.restore(record));
        if let Some((terms, stored)) = &mut self.strong {
            peer.host_strong(now, terms.clone(), stored.clone());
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

    pub fn end_save(&mut self) -> Result<(), SaveError> {
        if self.is_full {
            self.pending = None;
            return Err(SaveError { cause: "no space".into(), is_in_doubt: false });
        }
        self.commit();
        Ok(())
    }

    fn commit(&mut self) {
        let Some(save) = self.pending.take() else { return };
        save.removed.iter().for_each(|name| _ = self.records.remove(name));
        self.records.extend(save.records.into_iter().map(|record| (record.name.clone(), record)));
        (self.run.watermarks, self.applied) = (save.watermarks, save.applied);
        if let Some(((_, stored), batch)) = self.strong.as_mut().zip(save.strong) {
            stored.apply(batch);
        }
    }
}

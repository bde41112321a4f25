//! A cache's copies and the leases on them.
//!
//! A copy is read only while its object lease and its volume's lease both hold. Losing the link
//! gives up the volume leases. The copies stay, and the next fetch lists them to the home.

use std::{collections::BTreeMap, time::Duration};

use super::requests::Sent;
use crate::{
    backbone::{
        copies::{Cached, Copies},
        counts::Counts,
    },
    limits::{MAX_COMMIT_DIFF_BYTES, MAX_LEASED_VOLUMES},
    model::{Differ, ItemName, Sample},
    time::Instant,
    wire::{Commit, Fetch, Grant, PageItem, Partial, RequestId, WireValue, WriteId},
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Volume {
    /// The end of its lease.
    until: Instant,
    /// The order of the fetch that listed its copies to the home.
    listed: u64,
    /// The latest fetch that has been granted a lease since then.
    granted: Option<Sent>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct LeasedCopies {
    pub copies: Copies,
    /// The volumes whose copies the home has been told of on this link.
    volumes: BTreeMap<String, Volume>,
    /// The items that the cache's own unanswered commits write, and how many do.
    writing: Counts,
}

impl LeasedCopies {
    pub fn new(capacity: usize) -> Self {
        Self { copies: Copies::new(capacity), ..Self::default() }
    }

    pub fn read(&mut self, now: Instant, item: &ItemName) -> Option<&Sample> {
        self.volumes.get(item.volume()).filter(|volume| now < volume.until)?;
        let copy = self.copies.get(item).filter(|copy| now < copy.until)?;
        copy.is_used = true;
        Some(&copy.sample)
    }

    pub fn end_volume_leases(&mut self) {
        self.volumes.clear();
    }

    /// Gives up the copies that a commit writes, and adds diffs from the large ones to it.
    pub fn begin_write(&mut self, commit: &mut Commit) {
        let (has_patches, mut room) = (!commit.partial.is_empty(), MAX_COMMIT_DIFF_BYTES);
        for (item, value) in &commit.writes {
            if let Some((copy, WireValue(value))) = self.copies.get(item).zip(value.as_ref())
                && !has_patches
                && let Some(diff) = Differ::worthwhile(&copy.sample.value, value)
                && let Some(left) = room.checked_sub(diff.size() + item.as_str().len() + 16)
            {
                commit.partial.push((item.clone(), Partial::Diff(copy.sample.version, diff)));
                room = left;
            }
            self.copies.retire(item);
            self.writing.add(item);
        }
    }

    pub fn end_write(&mut self, commit: &Commit) {
        commit.written().for_each(|item| _ = self.writing.remove(item));
    }

    pub fn is_writing(&self) -> bool {
        self.writing.items().len() > 0
    }

    /// Makes a fetch, and returns it with the copy that it names. A volume's first lists its copies.
    pub fn fetch(&mut self, id: RequestId, item: ItemName, sent: Sent) -> (Fetch, Option<Sample>) {
        let (leases, volume) = (self.copies.capacity > 0, item.volume());
        let copy = self.copies.get(&item).map(|copy| copy.sample.clone());
        let renew = (leases && !self.volumes.contains_key(volume)).then(|| {
            if self.volumes.len() == MAX_LEASED_VOLUMES
                && let Some((dropped, _)) = self.volumes.pop_first()
            {
                self.copies.retain(|item, _| item.volume() != dropped);
            }
            let known = Volume { until: Instant(0), listed: sent.order, granted: None };
            self.volumes.insert(volume.to_owned(), known);
            self.copies.list(volume, sent.at)
        });
        let have = copy.as_ref().map(WriteId::from);
        (Fetch { id, item, leases, have, renew, adopt: Vec::new(), whole: false }, copy)
    }

    /// Whether a request was sent since its volume's copies were last listed. The home has
    /// forgotten any lease from an earlier one.
    fn is_current(&self, item: &ItemName, sent: Sent) -> bool {
        self.volumes.get(item.volume()).is_some_and(|volume| sent.order >= volume.listed)
    }

    /// Makes the next fetch list the volume's copies, unless one has since this was `sent`.
    pub fn must_renew(&mut self, item: &ItemName, sent: Sent) {
        if self.is_current(item, sent) {
            self.volumes.remove(item.volume());
        }
    }

    fn keep(&mut self, copy: PageItem, sent: Sent, term: Duration, is_used: bool) {
        let PageItem(item, sample) = copy;
        // The home ends a writer's own lease without telling it.
        if self.is_current(&item, sent) && self.writing.get(&item) == 0 {
            self.copies.insert(item, Cached { sample, until: sent.expiry(term), is_used });
        }
    }

    /// Keeps a value that was committed: by this cache's commit that was `sent` then, or else by
    /// another member's. A peer update answers no request, so its lease counts from the last fetch.
    pub fn committed(&mut self, write: PageItem, sent: Option<Sent>, term: Duration) {
        // At a redirector a commit can overtake the list of copies, which then ends this lease.
        if let Some(granted) = self.volumes.get(write.0.volume()).and_then(|it| it.granted) {
            self.keep(write, sent.unwrap_or(granted), term, false);
        }
    }

    /// Keeps what a fetch has found, under the leases that came with it.
    pub fn fetched(
        &mut self,
        item: &ItemName,
        found: Option<&Sample>,
        sent: Sent,
        grant: Option<Grant>,
    ) {
        self.copies.remove(item);
        if let Some(sample) = found.filter(|it| Differ::suits(&it.value)).cloned() {
            // It is a base for the next diff even if it gets no lease.
            self.copies.insert(item.clone(), Cached { sample, until: Instant(0), is_used: true });
        }
        let Some(Grant { volume, object, invalid, is_leased, page, .. }) = grant else { return };
        invalid.iter().for_each(|item| self.copies.retire(item));
        page.into_iter().for_each(|neighbour| self.keep(neighbour, sent, object, false));
        if let Some(sample) = found.filter(|_| is_leased).cloned() {
            self.keep(PageItem(item.clone(), sample), sent, object, true);
        }
        if self.is_current(item, sent) {
            let known = self.volumes.get_mut(item.volume()).expect("it is current");
            known.until = sent.expiry(volume);
            if known.granted.replace(sent).is_none() {
                // The copies that were listed are leased on these terms now.
                self.copies.shorten(item.volume(), sent.expiry(object));
            }
        }
    }
}

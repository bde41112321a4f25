//! Large values cost what their changes cost: writes come as diffs or patches, and fetches go as diffs.

use std::mem;

use super::{Server, commits::Pending};
use crate::{
    items::Streamed,
    model::{History, ItemName, Patch, Sample, Value, Version, weight},
    time::Instant,
    wire::{Commit, Edited, Found, MAX_TRANSACTION_BYTES, Partial, Verdict, WireValue},
};

/// A smaller value has no history, since comparing it on each write would cost more than it saves.
const HISTORY_FROM_BYTES: usize = 512;

impl Server {
    /// Notes that an item is about to become `new`.
    pub(super) fn remember(&mut self, item: &ItemName, new: Option<&Sample>) {
        match new.filter(|new| weight(&new.value) >= HISTORY_FROM_BYTES).zip(self.items.get(item)) {
            Some((new, old)) => {
                let begin = || History::new(old.version, old.value.clone());
                let history = self.histories.entry(item.clone()).or_insert_with(begin);
                history.record(new.version, new.value.clone());
            }
            None => _ = self.histories.remove(item),
        }
    }

    fn value_at(&self, item: &ItemName, version: Version) -> Option<Value> {
        let current = self.items.get(item).filter(|it| it.version == version);
        current.map(|it| it.value.clone()).or_else(|| self.histories.get(item)?.at(version))
    }

    /// The least that brings a client from the version that it has to `sample`.
    pub(super) fn since(&self, item: &ItemName, have: Option<Version>, sample: &Sample) -> Found {
        if have == Some(sample.version) {
            return Found::Unchanged;
        }
        let edited = have.and_then(|have| Edited::between(&self.value_at(item, have)?, sample));
        edited.map_or_else(|| Found::Strong(sample.clone()), Found::Edited)
    }

    /// Gives every write of a commit its whole value. A patch depends on the version that it is put in.
    pub(super) fn expand(
        &self,
        commit: &mut Commit,
        streamed: &impl Streamed,
    ) -> Result<(), Verdict> {
        let mut bytes = 0;
        for (item, partial) in mem::take(&mut commit.partial) {
            let index = commit.writes.partition_point(|(it, _)| *it < item);
            let write = &mut commit.writes[index].1;
            let value = match (partial, write.take()) {
                (Partial::Patch(pointer), Some(WireValue(value))) => {
                    let (patch, base) =
                        (Patch { pointer, value }, self.base_of_patch(&item, streamed)?);
                    commit.reads.push((item, base.version));
                    patch.apply(&base.value).map_err(|it| Verdict::BadPatch(patch.pointer, it))?
                }
                (Partial::Diff(base, diff), _) => {
                    let value = self.value_at(&item, base).and_then(|base| diff.apply(&base).ok());
                    value.ok_or(Verdict::MissedBase)?
                }
                (Partial::Patch(_), None) => return Err(Verdict::MissedBase),
            };
            bytes += weight(&value);
            *write = Some(WireValue(value));
            if bytes > MAX_TRANSACTION_BYTES {
                return Err(Verdict::Refused("a transaction writes at most 3 MiB".into()));
            }
        }
        Ok(())
    }

    /// Puts a waiting commit's patches in the values that other commits have made since, so that no run
    /// of those can starve it. Readers are then judged against what it writes now.
    pub(super) fn repatch(&mut self, now: Instant, pending: &mut Pending) -> Result<(), Verdict> {
        let Pending { commit, patches, .. } = pending;
        for (item, patch) in patches {
            let (base, version) = self.latest(item).ok_or_else(|| Verdict::Absent(item.clone()))?;
            let read =
                commit.reads.iter().rposition(|(it, _)| it == item).expect("it was expanded");
            if commit.reads[read].1 != version {
                let value =
                    patch.apply(base).map_err(|it| Verdict::BadPatch(patch.pointer.clone(), it))?;
                let write = commit.writes.partition_point(|(it, _)| it < item);
                self.pending_bytes -= commit.weight();
                (commit.reads[read].1, commit.writes[write].1) = (version, Some(WireValue(value)));
                self.pending_bytes += commit.weight();
                self.recall_readings(now, commit);
            }
        }
        Ok(())
    }

    fn base_of_patch(&self, item: &ItemName, streamed: &impl Streamed) -> Result<&Sample, Verdict> {
        if self.branches.locks.writer(item).is_some() {
            return Err(Verdict::Unavailable(
                "a transaction across homes has locked the item".into(),
            ));
        }
        self.items.get(item).ok_or_else(|| match streamed.get(item) {
            _ if !self.ownership.owns(item) => Verdict::Elsewhere,
            Some(_) => Verdict::Streamed(item.clone()),
            None => Verdict::Absent(item.clone()),
        })
    }
}

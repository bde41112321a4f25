//! Streamed items, the versions reserved for them, and their publishers' progress.

use driftless_overlay::items::{PublisherProgress, RunState, Save, Watermarks};

use super::{
    backend::{Cause, Changes, Meta, Snapshot, Table},
    least_epoch, row,
};

pub(super) const ITEMS: Table = Table("items");

/// One row: each publisher's session, and how many of its writes are applied.
const SESSIONS: Table = Table("sessions");
const THE_ROW: &[u8] = b"";

/// The run that is under way, or ended last.
pub(super) fn last_run(meta: &Meta) -> RunState {
    let watermarks = Watermarks { floor: meta.get("floor"), reserved: meta.get("reserved") };
    RunState { epoch: meta.get("epoch"), watermarks, reissued: meta.get("reissued") }
}

/// What a run that began now would start from.
pub(super) fn next_run(meta: &Meta) -> RunState {
    last_run(meta).next_run(meta.get("running") == 0, least_epoch(), rand::random())
}

pub(super) fn record_run(run: &RunState, is_running: bool, changes: &mut Changes) {
    changes.set("epoch", run.epoch);
    changes.set("reissued", run.reissued);
    record_state(run.watermarks, is_running, changes);
}

fn record_state(watermarks: Watermarks, is_running: bool, changes: &mut Changes) {
    changes.set("floor", watermarks.floor);
    changes.set("reserved", watermarks.reserved);
    changes.set("running", is_running.into());
}

pub(super) fn save(save: &Save, is_last: bool, changes: &mut Changes) {
    record_state(save.watermarks, !is_last, changes);
    save.removed.iter().for_each(|name| changes.remove(ITEMS, name.as_str()));
    save.records.iter().for_each(|it| changes.put(ITEMS, it.name.as_str(), row::encode(it)));
}

/// What the row of sessions holds, if that is known, so that it is written only when it changes.
#[derive(Default)]
pub(super) struct Sessions(Option<Vec<PublisherProgress>>);

impl Sessions {
    pub fn load(&mut self, snapshot: &mut dyn Snapshot) -> Result<Vec<PublisherProgress>, Cause> {
        let mut applied = Vec::new();
        snapshot.scan(SESSIONS, &mut |_, row| {
            let words = row::to_words(row).filter(|words| words.len() % 2 == 0);
            let words = words.ok_or("its publishers' sessions are damaged")?;
            let pairs = words.as_chunks().0.iter();
            applied.extend(pairs.map(|&[session, writes]| PublisherProgress { session, writes }));
            Ok(())
        })?;
        self.saved(&applied);
        Ok(applied)
    }

    pub fn save(&mut self, applied: &[PublisherProgress], changes: &mut Changes) {
        if self.0.take().is_none_or(|stored| stored != applied) {
            let words = applied.iter().flat_map(|it| [it.session, it.writes]);
            changes.put(SESSIONS, THE_ROW, row::from_words(words));
        }
    }

    pub fn saved(&mut self, applied: &[PublisherProgress]) {
        self.0 = Some(applied.to_vec());
    }
}

//! Streamed items, the versions reserved for them, and their publishers' progress.

use driftless_overlay::items::{PublisherProgress, RunState, Save, Watermarks};

use super::{
    backend::{Cause, Meta, damaged},
    least_epoch,
    log::{Changes, Contents, Table},
    row,
};

/// The key of the one row of [`Table::Sessions`]: each publisher's session, and how many of its writes
/// are applied.
pub(super) const SESSIONS_KEY: &[u8] = b"";

/// The run that is under way, or ended last.
pub(super) fn last_run(meta: &Meta) -> RunState {
    let watermarks = Watermarks { floor: meta.get("floor"), reserved: meta.get("reserved") };
    RunState { epoch: meta.get("epoch"), watermarks, reissued: meta.get("reissued") }
}

/// Whether the last run has yet to stop cleanly.
pub(super) fn is_running(meta: &Meta) -> bool {
    meta.get("running") != 0
}

/// What a run that began now would start from.
pub(super) fn next_run(meta: &Meta) -> RunState {
    last_run(meta).next_run(!is_running(meta), least_epoch(), rand::random())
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
    save.removed.iter().for_each(|name| changes.remove(Table::Streamed, name.as_str()));
    save.records
        .iter()
        .for_each(|it| changes.put(Table::Streamed, it.name.as_str(), row::encode(it)));
}

pub(super) fn load_sessions(contents: &Contents) -> Result<Vec<PublisherProgress>, Cause> {
    let mut applied = Vec::new();
    contents.scan(Table::Sessions, &mut |_, row| {
        let words = row::to_words(row).filter(|words| words.len() % 2 == 0);
        let words = words.ok_or_else(|| damaged("its publishers' sessions cannot be read"))?;
        let pairs = words.as_chunks().0.iter();
        applied.extend(pairs.map(|&[session, writes]| PublisherProgress { session, writes }));
        Ok(())
    })?;
    Ok(applied)
}

pub(super) fn encode_sessions(applied: &[PublisherProgress]) -> Vec<u8> {
    row::from_words(applied.iter().flat_map(|it| [it.session, it.writes]))
}

/// What the row of sessions holds, if that is known, so that it is written only when it changes.
#[derive(Default)]
pub(super) struct Sessions(Option<Vec<PublisherProgress>>);

impl Sessions {
    pub fn save(&mut self, applied: &[PublisherProgress], changes: &mut Changes) {
        if self.0.take().is_none_or(|stored| stored != applied) {
            changes.put(Table::Sessions, SESSIONS_KEY, encode_sessions(applied));
        }
    }

    pub fn saved(&mut self, applied: &[PublisherProgress]) {
        self.0 = Some(applied.to_vec());
    }
}

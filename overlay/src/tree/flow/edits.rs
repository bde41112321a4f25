//! Updates that arrive as diffs.
//!
//! A diff is from its lane's last value, which every process on the lane holds. So a relay applies
//! it, keeps the whole value for children yet to come, and passes the same bytes on.

use super::Router;
use crate::{
    model::Sample,
    wire::{
        LaneSet,
        flow::{Change, Edit, NumberedName, SharedChange},
    },
};

/// A diff has come for a value that this process should hold, and does not.
pub(crate) struct MissedBase;

impl Router {
    /// Takes a diff from the parent.
    pub fn receive_edit(
        &mut self,
        item: &mut NumberedName,
        lanes: LaneSet,
        edit: &Edit,
    ) -> Result<(), MissedBase> {
        let Some(slot) = self.table.items.resolve_numbered(item) else {
            let interests = self.demand.matching(&item.name);
            let is_due = |id: &_| !(self.demand[*id].ready & lanes).is_empty();
            return if interests.iter().any(is_due) { Err(MissedBase) } else { Ok(()) };
        };
        let (lanes, item) = (lanes & self.flowing(slot), &self.table.items[slot]);
        let Some((_, base)) = item.values.iter().find(|(lane, _)| lanes.contains(*lane)) else {
            // Where first values are still on their way, this item's will be newer than the diff.
            let ready = item.lanes(&self.demand, |interest| interest.ready);
            return if (ready & lanes).is_empty() { Ok(()) } else { Err(MissedBase) };
        };
        let (value, copied) = edit.diff.apply_and_weigh(&base.value).map_err(|_| MissedBase)?;
        let Edit { version, time, published, .. } = *edit;
        let change = Change::Value(Sample { value, version, time, published });
        self.send(slot, lanes, SharedChange::edited(&change, &edit.diff, copied));
        Ok(())
    }
}

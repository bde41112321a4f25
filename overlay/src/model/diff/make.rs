//! Finds the edit between two parts.

use std::ops::Range;

use ciborium::Value as Cbor;

use super::align::{Gap, gaps};
use crate::model::part::{Field, Part, Shape, pair};

/// A shorter text is replaced, not edited.
const LONG_TEXT_BYTES: usize = 64;

/// About what CBOR takes for a count or a length.
const HEAD_BYTES: usize = 2;

pub(super) struct Edit {
    pub cbor: Cbor,
    /// About how many bytes it takes.
    bytes: usize,
}

/// An edit that keeps something of `old`, if the two are of a kind.
pub(super) fn edit(old: &Part, new: &Part) -> Option<Edit> {
    let is_long_text = |json: &str| json.starts_with('"') && json.len() >= LONG_TEXT_BYTES;
    match (old.shape(), new.shape()) {
        (Shape::Record(old), Shape::Record(new)) => Some(of_record(old, new)),
        (Shape::Array(old), Shape::Array(new)) => Some(of_array(old, new)),
        (Shape::Atom(old), Shape::Atom(new)) if is_long_text(old) && is_long_text(new) => {
            Some(of_text(old, new))
        }
        _ => (old == new).then(|| replacement(new)),
    }
}

fn smaller_edit(old: &Part, new: &Part) -> Option<Edit> {
    edit(old, new).filter(|edit| edit.bytes < new.bytes())
}

fn replacement(new: &Part) -> Edit {
    let cbor = match new {
        Part::Decimal(integer, 0) => (*integer).into(),
        _ => new.json().into(),
    };
    Edit { cbor, bytes: 1 + new.bytes() }
}

fn of_record(old: &[Field], new: &[Field]) -> Edit {
    let (mut entries, mut bytes) = (Vec::new(), 1);
    for (key, old, new) in pair(old, new).filter(|(_, old, new)| old != new) {
        let edit = new.map_or(Edit { cbor: Cbor::Null, bytes: 1 }, |new| {
            old.and_then(|old| smaller_edit(old, new)).unwrap_or_else(|| replacement(new))
        });
        bytes += 1 + key.len() + edit.bytes;
        entries.push((key.into(), edit.cbor));
    }
    Edit { cbor: Cbor::Map(entries), bytes }
}

fn of_array(old: &[Part], new: &[Part]) -> Edit {
    let mut changes = Changes::default();
    for mut gap in gaps(old, new) {
        for (i, j) in gap.old.clone().zip(gap.new.clone()) {
            if let Some(edit) = smaller_edit(&old[i], &new[j]) {
                changes.replace(gap.old.start..i, &new[gap.new.start..j]);
                changes.edit(i, edit);
                (gap.old.start, gap.new.start) = (i + 1, j + 1);
            }
        }
        changes.replace(gap.old, &new[gap.new]);
    }
    changes.finish()
}

fn of_text(old: &str, new: &str) -> Edit {
    let [old, new] = [old, new].map(|text| text.chars().collect::<Vec<_>>());
    let mut changes = Changes::default();
    for Gap { old: removed, new: added } in gaps(&old, &new) {
        changes.splice(removed, new[added].iter().collect());
    }
    changes.finish()
}

#[derive(Default)]
struct Changes {
    list: Vec<Cbor>,
    bytes: usize,
    /// How many of the old members are dealt with.
    done: usize,
}

impl Changes {
    fn edit(&mut self, at: usize, edit: Edit) {
        self.list.extend([((at - self.done) as u64).into(), edit.cbor]);
        (self.bytes, self.done) = (self.bytes + HEAD_BYTES + edit.bytes, at + 1);
    }

    fn replace(&mut self, removed: Range<usize>, added: &[Part]) {
        match (removed.len(), added) {
            (0, []) => {}
            (1, [only]) => self.edit(removed.start, replacement(only)),
            _ => self.splice(removed, Part::array(added.to_vec()).json()),
        }
    }

    fn splice(&mut self, removed: Range<usize>, added: String) {
        let kept = (removed.start - self.done) as i64;
        (self.bytes, self.done) = (self.bytes + 3 * HEAD_BYTES + added.len(), removed.end);
        self.list.extend([(-1 - kept).into(), (removed.len() as u64).into(), added.into()]);
    }

    fn finish(self) -> Edit {
        Edit { cbor: Cbor::Array(self.list), bytes: 1 + self.bytes }
    }
}

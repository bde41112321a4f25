//! When a diff is worth sending, and when it is not even worth looking for.

use super::Diff;
use crate::model::{Value, weight};

/// After this many diffs in a row that were too large, the next writes go whole without being compared.
const MISSES_BEFORE_BACKOFF: u8 = 3;

/// That backoff doubles with each further miss, up to this many writes.
const MAX_BACKOFF: u8 = 64;

/// Makes the diffs of one item, for as long as they pay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Differ {
    misses: u8,
    backoff: u8,
}

impl Differ {
    /// Whether a value is large enough for a diff to save anything.
    #[inline]
    pub fn suits(value: &Value) -> bool {
        weight(value) >= 64
    }

    /// The diff from `old` to `new`, if it takes at most half of what `new` does.
    pub fn worthwhile(old: &Value, new: &Value) -> Option<Diff> {
        let diff = Self::suits(new).then(|| Diff::between(old, new))??;
        (diff.size() <= weight(new) / 2).then_some(diff)
    }

    /// Like [`worthwhile`](Self::worthwhile), but backs off while the item is rewritten every time.
    pub fn diff(&mut self, old: &Value, new: &Value) -> Option<Diff> {
        if self.backoff > 0 {
            self.backoff -= 1;
            return None;
        }
        let diff = Self::worthwhile(old, new);
        self.misses = if diff.is_some() { 0 } else { self.misses.saturating_add(1) };
        if let Some(excess) = self.misses.checked_sub(MISSES_BEFORE_BACKOFF) {
            self.backoff = 4 << excess.min((MAX_BACKOFF / 4).ilog2() as u8);
        }
        diff
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_item_that_is_always_rewritten_is_seldom_compared_until_that_ends() {
        let value = |first: u32, rest: u32| {
            Value::from_serialize(&[vec![first], vec![rest; 99]].concat()).unwrap()
        };
        let (mut differ, mut compared) = (Differ::default(), 0);
        for round in 0..1000 {
            compared += u32::from(differ.backoff == 0);
            assert_eq!(differ.diff(&value(round, round), &value(round + 1, round + 1)), None);
        }
        assert!((10..25).contains(&compared), "{compared}");

        let mut calm = (0..100).map(|round| differ.diff(&value(round, 0), &value(round + 1, 0)));
        assert!(calm.position(|diff| diff.is_some()).unwrap() <= MAX_BACKOFF.into());
        assert!(calm.all(|diff| diff.is_some()));
    }
}

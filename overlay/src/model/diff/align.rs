//! Lines two sequences up, in time that is linear in their length.
//!
//! The result need not be the shortest, only right: what lies outside the gaps is equal.

use std::ops::Range;

use foldhash::HashMap;

use crate::model::part::{Part, mix};

/// The sequences are back in step once they agree for this many bytes.
const ANCHOR_BYTES: usize = 8;

/// About what it takes to say where a gap is.
const GAP_BYTES: usize = 4;

pub(super) trait Member: PartialEq {
    /// Its digest, and its size.
    fn measure(&self) -> (u64, usize);
}

impl Member for Part {
    fn measure(&self) -> (u64, usize) {
        let summary = self.summary();
        (summary.digest, summary.bytes as usize)
    }
}

impl Member for char {
    fn measure(&self) -> (u64, usize) {
        ((*self).into(), self.len_utf8())
    }
}

/// A stretch of the old sequence, and the stretch of the new that stands in its place.
pub(super) struct Gap {
    pub old: Range<usize>,
    pub new: Range<usize>,
}

/// Where the two differ, in order.
pub(super) fn gaps<T: Member>(old: &[T], new: &[T]) -> Vec<Gap> {
    let same = |(a, b): &(&T, &T)| a == b;
    let start = old.iter().zip(new).take_while(same).count();
    let tail = old[start..].iter().rev().zip(new[start..].iter().rev()).take_while(same).count();
    let (old, new) = (&old[..old.len() - tail], &new[..new.len() - tail]);
    let cost = |gaps: &Vec<Gap>| -> usize {
        let bytes = |gap: &Gap| new[gap.new.clone()].iter().map(|it| it.measure().1).sum::<usize>();
        gaps.iter().map(|gap| GAP_BYTES + bytes(gap)).sum()
    };
    // Among few distinct members an anchor can mislead, and then staying in place does better.
    let in_place = walk(old, new, start, |old, new| {
        let agreed = old.iter().zip(new).position(|(a, b)| a == b);
        agreed.map(|skip| (skip, skip))
    });
    let shifted = walk(old, new, start, nearest_anchor);
    std::cmp::min_by_key(in_place, shifted, cost)
}

/// At each difference, `skip` says how much of each sequence to pass over: not nothing of both.
fn walk<T: Member>(
    old: &[T],
    new: &[T],
    start: usize,
    skip: impl Fn(&[T], &[T]) -> Option<(usize, usize)>,
) -> Vec<Gap> {
    let (mut gaps, mut i, mut j) = (Vec::new(), start, start);
    while i < old.len() || j < new.len() {
        if old.get(i) == new.get(j) {
            (i, j) = (i + 1, j + 1);
        } else {
            let (old, new) = (&old[i..], &new[j..]);
            let (removed, added) = skip(old, new).unwrap_or((old.len(), new.len()));
            gaps.push(Gap { old: i..i + removed, new: j..j + added });
            (i, j) = (i + removed, j + added);
        }
    }
    gaps
}

/// The nearest places from which both agree again. It looks no further than it skips.
fn nearest_anchor<T: Member>(old: &[T], new: &[T]) -> Option<(usize, usize)> {
    let (mut in_old, mut in_new) = (HashMap::default(), HashMap::default());
    (0..old.len().max(new.len())).find_map(|far| {
        let (a, b) = (anchor(old, far), anchor(new, far));
        if far > 0 && a.is_some() && a == b {
            return Some((far, far));
        }
        let removal = a.and_then(|a| Some((far, *in_new.get(&a)?)));
        let insertion = b.and_then(|b| Some((*in_old.get(&b)?, far)));
        for (anchor, seen) in [(a, &mut in_old), (b, &mut in_new)] {
            anchor.map(|anchor| seen.entry(anchor).or_insert(far));
        }
        removal.or(insertion)
    })
}

/// A digest of the members that start at `at`.
fn anchor<T: Member>(members: &[T], at: usize) -> Option<u64> {
    let (mut digest, mut bytes) = (None, 0);
    for (member, size) in members.get(at..)?.iter().map(T::measure) {
        (digest, bytes) = (Some(mix(digest.unwrap_or(0), member)), bytes + size);
        if bytes >= ANCHOR_BYTES {
            break;
        }
    }
    digest
}

//! Receipts of the latest commits, so that one which is resent after a lost reply is applied once.

use std::collections::VecDeque;

use crate::{
    items::Receipt,
    limits::{MAX_OLD_RECEIPT_WRITES, MAX_RECEIPT_WRITES, RECEIPT_AGE},
    wire::{RequestId, Session, Verdict},
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Receipts {
    /// Each save's receipts, under the number of commits before them.
    groups: VecDeque<(u64, Vec<Receipt>)>,
    writes: usize,
}

fn writes(group: &[Receipt]) -> usize {
    group.iter().map(|receipt| receipt.versions.len()).sum()
}

impl Receipts {
    pub fn count(&self) -> u64 {
        self.groups.back().map_or(0, |(before, group)| before + group.len() as u64)
    }

    pub fn forgotten(&self) -> u64 {
        self.groups.front().map_or(0, |(before, _)| *before)
    }

    pub fn add(&mut self, before: u64, mut group: Vec<Receipt>) {
        self.writes += writes(&group);
        let age = RECEIPT_AGE.as_nanos() as i64;
        let recent = group.first().map_or(i64::MIN, |it| it.published.0.saturating_sub(age));
        let kept = |group: &[Receipt]| match group.last() {
            Some(receipt) if receipt.published.0 >= recent => MAX_RECEIPT_WRITES,
            _ => MAX_OLD_RECEIPT_WRITES,
        };
        group.shrink_to_fit();
        self.groups.push_back((before, group));
        while self.writes - writes(&self.groups[0].1) >= kept(&self.groups[0].1) {
            self.writes -= self.groups.pop_front().map_or(0, |(_, group)| writes(&group));
        }
    }

    /// What became of a transaction that was first sent after `since` commits, or `None` if it has
    /// surely not been committed.
    pub fn find(&self, session: Session, id: RequestId, since: u64) -> Option<Verdict> {
        // A count that is yet to be reached is from before the store went back.
        let since = if since > self.count() { self.forgotten() } else { since };
        let groups =
            self.groups.iter().rev().take_while(|(before, it)| before + it.len() as u64 > since);
        let mut receipts = groups.flat_map(|(_, group)| group);
        match receipts.find(|receipt| (receipt.session, receipt.id) == (session, id)) {
            Some(receipt) => Some(receipt.verdict()),
            None => (since < self.forgotten()).then(|| {
                Verdict::Unknown("it was sent too long ago for the home to remember".into())
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Timestamp;

    #[test]
    fn a_steady_trickle_of_commits_takes_steady_room() {
        let mut receipts = Receipts::default();
        for id in 0..100_000 {
            let (published, versions) = (Timestamp(id as i64 * 10_000_000), vec![1.into()]);
            receipts.add(id, vec![Receipt { session: 1, id, published, versions }]);
        }
        assert_eq!(receipts.count() - receipts.forgotten(), 30_001);
    }

    #[test]
    fn a_commit_that_may_have_been_forgotten_is_unknown_and_never_absent() {
        let mut receipts = Receipts::default();
        for id in 0..300 {
            let versions = vec![1.into(); 1000];
            receipts.add(id, vec![Receipt { session: 1, id, published: Timestamp(0), versions }]);
        }
        assert!(matches!(receipts.find(1, 0, 0), Some(Verdict::Unknown(_))));
        assert!(matches!(receipts.find(1, 250, 0), Some(Verdict::Committed { .. })));
        assert_eq!(receipts.find(2, 250, 200), None);
    }

    #[test]
    fn a_receipt_is_found_by_a_client_that_heard_a_higher_count_before_a_rollback() {
        let (mut receipts, versions) = (Receipts::default(), vec![1.into()]);
        receipts.add(0, vec![Receipt { session: 1, id: 2, published: Timestamp(0), versions }]);
        assert!(matches!(receipts.find(1, 2, 50), Some(Verdict::Committed { .. })));
    }
}

//! The coordinator's side: collects the votes, and repeats a decision to commit until all have it.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    backbone::server::outbox::Outbox,
    items::Ownership,
    limits::PARTICIPANT_SILENCE,
    model::{ItemName, Version},
    time::Instant,
    wire::{Commit, HomeId, Step, TxnId, Verdict},
};

/// The first phase of one transaction. It is kept with the coordinator's own part, in its queue.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Voting {
    pub txn: TxnId,
    /// The parts that are yet to be sent.
    parts: BTreeMap<HomeId, Commit>,
    /// The home whose vote is awaited, and when it was last heard from.
    asked: Option<(HomeId, Instant)>,
    /// The homes that have voted yes, each with the versions of its writes.
    prepared: BTreeMap<HomeId, Vec<Version>>,
    /// The home of each write of the whole transaction, in order.
    write_homes: Vec<HomeId>,
    /// The weight of the other homes' parts.
    pub weight: usize,
}

impl Voting {
    /// The versions of all the writes, given those of the coordinator's own.
    pub fn versions(&self, own: &[Version]) -> Vec<Version> {
        let homes = self.prepared.iter().map(|(home, versions)| (*home, versions.iter()));
        let mut homes: BTreeMap<_, _> = homes.chain([(self.txn.coordinator, own.iter())]).collect();
        self.write_homes.iter().filter_map(|home| homes.get_mut(home)?.next().copied()).collect()
    }

    pub fn participants(&self) -> BTreeSet<HomeId> {
        self.prepared.keys().copied().chain(self.asked.map(|(home, _)| home)).collect()
    }

    pub fn awaits(&self, home: HomeId) -> bool {
        self.asked.is_some_and(|(asked, _)| asked == home)
    }

    pub fn has_timed_out(&self, now: Instant) -> bool {
        self.asked.is_some_and(|(_, heard)| now - heard >= PARTICIPANT_SILENCE)
    }

    /// Asks the next participant to prepare unless a vote is awaited. Says whether all have voted yes.
    pub fn advance(&mut self, now: Instant, outbox: &mut Outbox) -> bool {
        if self.asked.is_none()
            && let Some((home, part)) = self.parts.pop_first()
        {
            self.asked = Some((home, now));
            outbox.send_step(home, self.txn, Step::Prepare(part));
            outbox.resend_later(now);
        }
        self.asked.is_none()
    }

    /// Takes the awaited participant's yes, or its notice that it is still preparing.
    pub fn record(&mut self, now: Instant, from: HomeId, vote: Step) {
        let writes = self.write_homes.iter().filter(|home| **home == from).count();
        match vote {
            Step::Yes(versions) if versions.len() == writes => {
                self.prepared.insert(from, versions);
                self.asked = None;
            }
            _ => self.asked = Some((from, now)),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Coordinator {
    /// Which run of the home this is, which keeps its transactions apart from any other run's.
    pub epoch: u64,
    last_number: u64,
    /// The transactions that are committed, and the participants that have yet to say `Done`.
    committed: BTreeMap<TxnId, BTreeSet<HomeId>>,
}

impl Coordinator {
    pub fn new(committed: BTreeMap<TxnId, BTreeSet<HomeId>>) -> Self {
        Self { committed, ..Self::default() }
    }

    /// Takes the other homes' items out of a commit. It fails unless this home should coordinate it.
    pub fn split(
        &mut self,
        commit: &mut Commit,
        ownership @ Ownership { home, routes }: &Ownership,
    ) -> Result<Option<Box<Voting>>, Verdict> {
        if commit.touched().all(|item| ownership.owns(item)) {
            return Ok(None);
        }
        if commit.touched().map(|item| routes.route(item)).max() != Some(*home) {
            return Err(Verdict::Elsewhere);
        }
        let write_homes = commit.written().map(|item| routes.route(item)).collect();
        let parts =
            commit.split_off(|it: &ItemName| Some(routes.route(it)).filter(|it| it != home));
        self.last_number += 1;
        let txn = TxnId { coordinator: *home, epoch: self.epoch, number: self.last_number };
        let (weight, prepared) = (parts.values().map(Commit::weight).sum(), BTreeMap::new());
        Ok(Some(Box::new(Voting { txn, parts, asked: None, prepared, write_homes, weight })))
    }

    /// Answers a participant that asks about a transaction which is no longer in the queue.
    pub fn tell_outcome(&self, home: HomeId, txn: TxnId, outbox: &mut Outbox) {
        if !outbox.cleanup.decisions_in_doubt.contains(&txn) {
            let step = if self.committed.contains_key(&txn) { Step::Commit } else { Step::Abort };
            outbox.send_step(home, txn, step);
        }
    }

    /// Tells the participants how a transaction has ended. One that writes nothing is aborted even
    /// if it is valid, since that releases its locks without a save.
    pub fn announce(&mut self, now: Instant, voting: &Voting, is_valid: bool, outbox: &mut Outbox) {
        let (txn, homes) = (voting.txn, voting.participants());
        if is_valid && !voting.write_homes.is_empty() {
            homes.iter().for_each(|home| outbox.send_step(*home, txn, Step::Commit));
            self.committed.insert(txn, homes);
            outbox.resend_later(now);
        } else if !outbox.cleanup.decisions_in_doubt.contains(&txn) {
            homes.into_iter().for_each(|home| outbox.send_step(home, txn, Step::Abort));
        }
    }

    /// Notes that a participant has stored its writes.
    pub fn acknowledge(&mut self, from: HomeId, txn: TxnId, outbox: &mut Outbox) {
        let Some(homes) = self.committed.get_mut(&txn) else { return };
        homes.remove(&from);
        if homes.is_empty() {
            self.committed.remove(&txn);
            outbox.cleanup.ended.insert(txn);
        }
    }

    /// Repeats the decisions that are not acknowledged.
    pub fn resend(&self, now: Instant, outbox: &mut Outbox) {
        for (txn, homes) in &self.committed {
            homes.iter().for_each(|home| outbox.send_step(*home, *txn, Step::Commit));
            outbox.resend_later(now);
        }
    }
}

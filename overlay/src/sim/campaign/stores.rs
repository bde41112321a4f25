//! What is done to a home's store during a trial: copies, rollbacks, moves and failing saves.

use std::{collections::VecDeque, mem, time::Duration};

use rand::{RngExt, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use super::Trial;
use crate::sim::{Crash, HostId, Network, SaveFault, Snapshot};

/// How many of the latest copies may be put back.
const KEPT_COPIES: usize = 3;

/// The operator of one home's store.
pub(super) struct Operator {
    host: HostId,
    may_roll_back: bool,
    copies: VecDeque<Snapshot>,
    /// What has been done to the store, or is to be, since its home last started.
    is_rolled_back: bool,
    is_moving: bool,
}

impl Operator {
    pub fn new(host: HostId, may_roll_back: bool) -> Self {
        let copies = VecDeque::new();
        Self { host, may_roll_back, copies, is_rolled_back: false, is_moving: false }
    }

    /// Copies the store, whether or not its home is running.
    pub fn copy(&mut self, network: &Network) {
        self.copies.truncate(KEPT_COPIES - 1);
        self.copies.push_front(network.snapshot(self.host));
    }

    pub fn inject(
        &mut self,
        network: &mut Network,
        rng: &mut Xoshiro256PlusPlus,
        trial: &mut Trial,
    ) {
        match rng.random_range(0..8) {
            0..4 if self.may_roll_back && !self.copies.is_empty() => {
                let copy = &self.copies[rng.random_range(0..self.copies.len())];
                network
                    .crash(self.host, if rng.random() { Crash::Process } else { Crash::Machine });
                network.put_back(self.host, copy);
                if rng.random() {
                    let by = rng.random_range(Duration::ZERO..Duration::from_secs(60));
                    network.set_clock_back(self.host, by);
                }
                (self.is_rolled_back, trial.rollbacks) = (true, trial.rollbacks + 1);
            }
            4 => {
                network.act(self.host, |peer, now| peer.leave(now));
                self.is_moving = true;
            }
            _ => {
                let faults = [SaveFault::Refused, SaveFault::LostInDoubt, SaveFault::StoredInDoubt];
                network.set_save_fault(self.host, faults.choose(rng).copied());
            }
        }
    }

    /// Does what is due before the home starts, and says whether its store has gone back.
    pub fn prepare_start(&mut self, network: &mut Network, trial: &mut Trial) -> bool {
        if mem::take(&mut self.is_moving) {
            network.relocate(self.host);
            trial.moves += 1;
        }
        mem::take(&mut self.is_rolled_back)
    }
}

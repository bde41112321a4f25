//! A process's fan-out, shared by all its trees: a child peer takes one seat, however many trees
//! it is fed in.

use std::{collections::BTreeMap, time::Duration};

use super::Children;
use crate::wire::{PeerId, Rank, Vacancy};

/// Ordered so that the greatest is the first to lose its seat.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Occupant {
    is_silent: bool,
    rank: Rank,
    /// One without children goes first, since moving a relay delays its children too.
    is_childless: bool,
    delay: Duration,
}

/// Who holds the seats at one moment.
pub(crate) struct Seats {
    fanout: usize,
    occupants: BTreeMap<PeerId, Occupant>,
    /// How many links are still fed on their way out.
    departing: usize,
}

impl Seats {
    pub fn count<'a>(fanout: usize, trees: impl Iterator<Item = &'a Children>) -> Self {
        let mut seats = Self { fanout, occupants: BTreeMap::new(), departing: 0 };
        for (_, child) in trees.flat_map(Children::iter) {
            if child.gone_by.is_some() {
                seats.departing += 1;
                continue;
            }
            let here = Occupant {
                is_silent: child.is_silent,
                rank: child.report.rank,
                is_childless: !child.report.feeds,
                delay: child.report.delay.get(),
            };
            let occupant = seats.occupants.entry(child.peer().clone()).or_insert(here);
            *occupant = here.min(*occupant);
        }
        seats
    }

    pub fn occupied(&self) -> usize {
        self.occupants.len()
    }

    /// The seats of children that are not silent.
    fn taken(&self) -> usize {
        self.occupants.values().filter(|occupant| !occupant.is_silent).count()
    }

    pub fn is_full(&self) -> bool {
        self.taken() >= self.fanout
    }

    /// The percentage of seats that are taken.
    pub fn load(&self) -> u8 {
        (self.taken() * 100 / self.fanout.max(1)).min(100) as u8
    }

    pub fn vacancy(&self, peer: &PeerId, rank: Rank) -> Option<Vacancy> {
        if self.occupants.contains_key(peer) {
            Some(Vacancy::Shared)
        } else if !self.is_full() {
            Some(Vacancy::Free)
        } else {
            let is_outranked = self.occupants.values().any(|occupant| occupant.rank > rank);
            (is_outranked && self.departing < self.fanout.max(4)).then_some(Vacancy::Displacing)
        }
    }

    /// The child that must give up its seat to `peer`, and whether that child is silent.
    pub fn victim(&self, peer: &PeerId) -> Option<(&PeerId, bool)> {
        if self.occupants.contains_key(peer) || self.occupants.len() < self.fanout {
            return None;
        }
        let (victim, occupant) = self.occupants.iter().max_by_key(|(_, occupant)| **occupant)?;
        Some((victim, occupant.is_silent))
    }
}

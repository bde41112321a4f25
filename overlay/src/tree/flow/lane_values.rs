//! The last value of each of one item's lanes.
//!
//! Lanes that were sent the same write share one sample, and no sample outlives its last lane.
//! This is most of a home's memory.

use smallvec::SmallVec;

use crate::{
    model::Sample,
    wire::{LaneId, LaneSet},
};

#[derive(Default)]
pub(crate) struct LaneValues {
    /// Each lane, and the index of its sample.
    lanes: SmallVec<[(LaneId, u8); 8]>,
    /// The usual single sample is inline, which saves a miss of the processor's cache.
    samples: SmallVec<[Sample; 1]>,
}

impl LaneValues {
    pub fn is_empty(&self) -> bool {
        self.lanes.is_empty()
    }

    pub fn lanes(&self) -> LaneSet {
        self.lanes.iter().map(|(lane, _)| *lane).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = (LaneId, &Sample)> {
        self.lanes.iter().map(|(lane, index)| (*lane, &self.samples[usize::from(*index)]))
    }

    pub fn get(&self, lane: LaneId) -> Option<&Sample> {
        self.iter().find(|(it, _)| *it == lane).map(|(_, sample)| sample)
    }

    /// Makes `sample` the last value of `lanes`, and returns those that did not have it already.
    #[inline(always)]
    pub fn set(&mut self, lanes: LaneSet, sample: &Sample) -> LaneSet {
        if let ([(lane, _)], [only]) = (&self.lanes[..], &mut self.samples[..])
            && lanes.is_only(*lane)
            && only.version != sample.version
        {
            only.clone_from(sample);
            return lanes;
        }
        self.set_among_others(lanes, sample)
    }

    #[inline(never)]
    fn set_among_others(&mut self, lanes: LaneSet, sample: &Sample) -> LaneSet {
        let mut news = lanes;
        for (lane, _) in self.iter().filter(|(_, last)| last.version == sample.version) {
            news.remove(lane);
        }
        if !news.is_empty() {
            self.remove(news);
            let shared = self.samples.iter().position(|last| last.version == sample.version);
            let index = shared.unwrap_or_else(|| {
                self.samples.reserve_exact(1);
                self.samples.push(sample.clone());
                self.samples.len() - 1
            });
            self.lanes.extend(news.iter().map(|lane| (lane, index as u8)));
        }
        news
    }

    pub fn remove(&mut self, lanes: LaneSet) {
        self.lanes.retain(|(lane, _)| !lanes.contains(*lane));
        let used: LaneSet = self.lanes.iter().map(|(_, index)| *index).collect();
        for unused in (0..self.samples.len()).rev().filter(|index| !used.contains(*index as u8)) {
            self.samples.swap_remove(unused);
            let moved = self.samples.len();
            for (_, index) in self.lanes.iter_mut().filter(|(_, at)| usize::from(*at) == moved) {
                *index = unused as u8;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;
    use crate::model::Timestamp;

    #[test]
    fn it_agrees_with_a_plain_map_and_keeps_each_sample_once() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut values, mut plain) = (LaneValues::default(), BTreeMap::new());
        for round in 0..5000_u64 {
            let lanes: LaneSet = (0..2).map(|_| rng.random_range(0..6) * 51).collect();
            if rng.random_bool(0.3) {
                values.remove(lanes);
                plain.retain(|lane, _| !lanes.contains(*lane));
            } else {
                let (version, time) = ((round / 2).into(), Timestamp(0));
                let sample = Sample { value: 1.into(), version, time, published: time };
                let news =
                    lanes.iter().filter(|lane| plain.insert(*lane, version) != Some(version));
                assert_eq!(values.set(lanes, &sample), news.collect());
            }
            let seen: BTreeMap<_, _> = values.iter().map(|(lane, s)| (lane, s.version)).collect();
            assert_eq!(seen, plain);
            assert_eq!(values.samples.len(), plain.values().collect::<BTreeSet<_>>().len());
        }
    }
}

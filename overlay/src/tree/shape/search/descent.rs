//! The descent of a search: a beam search over the children that candidates refer it to.

use std::{mem, time::Duration};

use rand::seq::SliceRandom;

use super::{Goal, Search, probes::Candidate};
use crate::{
    tree::{Context, Policy, shape::cost},
    wire::{Rank, Referral, Target},
};

/// How many peers of each level have their children probed.
const BEAM: usize = 2;

/// How many children of one peer are probed at once.
const WIDTH: usize = 8;

impl Search {
    /// The candidates that have a referral worth following, most promising first.
    fn frontier(&self, is_worthwhile: impl Fn(&Referral) -> bool) -> Vec<usize> {
        let open = self.answers().filter(|(_, offer, _)| offer.leads.iter().any(&is_worthwhile));
        let mut open: Vec<_> =
            open.map(|(index, offer, rtt)| (cost::prospect(offer, rtt), index)).collect();
        open.sort();
        open.into_iter().map(|(_, index)| index).collect()
    }

    fn follow(
        &mut self,
        index: usize,
        is_worthwhile: impl Fn(&Referral) -> bool,
        cx: &mut Context,
    ) {
        let candidate = &mut self.candidates[index];
        candidate.is_followed = true;
        let Some((offer, _)) = &mut candidate.answer else { return };
        let width = if cx.local.config.policy == Policy::Random { 1 } else { WIDTH };
        offer.leads.shuffle(&mut cx.local.rng);
        let chosen = offer.leads.extract_if(.., |referral| is_worthwhile(referral)).take(width);
        let targets: Vec<_> = chosen.map(|referral| Target::Peer(referral.contact)).collect();
        self.probe_all(targets, cx);
    }

    fn depth(&self, index: usize) -> usize {
        self.candidates[index].answer.as_ref().map_or(0, |(offer, _)| offer.place.path.len())
    }

    /// Follows the candidates within the beam whose children may cost less than `bound`.
    fn follow_beam(&mut self, bound: Duration, cx: &mut Context) -> bool {
        let is_worthwhile = in_order(self.probe.rank);
        let mut followed = 0;
        for index in self.frontier(is_worthwhile) {
            let Candidate { answer: Some((offer, round_trip)), is_followed, .. } =
                &self.candidates[index]
            else {
                continue;
            };
            let is_rival = |other: &usize| {
                self.candidates[*other].is_followed && self.depth(*other) == self.depth(index)
            };
            let rivals = (0..self.candidates.len()).filter(is_rival).count();
            let may_win = cost::path(offer, *round_trip) + cost::HOP < bound;
            if !is_followed && may_win && rivals < BEAM && followed < BEAM {
                self.follow(index, is_worthwhile, cx);
                followed += 1;
            }
        }
        followed > 0
    }

    /// Follows the deepest referral that is left, which is the quickest way to a vacancy.
    fn follow_deepest(
        &mut self,
        is_worthwhile: impl Fn(&Referral) -> bool + Copy,
        cx: &mut Context,
    ) -> bool {
        let deepest =
            self.frontier(is_worthwhile).into_iter().rev().max_by_key(|at| self.depth(*at));
        deepest.map(|index| self.follow(index, is_worthwhile, cx)).is_some()
    }

    /// Follows a referral to a free seat, whatever its rank.
    pub(super) fn follow_room(&mut self, cx: &mut Context) -> bool {
        self.follow_deepest(|referral| referral.room, cx)
    }

    /// Sends more probes if they may find a place better than `best`, and says whether it did.
    pub(super) fn widen(&mut self, best: Option<Duration>, cx: &mut Context) -> bool {
        let is_choosy = cx.local.config.policy == Policy::Locality;
        let is_worthwhile = in_order(self.probe.rank);
        match (&self.spec.goal, best) {
            (Goal::Confirm(_) | Goal::Relieve(_), _) | (Goal::Soonest, Some(_)) => false,
            (_, Some(best)) => is_choosy && self.follow_beam(best, cx),
            (Goal::Soonest, None)
                if !self.spec.fallback.is_empty() && self.candidates.len() > 3 * WIDTH =>
            {
                self.fall_back(cx)
            }
            (_, None) => {
                (is_choosy && self.follow_beam(Duration::MAX, cx))
                    || self.follow_deepest(is_worthwhile, cx)
                    || self.fall_back(cx)
            }
        }
    }

    fn fall_back(&mut self, cx: &mut Context) -> bool {
        let fallback = mem::take(&mut self.spec.fallback);
        let has_fallback = !fallback.is_empty();
        if has_fallback {
            self.probe_all(fallback, cx);
        }
        has_fallback
    }
}

/// Picks the referrals under which a peer of `rank` may find a place in order. A relay can always
/// displace somebody or reach the bottom; a leaf needs a free seat.
fn in_order(rank: Rank) -> impl Fn(&Referral) -> bool + Copy {
    move |referral| referral.rank <= rank && (referral.room || rank != Rank::Leaf)
}

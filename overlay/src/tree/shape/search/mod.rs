//! One search for a parent.
//!
//! The joiner probes some peers, and each answers with its place, its vacancy and its children.
//! The search follows the few most promising peers of each level down, until no subtree can beat
//! the best place seen. So it costs a number of probes in proportion to the tree's depth.

mod descent;
mod probes;
mod spec;

use std::{mem, time::Duration};

use self::probes::{Candidate, State};
pub(super) use self::spec::{Goal, Outcome, SearchSpec};
use super::cost;
use crate::{
    limits::INSIST_ON_ORDER_FOR,
    link::LinkId,
    time::Instant,
    tree::{Context, Local},
    wire::{Contact, Message, Offer, PeerId, Probe, Report},
};

pub(super) struct Search {
    spec: SearchSpec,
    probe: Probe,
    /// No relay that follows an earlier run of the home than this is of use.
    epoch: u64,
    candidates: Vec<Candidate>,
    began: Instant,
    round_began: Instant,
    patient_until: Instant,
    /// The home, as the best informed peer so far has described it.
    pub home: Option<Contact>,
}

impl Search {
    pub fn begin(mut spec: SearchSpec, probe: Probe, epoch: u64, cx: &mut Context) -> Self {
        let roots = mem::take(&mut spec.roots);
        let (began, round_began, patient_until) = (cx.now(), cx.now(), cx.now());
        let (candidates, home) = (Vec::new(), None);
        let mut search =
            Self { spec, probe, epoch, candidates, began, round_began, patient_until, home };
        search.probe_all(roots, cx);
        search
    }

    /// Whether it only seeks to improve on a place that will do.
    pub fn is_optional(&self) -> bool {
        self.spec.goal.incumbent().is_some()
    }

    /// Closes every link but the one that was joined.
    pub fn end(self, keep: Option<LinkId>, cx: &mut Context) {
        let links = self.candidates.iter().map(|candidate| candidate.link);
        links.filter(|link| Some(*link) != keep).for_each(|link| cx.links.close(link));
    }

    pub fn has_probed(&self, peer: &PeerId) -> bool {
        self.candidates.iter().any(|candidate| candidate.peer.as_ref() == Some(peer))
    }

    fn answers(&self) -> impl Iterator<Item = (usize, &Offer, Duration)> {
        let answers = self.candidates.iter().map(|candidate| candidate.answer.as_ref());
        answers.enumerate().filter_map(|(index, answer)| {
            answer.map(|(offer, round_trip)| (index, offer, *round_trip))
        })
    }

    fn incumbent(&self) -> Option<(usize, &Offer, Duration)> {
        let parent = self.spec.goal.incumbent()?;
        self.answers().find(|(index, ..)| self.candidates[*index].peer.as_ref() == Some(parent))
    }

    /// The round trip to the parent, if the search has measured it again.
    pub fn parents_round_trip(&self) -> Option<Duration> {
        self.incumbent().map(|(.., round_trip)| round_trip)
    }

    /// The places found and their costs, cheapest first.
    fn places(&self, in_order: bool, local: &Local) -> Vec<(Duration, usize)> {
        let incumbent = self.incumbent();
        let priced = self.answers().filter_map(|(index, offer, round_trip)| {
            let price = cost::place(offer, round_trip, local.is_in_many_trees)?;
            let price = match (&self.spec.goal, incumbent) {
                (Goal::Relieve(_), Some((parent, ..))) if parent == index => {
                    cost::worth_relieving(price)
                }
                (Goal::Relieve(_), Some((.., far))) if round_trip > far / 4 => return None,
                (_, Some((parent, ..))) if parent == index => cost::worth_moving(price),
                _ => price,
            };
            (!in_order || offer.place.rank <= self.probe.rank).then_some((price, index))
        });
        let mut places: Vec<_> = priced.collect();
        places.sort();
        places
    }

    /// The best other places found that do not depend on `parent`.
    pub fn runners_up(&self, parent: &PeerId, local: &Local) -> Vec<Contact> {
        let paths = self.places(true, local).into_iter().filter_map(|(_, index)| {
            self.candidates[index].answer.as_ref().map(|(offer, _)| &offer.place.path)
        });
        let apart = paths.filter(|path| path.iter().skip(1).all(|contact| contact.peer != *parent));
        apart.filter_map(|path| path.last()).filter(|it| it.peer != *parent).cloned().collect()
    }

    /// Does whatever the answers so far allow, and sets a timer if it must wait.
    pub fn advance(&mut self, report: &Report, cx: &mut Context) -> Option<Outcome> {
        loop {
            let mut answer_by = Instant::NEVER;
            for candidate in self.candidates.iter_mut().filter(|candidate| candidate.is_awaited()) {
                if cx.now() >= candidate.answer_by {
                    candidate.fail(cx.links);
                } else {
                    answer_by = answer_by.min(candidate.answer_by);
                }
            }
            cx.timer.wake_at(answer_by);
            let is_waiting = answer_by != Instant::NEVER;
            if self.candidates.iter().any(|candidate| matches!(candidate.state, State::Joining)) {
                return None;
            }
            if is_waiting && cx.now() < self.patient_until {
                cx.timer.wake_at(self.patient_until);
                return None;
            }
            // A parent that is moving has no place to compare others with.
            if self.is_optional() && self.incumbent().is_none_or(|(_, it, _)| it.vacancy.is_none())
            {
                return (!is_waiting).then_some(Outcome::Stay);
            }
            let best = self.places(true, cx.local).first().copied();
            let takes_any = matches!(self.spec.goal, Goal::Soonest | Goal::Best);
            let is_overdue =
                takes_any && best.is_none() && cx.now() - self.began >= INSIST_ON_ORDER_FOR;
            let may_settle = best.is_none() && (is_overdue || (takes_any && !is_waiting));
            let any = may_settle.then(|| self.places(false, cx.local).first().copied()).flatten();
            let goes_on = match is_overdue {
                true => any.is_none() && (self.follow_room(cx) || self.widen(None, cx)),
                false => self.widen(best.map(|(price, _)| price), cx),
            };
            if goes_on {
                continue;
            }
            if let Some((_, index)) = best.or(any) {
                if let Some(outcome) = self.choose(index, report, cx) {
                    return Some(outcome);
                }
            } else if is_waiting {
                return None;
            } else if !(takes_any && self.follow_room(cx)) {
                return Some(Outcome::Nowhere);
            }
        }
    }

    fn choose(&mut self, index: usize, report: &Report, cx: &mut Context) -> Option<Outcome> {
        if self.incumbent().is_some_and(|(parent, ..)| parent == index) {
            return Some(Outcome::Stay);
        }
        let candidate = &mut self.candidates[index];
        if let (Goal::Review(_), Some((offer, _))) = (&self.spec.goal, &candidate.answer) {
            return offer.place.path.last().cloned().map(Outcome::Better);
        }
        (candidate.state, candidate.answer_by) =
            (State::Joining, cx.now() + self.spec.answer_within);
        let join = Message::Join { home: self.probe.home, report: Box::new(report.clone()) };
        cx.links.send(candidate.link, join);
        None
    }

    /// Whether the home answered, and nobody was in the middle of a move.
    pub fn found_tree_at_rest(&self) -> bool {
        self.answers().any(|(_, offer, _)| offer.place.path.len() == 1)
            && self.answers().all(|(_, offer, _)| !offer.in_flux)
    }

    pub fn all_answered(&self) -> bool {
        self.candidates.iter().all(|candidate| candidate.answer.is_some())
    }

    pub fn has_failed(&self, peer: &PeerId) -> bool {
        let mut failed = self.candidates.iter().filter(|it| matches!(it.state, State::Failed));
        failed.any(|candidate| candidate.peer.as_ref() == Some(peer))
    }
}

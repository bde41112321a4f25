//! One search for a parent.
//!
//! The joiner probes some peers, and each answers with its place, its vacancy and its children.
//! The search follows the few most promising peers of each level down, until no subtree can beat
//! the best place seen. So it costs a number of probes in proportion to the tree's depth.

use std::{mem, time::Duration};

use rand::seq::SliceRandom;

use super::{MAX_DEPTH, cost};
use crate::{
    peer::{Io, LinkId, Policy, Role},
    time::Instant,
    wire::{Contact, Lead, Malformed, Message, Offer, PeerId, Place, Probe, Rank, Report, Target},
};

/// How many peers of each level have their children probed.
const BEAM: usize = 2;

/// How many children of one peer are probed at once.
const WIDTH: usize = 8;

/// The most probes in a search. Only one that finds no place goes past its beam, towards this.
const MAX_PROBES: usize = 300;

/// How long a peer has to answer, dialling included.
const ANSWER_WITHIN: Duration = Duration::from_secs(3);

/// How long a round of probes is waited for before the search goes on with the answers so far.
const PATIENCE: Duration = Duration::from_millis(1500);

/// What a search may settle for.
#[derive(Clone, PartialEq)]
pub(super) enum Aim {
    /// The first place in rank order, or failing that any.
    Soonest,
    /// The best place in rank order, or failing that any.
    Best,
    /// The best place in rank order.
    InOrder,
    /// A place that is clearly better than staying under this parent. It is reported, not taken.
    Review(PeerId),
    /// The same among the roots alone, and taken.
    Confirm(PeerId),
    /// A root that is much nearer than this parent and about as good.
    Relieve(PeerId),
}

impl Aim {
    fn incumbent(&self) -> Option<&PeerId> {
        match self {
            Self::Review(parent) | Self::Confirm(parent) | Self::Relieve(parent) => Some(parent),
            _ => None,
        }
    }
}

pub(super) struct Quest {
    pub aim: Aim,
    /// Where to begin, and where to begin again if that leads nowhere.
    pub roots: Vec<Target>,
    pub fallback: Vec<Target>,
    /// A peer to stay out from under.
    pub shun: Option<PeerId>,
}

pub(super) enum Outcome {
    /// A peer has taken us as a child, on this link.
    Joined { link: LinkId, place: Place, round_trip: Duration },
    /// A review found this peer better.
    Better(Contact),
    /// The parent is as good as any.
    Stay,
    /// There was no place. That is certain if everybody answered.
    Nowhere { is_certain: bool },
}

enum State {
    Dialling,
    Asked(Instant),
    Answered,
    Joining,
    Failed,
}

struct Candidate {
    target: Target,
    link: LinkId,
    /// Known from the target, or once the link is open.
    peer: Option<PeerId>,
    state: State,
    answer_by: Instant,
    /// Its last usable offer, less the leads that have been followed, and the round trip.
    answer: Option<(Offer, Duration)>,
    is_followed: bool,
}

impl Candidate {
    fn is_awaited(&self) -> bool {
        matches!(self.state, State::Dialling | State::Asked(_) | State::Joining)
    }

    fn fail(&mut self, io: &mut Io) {
        (self.state, self.answer) = (State::Failed, None);
        io.close(self.link);
    }
}

pub(super) struct Search {
    quest: Quest,
    probe: Probe,
    /// No relay that follows an earlier run of the home than this is of use.
    epoch: u64,
    candidates: Vec<Candidate>,
    round_began: Instant,
    patient_until: Instant,
    /// The home, as the best informed peer so far has described it.
    pub home: Option<Contact>,
}

impl Search {
    pub fn begin(mut quest: Quest, probe: Probe, epoch: u64, io: &mut Io) -> Self {
        let roots = mem::take(&mut quest.roots);
        let (round_began, patient_until) = (io.now(), io.now());
        let candidates = Vec::new();
        let mut search =
            Self { quest, probe, epoch, candidates, round_began, patient_until, home: None };
        search.probe_all(roots, io);
        search
    }

    /// Whether it only seeks to improve on a place that will do.
    pub fn is_optional(&self) -> bool {
        self.quest.aim.incumbent().is_some()
    }

    /// Closes every link but the one that was joined.
    pub fn end(self, keep: Option<LinkId>, io: &mut Io) {
        let links = self.candidates.iter().map(|candidate| candidate.link);
        links.filter(|link| Some(*link) != keep).for_each(|link| io.close(link));
    }

    pub fn has_probed(&self, peer: &PeerId) -> bool {
        self.candidates.iter().any(|candidate| candidate.peer.as_ref() == Some(peer))
    }

    fn is_barred(&self, peer: &PeerId, io: &Io) -> bool {
        *peer == io.me.peer || self.quest.shun.as_ref() == Some(peer)
    }

    fn probe_all(&mut self, targets: impl IntoIterator<Item = Target>, io: &mut Io) {
        for target in targets {
            let peer = match &target {
                Target::Peer(contact) => Some(contact.peer.clone()),
                Target::Address(_) => None,
            };
            let is_known = |peer| self.has_probed(peer) || self.is_barred(peer, io);
            if self.candidates.len() < MAX_PROBES && !peer.as_ref().is_some_and(is_known) {
                self.candidates.push(Candidate {
                    link: io.open(target.clone(), Role::Upward(self.probe.home)),
                    target,
                    peer,
                    state: State::Dialling,
                    answer_by: io.now() + ANSWER_WITHIN,
                    answer: None,
                    is_followed: false,
                });
            }
        }
        (self.round_began, self.patient_until) = (io.now(), io.now() + PATIENCE);
    }

    fn find(&mut self, link: LinkId) -> Option<&mut Candidate> {
        self.candidates.iter_mut().find(|candidate| candidate.link == link)
    }

    pub fn opened(&mut self, link: LinkId, peer: PeerId, io: &mut Io) {
        let probe = Box::new(self.probe.clone());
        if let Some(candidate) = self.find(link) {
            // Timed from here, so that a handshake is not taken for distance.
            (candidate.peer, candidate.state) = (Some(peer), State::Asked(io.now()));
            io.send(link, Message::Probe(probe));
        }
    }

    pub fn closed(&mut self, link: LinkId, io: &mut Io) {
        if let Some(candidate) = self.find(link) {
            candidate.fail(io);
        }
    }

    /// Takes an answer. Only an accepted `Join` ends the search here.
    pub fn receive(
        &mut self,
        link: LinkId,
        message: Message,
        io: &mut Io,
    ) -> Result<Option<Outcome>, Malformed> {
        let Some(candidate) = self.find(link) else { return Ok(None) };
        match (message, &candidate.state, &candidate.answer) {
            // An answer that waited out a freeze of ours tells neither the distance nor the time.
            _ if io.now() > candidate.answer_by => candidate.fail(io),
            (Message::Place(place), State::Joining, Some((_, round_trip))) => {
                return Ok(Some(Outcome::Joined { link, place: *place, round_trip: *round_trip }));
            }
            (Message::Offer(offer), &State::Asked(at), _) => {
                self.offered(link, *offer, io.now() - at, io)?
            }
            (Message::Offer(mut offer), State::Joining, &Some((_, round_trip))) => {
                offer.vacancy = None;
                self.offered(link, *offer, round_trip, io)?;
            }
            (Message::Unable(_), ..) => candidate.fail(io),
            _ => return Err(Malformed("an answer to nothing that was asked")),
        }
        Ok(None)
    }

    fn offered(
        &mut self,
        link: LinkId,
        offer: Offer,
        round_trip: Duration,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        let path = &offer.place.path;
        let home = path.first().ok_or(Malformed("a place with no path"))?.clone();
        let is_home = path.len() == 1;
        let is_usable = (is_home || offer.place.epoch >= self.epoch)
            && path.len() <= MAX_DEPTH
            && !path.iter().any(|contact| self.is_barred(&contact.peer, io));
        let Some(candidate) = self.find(link) else { return Ok(()) };
        candidate.state = State::Answered;
        candidate.answer = is_usable.then_some((offer, round_trip));
        match candidate.target.clone() {
            Target::Address(dialled) if is_home => self.home = Some(home.reached_at(dialled)),
            Target::Address(_) => {
                self.probe_all([Target::Peer(home.clone())], io);
                self.home.get_or_insert(home);
                return Ok(());
            }
            Target::Peer(_) => {}
        }
        // Whoever is much slower to answer than this one is too far away, or frozen.
        let elapsed = io.now() - self.round_began;
        let enough = match self.quest.aim {
            Aim::Soonest => elapsed * 2 + Duration::from_millis(20),
            _ => elapsed * 4 + Duration::from_millis(400),
        };
        self.patient_until = self.patient_until.min(self.round_began + enough);
        Ok(())
    }

    fn answers(&self) -> impl Iterator<Item = (usize, &Offer, Duration)> {
        let answers = self.candidates.iter().map(|candidate| candidate.answer.as_ref());
        answers.enumerate().filter_map(|(index, answer)| {
            answer.map(|(offer, round_trip)| (index, offer, *round_trip))
        })
    }

    fn incumbent(&self) -> Option<(usize, &Offer, Duration)> {
        let parent = self.quest.aim.incumbent()?;
        self.answers().find(|(index, ..)| self.candidates[*index].peer.as_ref() == Some(parent))
    }

    /// The round trip to the parent, if the search has measured it again.
    pub fn parents_round_trip(&self) -> Option<Duration> {
        self.incumbent().map(|(.., round_trip)| round_trip)
    }

    /// The places found and their costs, cheapest first.
    fn places(&self, in_order: bool, io: &Io) -> Vec<(Duration, usize)> {
        let incumbent = self.incumbent();
        let priced = self.answers().filter_map(|(index, offer, round_trip)| {
            let price = cost::place(offer, round_trip, io.is_in_many_trees())?;
            let price = match (&self.quest.aim, incumbent) {
                (Aim::Relieve(_), Some((parent, ..))) if parent == index => {
                    cost::worth_relieving(price)
                }
                (Aim::Relieve(_), Some((.., far))) if round_trip > far / 4 => return None,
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
    pub fn runners_up(&self, parent: &PeerId, io: &Io) -> Vec<Contact> {
        let paths = self.places(true, io).into_iter().filter_map(|(_, index)| {
            self.candidates[index].answer.as_ref().map(|(offer, _)| &offer.place.path)
        });
        let apart = paths.filter(|path| path.iter().skip(1).all(|contact| contact.peer != *parent));
        apart.filter_map(|path| path.last()).filter(|it| it.peer != *parent).cloned().collect()
    }

    /// The candidates that have a lead worth following, most promising first.
    fn frontier(&self, is_worthwhile: impl Fn(&Lead) -> bool) -> Vec<usize> {
        let open = self.answers().filter(|(_, offer, _)| offer.leads.iter().any(&is_worthwhile));
        let mut open: Vec<_> =
            open.map(|(index, offer, rtt)| (cost::prospect(offer, rtt), index)).collect();
        open.sort();
        open.into_iter().map(|(_, index)| index).collect()
    }

    fn follow(&mut self, index: usize, is_worthwhile: impl Fn(&Lead) -> bool, io: &mut Io) {
        let candidate = &mut self.candidates[index];
        candidate.is_followed = true;
        let Some((offer, _)) = &mut candidate.answer else { return };
        let width = if io.config.policy == Policy::Random { 1 } else { WIDTH };
        offer.leads.shuffle(&mut io.rng);
        let chosen = offer.leads.extract_if(.., |lead| is_worthwhile(lead)).take(width);
        let targets: Vec<_> = chosen.map(|lead| Target::Peer(lead.contact)).collect();
        self.probe_all(targets, io);
    }

    fn depth(&self, index: usize) -> usize {
        self.candidates[index].answer.as_ref().map_or(0, |(offer, _)| offer.place.path.len())
    }

    /// Follows the candidates within the beam whose children may cost less than `bound`.
    fn follow_beam(&mut self, bound: Duration, io: &mut Io) -> bool {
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
                self.follow(index, is_worthwhile, io);
                followed += 1;
            }
        }
        followed > 0
    }

    /// Follows the deepest lead that is left, which comes to a place soonest.
    fn follow_deepest(
        &mut self,
        is_worthwhile: impl Fn(&Lead) -> bool + Copy,
        io: &mut Io,
    ) -> bool {
        let deepest =
            self.frontier(is_worthwhile).into_iter().rev().max_by_key(|at| self.depth(*at));
        deepest.map(|index| self.follow(index, is_worthwhile, io)).is_some()
    }

    /// Does whatever the answers so far allow, and sets a timer if it must wait.
    pub fn advance(&mut self, report: &Report, io: &mut Io) -> Option<Outcome> {
        loop {
            let mut answer_by = Instant::NEVER;
            for candidate in self.candidates.iter_mut().filter(|candidate| candidate.is_awaited()) {
                if io.now() >= candidate.answer_by {
                    candidate.fail(io);
                } else {
                    answer_by = answer_by.min(candidate.answer_by);
                }
            }
            io.wake_at(answer_by);
            let is_waiting = answer_by != Instant::NEVER;
            if self.candidates.iter().any(|candidate| matches!(candidate.state, State::Joining)) {
                return None;
            }
            if is_waiting && io.now() < self.patient_until {
                io.wake_at(self.patient_until);
                return None;
            }
            if self.is_optional() && self.incumbent().is_none() {
                return (!is_waiting).then_some(Outcome::Stay);
            }
            let best = self.places(true, io).first().copied();
            if self.widen(best.map(|(price, _)| price), io) {
                continue;
            }
            let takes_any = matches!(self.quest.aim, Aim::Soonest | Aim::Best);
            let any =
                || self.places(false, io).first().copied().filter(|_| takes_any && !is_waiting);
            if let Some((_, index)) = best.or_else(any) {
                if let Some(outcome) = self.choose(index, report, io) {
                    return Some(outcome);
                }
            } else if is_waiting {
                return None;
            } else if !(takes_any && self.follow_deepest(|lead| lead.room, io)) {
                let is_certain = self.candidates.iter().all(|it| it.answer.is_some());
                return Some(Outcome::Nowhere { is_certain });
            }
        }
    }

    /// Sends more probes if they may find a place better than `best`, and says whether it did.
    fn widen(&mut self, best: Option<Duration>, io: &mut Io) -> bool {
        let is_choosy = io.config.policy == Policy::Locality;
        let is_worthwhile = in_order(self.probe.rank);
        match (&self.quest.aim, best) {
            (Aim::Confirm(_) | Aim::Relieve(_), _) | (Aim::Soonest, Some(_)) => false,
            (_, Some(best)) => is_choosy && self.follow_beam(best, io),
            (Aim::Soonest, None)
                if !self.quest.fallback.is_empty() && self.candidates.len() > 3 * WIDTH =>
            {
                self.fall_back(io)
            }
            (_, None) => {
                (is_choosy && self.follow_beam(Duration::MAX, io))
                    || self.follow_deepest(is_worthwhile, io)
                    || self.fall_back(io)
            }
        }
    }

    fn fall_back(&mut self, io: &mut Io) -> bool {
        let fallback = mem::take(&mut self.quest.fallback);
        let has_fallback = !fallback.is_empty();
        if has_fallback {
            self.probe_all(fallback, io);
        }
        has_fallback
    }

    fn choose(&mut self, index: usize, report: &Report, io: &mut Io) -> Option<Outcome> {
        if self.incumbent().is_some_and(|(parent, ..)| parent == index) {
            return Some(Outcome::Stay);
        }
        let candidate = &mut self.candidates[index];
        if let (Aim::Review(_), Some((offer, _))) = (&self.quest.aim, &candidate.answer) {
            return offer.place.path.last().cloned().map(Outcome::Better);
        }
        (candidate.state, candidate.answer_by) = (State::Joining, io.now() + ANSWER_WITHIN);
        let join = Message::Join { home: self.probe.home, report: Box::new(report.clone()) };
        io.send(candidate.link, join);
        None
    }

    pub fn home_answered(&self) -> bool {
        self.answers().any(|(_, offer, _)| offer.place.path.len() == 1)
    }
}

/// Picks the leads under which a peer of `rank` may find a place in order. A relay can always
/// displace somebody or reach the bottom; a leaf needs a free seat.
fn in_order(rank: Rank) -> impl Fn(&Lead) -> bool + Copy {
    move |lead| lead.rank <= rank && (lead.room || rank != Rank::Leaf)
}

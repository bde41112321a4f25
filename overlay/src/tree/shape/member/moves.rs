//! Getting a new parent: beginning a search, taking its outcome, and changing over.

use std::time::Duration;

use super::{
    Member,
    uplink::{Uplink, check_path},
};
use crate::{
    peer::{Io, Output},
    tree::{
        flow::Router,
        shape::search::{Outcome, Search},
    },
    wire::{Malformed, Message, Probe, Rank, Report},
};

/// How long a new parent has to be ready to take over.
const MOVE_WITHIN: Duration = Duration::from_secs(8);

/// The most wants that a probe lists.
const PROBE_WANTS: usize = 16;

/// How many ancestors are told of a newcomer with room.
const SPARE_LEVELS: u8 = 2;

impl Member {
    /// There is no whole flow left to take over from, so the next parent starts afresh.
    pub(super) fn promote_unready(&mut self, router: &Router, io: &mut Io) {
        if let Some(mut next) = self.next.take() {
            next.inlet.restart(router, io);
            self.promote(next, io);
        }
    }

    fn promote(&mut self, uplink: Uplink, io: &mut Io) {
        let Report { rank, room, .. } = uplink.told;
        if self.is_new() && room && rank < Rank::Reluctant {
            io.send(
                uplink.link,
                Message::Spare { contact: io.me.clone(), rank, levels: SPARE_LEVELS },
            );
        }
        self.plan.follow_home(&uplink.place.path);
        if let Some(old) = self.parent.replace(uplink) {
            io.close(old.link);
        }
        self.plan.settle(io);
        io.emit(Output::Attached(self.home));
        io.reshape();
    }

    pub(super) fn conclude(
        &mut self,
        outcome: Outcome,
        router: &Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        if let Outcome::Joined { place, .. } = &outcome {
            check_path(place, io)?;
        }
        let (Some(mut search), Some(wishes)) = (self.search.take(), &self.wishes) else {
            return Ok(());
        };
        self.plan.home = search.home.take().or(self.plan.home.take());
        if let (Some(parent), Some(round_trip)) = (&mut self.parent, search.parents_round_trip()) {
            // A delay can only be measured too high, so a rise is believed slowly.
            parent.round_trip = round_trip.min((parent.round_trip * 3 + round_trip) / 4);
            self.plan.keep_backups(&search, &parent.contact().peer, io);
        }
        let mut kept = None;
        match outcome {
            Outcome::Joined { link, place, round_trip } => {
                let next = Uplink::open(link, place, round_trip, wishes.report.clone(), router, io);
                self.plan.keep_backups(&search, &next.contact().peer, io);
                self.next = Some(next);
                kept = Some(link);
            }
            Outcome::Better(peer) => self.plan.confirm(peer, io),
            Outcome::Stay => self.plan.review_later(io),
            Outcome::Nowhere => {
                self.finds_no_room =
                    self.plan.finds_no_room(&search, io.now()) && self.parent.is_none();
                self.plan.retry(self.parent.is_some(), io);
            }
        }
        search.end(kept, io);
        io.reshape();
        Ok(())
    }

    /// Takes every step that is possible now.
    pub(super) fn advance(&mut self, router: &mut Router, io: &mut Io) {
        self.advance_move(router, io);
        let Some(wishes) = self.wishes.as_ref().filter(|wishes| wishes.is_seeking) else { return };
        if self.next.is_some() {
            return;
        }
        let parent = self.parent.as_ref().map(|parent| &parent.place);
        let rank = wishes.report.rank;
        if self.plan.is_in_need(parent, rank, io.now())
            && let Some(search) = self.search.take_if(|search| search.is_optional())
        {
            search.end(None, io);
        }
        if self.search.is_none() {
            if io.now() < self.plan.search_at {
                return io.wake_at(self.plan.search_at);
            }
            let spec = self.plan.spec(parent, &wishes.other_parents, io);
            let wants = router.demand.keys().take(PROBE_WANTS).map(|key| router.demand.want(key));
            let probe = Probe { home: self.home, rank, wants: wants.collect() };
            self.search = Some(Search::begin(spec, probe, router.progress.position.epoch, io));
        }
        if let Some(outcome) = self.search.as_mut().and_then(|it| it.advance(&wishes.report, io)) {
            self.conclude(outcome, router, io).expect("only a join is checked");
        }
    }

    fn advance_move(&mut self, router: &mut Router, io: &mut Io) {
        let Some(next) = &mut self.next else { return };
        let Some(parent) = self.parent.as_mut().filter(|_| router.is_whole) else {
            return self.promote_unready(router, io);
        };
        if next.inlet.is_broken() || io.now() - next.joined >= MOVE_WITHIN {
            self.drop_next(io);
        } else if !next.inlet.take_over(&mut parent.inlet, router, io) {
            io.wake_around(next.joined + MOVE_WITHIN);
        } else if let Some(next) = self.next.take() {
            self.promote(next, io);
        }
    }
}

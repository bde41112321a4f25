//! Getting a new parent: beginning a search, taking its outcome, and changing over.

use super::{
    Member,
    uplink::{Uplink, check_path},
};
use crate::{
    limits::MOVE_WITHIN,
    tree::{
        Context, Output,
        flow::Router,
        shape::search::{Outcome, Search},
    },
    wire::{Malformed, Message, Probe, Rank, Report},
};

/// The most wants that a probe lists.
const PROBE_WANTS: usize = 16;

/// How many ancestors are told of a newcomer with room.
const SPARE_LEVELS: u8 = 2;

impl Member {
    /// Makes the next parent the current one at once, and asks it for first values. The old parent's
    /// flow has broken, so there is nothing to splice with.
    pub(super) fn promote_unready(&mut self, router: &Router, cx: &mut Context) {
        if let Some(mut next) = self.next.take() {
            next.inlet.restart(router, cx.links);
            self.promote(next, cx);
        }
    }

    fn promote(&mut self, uplink: Uplink, cx: &mut Context) {
        let Report { rank, room, .. } = uplink.reported;
        if self.is_new() && room && rank < Rank::Reluctant {
            cx.links.send(
                uplink.link,
                Message::Spare { contact: cx.local.me.clone(), rank, levels: SPARE_LEVELS },
            );
        }
        self.planner.follow_home(&uplink.place.path);
        if let Some(old) = self.parent.replace(uplink) {
            cx.links.close(old.link);
        }
        self.planner.settle(cx.now(), cx.local);
        cx.outputs.push_back(Output::Attached(self.home));
        cx.local.reshape();
    }

    pub(super) fn conclude(
        &mut self,
        outcome: Outcome,
        router: &Router,
        cx: &mut Context,
    ) -> Result<(), Malformed> {
        if let Outcome::Joined { place, .. } = &outcome {
            check_path(place, cx)?;
        }
        let (Some(mut search), Some(intent)) = (self.search.take(), &self.intent) else {
            return Ok(());
        };
        self.planner.home = search.home.take().or(self.planner.home.take());
        if let (Some(parent), Some(round_trip)) = (&mut self.parent, search.parents_round_trip()) {
            // Noise only ever adds to a round trip, so a fall is taken at once and a rise is smoothed.
            parent.round_trip = round_trip.min((parent.round_trip * 3 + round_trip) / 4);
            self.planner.keep_backups(&search, &parent.contact().peer, cx.local);
        }
        let mut kept = None;
        match outcome {
            Outcome::Joined { link, place, round_trip } => {
                let next = Uplink::open(link, place, round_trip, intent.report.clone(), router, cx);
                self.planner.keep_backups(&search, &next.contact().peer, cx.local);
                self.next = Some(next);
                kept = Some(link);
            }
            Outcome::Better(peer) => self.planner.confirm(peer, cx.now(), cx.local),
            Outcome::Stay => self.planner.review_later(cx.now(), cx.local),
            Outcome::Nowhere => {
                self.finds_no_room =
                    self.planner.finds_no_room(&search, cx.now()) && self.parent.is_none();
                self.planner.retry(self.parent.is_some(), cx.now(), cx.local);
            }
        }
        search.end(kept, cx);
        cx.local.reshape();
        Ok(())
    }

    /// Advances the move and the search that are under way, and begins a search if one is due.
    pub(super) fn advance(&mut self, router: &mut Router, cx: &mut Context) {
        self.advance_move(router, cx);
        let Some(intent) = self.intent.as_ref().filter(|intent| intent.is_seeking) else { return };
        if self.next.is_some() {
            return;
        }
        let parent = self.parent.as_ref().map(|parent| &parent.place);
        let rank = intent.report.rank;
        if self.planner.is_in_need(parent, rank, cx.now())
            && let Some(search) = self.search.take_if(|search| search.is_optional())
        {
            search.end(None, cx);
        }
        if self.search.is_none() {
            if cx.now() < self.planner.search_at {
                return cx.timer.wake_at(self.planner.search_at);
            }
            let spec = self.planner.spec(parent, &intent.other_parents, cx.now(), cx.local);
            let wants = router.demand.keys().take(PROBE_WANTS).map(|key| router.demand.want(key));
            let probe = Probe { home: self.home, rank, wants: wants.collect() };
            self.search = Some(Search::begin(spec, probe, router.progress.position.epoch, cx));
        }
        if let Some(outcome) = self.search.as_mut().and_then(|it| it.advance(&intent.report, cx)) {
            self.conclude(outcome, router, cx).expect("only a join is checked");
        }
    }

    fn advance_move(&mut self, router: &mut Router, cx: &mut Context) {
        let Some(next) = &mut self.next else { return };
        let Some(parent) = self.parent.as_mut().filter(|_| router.is_complete) else {
            return self.promote_unready(router, cx);
        };
        if next.inlet.is_broken() || cx.now() - next.joined >= MOVE_WITHIN {
            self.drop_next(cx);
        } else if !next.inlet.take_over(&mut parent.inlet, router, cx.links) {
            cx.timer.wake_around(next.joined + MOVE_WITHIN);
        } else if let Some(next) = self.next.take() {
            self.promote(next, cx);
        }
    }
}

//! The link to a parent, and what a parent may say on it.

use std::time::Duration;

use super::Member;
use crate::{
    link::LinkId,
    peer::Io,
    time::Instant,
    tree::{
        flow::{HomeClock, Inlet, Router},
        shape::{CHILD_BEAT, MAX_DEPTH},
    },
    wire::{Contact, Malformed, Message, Place, Report, StaleCause},
};

pub(super) struct Uplink {
    pub link: LinkId,
    /// The parent's place.
    pub place: Place,
    pub round_trip: Duration,
    pub inlet: Inlet,
    pub clock: HomeClock,
    /// What the parent was last told about us.
    pub told: Report,
    pub joined: Instant,
    pub heard: Instant,
    pub beat: Instant,
}

impl Uplink {
    pub fn open(
        link: LinkId,
        place: Place,
        round_trip: Duration,
        told: Report,
        router: &Router,
        io: &mut Io,
    ) -> Self {
        let now = io.now();
        let (inlet, clock) = (Inlet::open(link, router, io), HomeClock::new(now, place.clock));
        Self { link, place, round_trip, inlet, clock, told, joined: now, heard: now, beat: now }
    }

    pub fn contact(&self) -> &Contact {
        self.place.path.last().expect("a path is checked on arrival")
    }
}

impl Member {
    pub(super) fn receive_from_parent(
        &mut self,
        link: LinkId,
        message: Message,
        router: &mut Router,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        let is_current = self.parent.as_ref().is_some_and(|parent| parent.link == link);
        let uplink = if is_current { &mut self.parent } else { &mut self.next };
        let Some(uplink) = uplink else { return Ok(()) };
        uplink.heard = io.now();
        if io.now() - uplink.beat >= CHILD_BEAT {
            uplink.beat = io.now();
            io.send(link, Message::Beat);
        }
        match message {
            Message::Flow(frame) => {
                let gap = uplink.inlet.receive(&frame, router, &mut uplink.clock, io)?;
                if gap == Some(StaleCause::Lagged) {
                    io.stumble();
                }
                if gap.is_some() {
                    self.promote_unready(router, io);
                }
            }
            Message::Place(place) => {
                check_path(&place, io)?;
                if place.epoch != uplink.place.epoch {
                    if io.has_just_thawed() {
                        return Err(Malformed("a new clock, read too late to trust"));
                    }
                    uplink.clock = HomeClock::new(io.now(), place.clock);
                }
                if place.epoch != uplink.place.epoch || place.path[0] != uplink.place.path[0] {
                    self.plan.follow_home(&place.path);
                }
                if place.delay.get() > uplink.place.delay.get() + Duration::from_millis(3) {
                    self.plan.review_soon(io);
                }
                uplink.place = *place;
                io.reshape();
            }
            Message::Move(notice) if is_current => self.plan.give_notice(notice),
            Message::Move(_) => self.drop_next(io),
            Message::Suggest(peer) => self.plan.suggest(peer, io),
            Message::Checked(is_dialable) => {
                io.fitness.checked(is_dialable);
                io.reshape();
            }
            Message::Beat => {}
            _ => return Err(Malformed("a message that no parent sends")),
        }
        Ok(())
    }
}

/// Refuses a path that leads through us, which is how a cycle of moves is found and broken.
pub(super) fn check_path(place: &Place, io: &Io) -> Result<(), Malformed> {
    if place.path.is_empty() || place.path.len() > MAX_DEPTH {
        Err(Malformed("a path that is empty or too long"))
    } else if place.path.iter().any(|contact| contact.peer == io.me.peer) {
        Err(Malformed("a path that leads through us"))
    } else {
        Ok(())
    }
}

//! A member's two links: to the home's roster, and to the redirector that the roster names.
//!
//! Its cache is *seated* at the redirector while that answers and is near. Any change of seat
//! begins by giving up the volume leases, and keeps the copies.

use std::time::Duration;

use super::{
    GroupConfig, Towards,
    pulse::Heartbeat,
    wires::{Event, Wires},
};
use crate::{
    backbone::Cache,
    link::LinkId,
    time::Instant,
    wire::{Ask, Contact, Group, Message, Reply},
};

/// A redirector this near is worth using, however near the home is.
const NEAR: Duration = Duration::from_millis(5);

const REDIRECTOR_SILENCE: Duration = Duration::from_secs(2);
const ROSTER_SILENCE: Duration = Duration::from_secs(4);

/// How long requests wait for a group that is forming, before they go to the home.
const FORM_WITHIN: Duration = Duration::from_millis(1500);

/// The pause before a link is opened again: after one that served, and after one that did not.
const PAUSE: Duration = Duration::from_millis(20);
const LONG_PAUSE: Duration = Duration::from_millis(500);

pub(super) struct Membership {
    enrolment: GroupConfig,
    roster: Option<Heartbeat>,
    enlist_at: Instant,
    /// Whether the roster on the present link has answered.
    is_enlisted: bool,
    appointed: Option<Contact>,

    redirector: Option<Heartbeat>,
    knock_at: Instant,
    is_seated: bool,
    /// Whether the present seat has been of use, so that its end is no sign that the next will fail.
    is_welcome: bool,
    forming_until: Instant,
}

impl Membership {
    pub fn new(now: Instant, enrolment: GroupConfig) -> Self {
        Self {
            enrolment,
            roster: None,
            enlist_at: now,
            is_enlisted: false,
            appointed: None,
            redirector: None,
            knock_at: now,
            is_seated: false,
            is_welcome: false,
            forming_until: now + FORM_WITHIN,
        }
    }

    pub fn owns(&self, link: LinkId) -> bool {
        self.roster.iter().chain(&self.redirector).any(|it| it.link == link)
    }

    pub fn is_enlisted(&self) -> bool {
        self.is_enlisted
    }

    pub fn is_redirector(&self) -> bool {
        self.appointed.as_ref().is_some_and(|it| it.peer == self.enrolment.me.peer)
    }

    pub fn is_seated(&self) -> bool {
        self.is_seated
    }

    pub fn is_alone(&self, now: Instant) -> bool {
        !self.is_seated && now >= self.forming_until
    }

    pub fn handle(&mut self, link: LinkId, event: Event, cache: &mut Cache, wires: &mut Wires) {
        if let Some(roster) = self.roster.as_mut().filter(|it| it.link == link) {
            roster.hear(wires.now);
            if self.hear_roster(link, event, cache, wires).is_none() {
                self.lose_roster(wires);
            }
        } else if let Some(redirector) = &mut self.redirector {
            redirector.hear(wires.now);
            if self.hear_redirector(link, event, cache, wires).is_none() {
                self.change_seat(cache, wires);
            }
        }
    }

    /// Returns nothing if the link is of no more use.
    fn hear_roster(
        &mut self,
        link: LinkId,
        event: Event,
        cache: &mut Cache,
        wires: &mut Wires,
    ) -> Option<()> {
        match event {
            Event::Opened => {
                let GroupConfig { group, me: contact, is_standing, .. } = self.enrolment.clone();
                wires.send(link, Group::Join { home: wires.home, group, contact, is_standing });
            }
            Event::Received(Message::Beat) => {}
            Event::Received(Message::Group(message)) => match *message {
                Group::Pong(sent) => self.roster.as_mut()?.sample(wires.now - sent),
                Group::Appointed(contact) => {
                    self.is_enlisted = true;
                    if self.appointed.replace(contact) != self.appointed {
                        self.change_seat(cache, wires);
                        self.knock_at = wires.now;
                    }
                }
                _ => return None,
            },
            Event::Received(Message::Unable(why)) => {
                wires.note(format!("cannot join the group: {why}"));
                return None;
            }
            _ => return None,
        }
        Some(())
    }

    fn lose_roster(&mut self, wires: &mut Wires) {
        self.roster.take().into_iter().for_each(|it| wires.abort(it.link));
        let has_served = std::mem::take(&mut self.is_enlisted);
        self.enlist_at = wires.now + if has_served { PAUSE } else { LONG_PAUSE };
        self.forming_until = wires.now;
    }

    /// Returns nothing if the link is of no more use.
    fn hear_redirector(
        &mut self,
        link: LinkId,
        event: Event,
        cache: &mut Cache,
        wires: &mut Wires,
    ) -> Option<()> {
        match event {
            Event::Opened => {
                let group = self.enrolment.group.clone();
                wires.send(link, Group::Hello { home: wires.home, group });
            }
            Event::Received(Message::Beat) => {}
            Event::Received(Message::Group(message)) => {
                let Group::Pong(sent) = *message else { return None };
                self.redirector.as_mut()?.sample(wires.now - sent);
            }
            Event::Received(Message::Reply(reply)) if self.is_seated => {
                let is_welcome = matches!(*reply, Reply::Welcome { .. });
                (*reply != Reply::Closing).then(|| cache.receive(*reply).ok())??;
                wires.served = wires.now;
                if is_welcome {
                    self.is_welcome = true;
                    cache.report();
                }
            }
            _ => return None,
        }
        Some(())
    }

    /// Leaves the redirector, and gives the group a moment to find another.
    fn change_seat(&mut self, cache: &mut Cache, wires: &mut Wires) {
        self.knock_at = wires.now + if self.is_welcome { PAUSE } else { LONG_PAUSE };
        if self.is_welcome && self.is_enlisted {
            self.forming_until = wires.now + FORM_WITHIN;
        }
        self.unseat(cache, wires);
    }

    fn unseat(&mut self, cache: &mut Cache, wires: &mut Wires) {
        let Some(Heartbeat { link, .. }) = self.redirector.take() else { return };
        self.is_welcome = false;
        if std::mem::take(&mut self.is_seated) {
            cache.disconnect();
            wires.send(link, Ask::Goodbye);
            wires.part(link);
        } else {
            wires.close(link);
        }
    }

    pub fn leave(&mut self, cache: &mut Cache, wires: &mut Wires) {
        self.unseat(cache, wires);
        self.appointed = None;
        if let Some(Heartbeat { link, .. }) = self.roster.take() {
            if self.is_enlisted {
                wires.send(link, Group::Report { reads: cache.take_reads(), is_alone: false });
            }
            wires.close(link);
        }
    }

    /// Does what is due. The cache's own link to the home is ended by `vacate` before it is seated.
    pub fn advance(
        &mut self,
        cache: &mut Cache,
        wires: &mut Wires,
        vacate: impl FnOnce(&mut Cache, &mut Wires),
    ) {
        self.keep_enlisted(cache, wires);
        self.keep_in_touch(cache, wires);
        wires.is_due(self.forming_until);
        let Some(redirector) = &self.redirector else { return };
        if !self.is_seated && self.is_far(redirector.median()) == Some(false) {
            vacate(cache, wires);
            self.is_seated = true;
            wires.greet(redirector.link, cache.greet());
        }
        while self.is_seated
            && let Some(ask) = cache.poll(wires.now)
        {
            wires.send(redirector.link, ask);
        }
    }

    fn is_far(&self, round_trip: Option<Duration>) -> Option<bool> {
        Some(round_trip? > NEAR && round_trip? > self.roster.as_ref()?.least()?)
    }

    fn keep_enlisted(&mut self, cache: &mut Cache, wires: &mut Wires) {
        if self.roster.as_ref().is_some_and(|it| it.is_silent(ROSTER_SILENCE, wires)) {
            self.lose_roster(wires);
        }
        let is_alone = self.is_alone(wires.now);
        if self.roster.is_none() && wires.is_due(self.enlist_at) {
            self.roster = Some(Heartbeat::new(wires.open(Towards::Home)));
        }
        if let Some(roster) = &mut self.roster
            && roster.beat(wires)
        {
            wires.send(roster.link, Group::Report { reads: cache.take_reads(), is_alone });
        }
    }

    fn keep_in_touch(&mut self, cache: &mut Cache, wires: &mut Wires) {
        if let Some(redirector) = &self.redirector {
            let is_silent = redirector.is_silent(REDIRECTOR_SILENCE, wires);
            // It leaves by its best round trip and returns by its median, so that it does not flap.
            let is_far = self.is_far(redirector.least()) == Some(true);
            if is_far {
                self.forming_until = wires.now;
            }
            if is_silent || is_far && self.is_seated {
                let how = if is_silent { "silent" } else { "farther than the home" };
                wires.note(format!("going alone, since the redirector is {how}"));
                self.unseat(cache, wires);
                (self.knock_at, self.forming_until) = (wires.now + LONG_PAUSE, wires.now);
            }
        }
        match (&mut self.redirector, &self.appointed) {
            (Some(redirector), _) => _ = redirector.beat(wires),
            (None, Some(contact)) if self.is_enlisted && wires.is_due(self.knock_at) => {
                self.redirector =
                    Some(Heartbeat::new(wires.open(Towards::Redirector(contact.clone()))));
            }
            (None, _) => {}
        }
    }
}

//! Runs a group's redirector while this process is appointed to: its link to the home, and the
//! links that members open.

use std::{collections::BTreeMap, time::Duration};

use super::{
    GroupConfig, Towards,
    wires::{Event, Wires},
};
use crate::{
    backbone::{Post, Redirector, group::MAX_MEMBERS},
    link::LinkId,
    time::Instant,
    wire::{Ask, Attempt, Group, Message, Session},
};

/// There is room for each member's next link before its last is known to have ended.
const MAX_LINKS: usize = 2 * MAX_MEMBERS;

const BEAT_EVERY: Duration = Duration::from_secs(1);
const HOME_SILENCE: Duration = Duration::from_secs(4);
const MEMBER_SILENCE: Duration = Duration::from_millis(2500);

/// How long members have to give their leases back. After that the group's are left to expire.
const ADJOURN_WITHIN: Duration = Duration::from_secs(1);

/// The least time between the beginnings of two runs.
const PAUSE: Duration = Duration::from_millis(250);

struct Run {
    redirector: Redirector,
    link: LinkId,
    /// When the home last spoke, once the link is open.
    heard: Option<Instant>,
    beat_at: Instant,
    end_at: Option<Instant>,
}

struct Visitor {
    heard: Instant,
    has_greeted: bool,
}

pub(super) struct Hosting {
    enrolment: GroupConfig,
    /// That of the latest run. Each is a leaseholder of its own.
    session: Session,
    run: Option<Run>,
    begin_at: Instant,
    visitors: BTreeMap<LinkId, Visitor>,
}

impl Hosting {
    pub fn new(enrolment: GroupConfig, session: Session) -> Self {
        Self { enrolment, session, run: None, begin_at: Instant(0), visitors: BTreeMap::new() }
    }

    pub fn is_running(&self) -> bool {
        self.run.is_some()
    }

    pub fn handle(&mut self, link: LinkId, event: Event, wires: &mut Wires) {
        if let Some(run) = self.run.as_mut().filter(|run| run.link == link) {
            run.heard = Some(wires.now);
            match event {
                Event::Opened => wires.greet(link, Attempt { session: self.session, attempt: 1 }),
                Event::Received(Message::Beat) => {}
                Event::Received(Message::Reply(reply)) => {
                    if run.redirector.receive_from_home(wires.now, *reply).is_err() {
                        self.end(wires);
                    }
                }
                _ => self.end(wires),
            }
        } else if self.hear_member(link, event, wires).is_none() {
            self.show_out(link, wires);
        }
    }

    /// Returns nothing if the link is of no more use.
    fn hear_member(&mut self, link: LinkId, event: Event, wires: &mut Wires) -> Option<()> {
        let now = wires.now;
        let message = match event {
            Event::Accepted if self.visitors.len() < MAX_LINKS => {
                self.visitors.insert(link, Visitor { heard: now, has_greeted: false });
                return Some(());
            }
            Event::Received(message) => message,
            _ => return None,
        };
        let visitor = self.visitors.get_mut(&link)?;
        visitor.heard = now;
        let redirector = self.run.as_mut().map(|run| &mut run.redirector);
        match message {
            // Its pings may be waiting behind a large frame.
            Message::Beat => wires.send(link, Message::Beat),
            Message::Group(message) => match *message {
                Group::Hello { home, group }
                    if home == wires.home && group == self.enrolment.group => {}
                Group::Ping(sent) => {
                    if let Some(redirector) = redirector.filter(|it| it.is_serving()) {
                        redirector.hear(now, link);
                        wires.send(link, Group::Pong(sent));
                    }
                }
                _ => return None,
            },
            Message::Hello { session, attempt, .. } if !visitor.has_greeted => {
                visitor.has_greeted = true;
                redirector?.greet(link, Attempt { session, attempt });
            }
            Message::Ask(ask) if visitor.has_greeted => {
                let is_goodbye = *ask == Ask::Goodbye;
                redirector?.receive(now, link, *ask).ok().filter(|()| !is_goodbye)?;
            }
            _ => return None,
        }
        Some(())
    }

    fn show_out(&mut self, link: LinkId, wires: &mut Wires) {
        self.visitors.remove(&link);
        self.run.iter_mut().for_each(|run| run.redirector.closed(wires.now, link));
        wires.close(link);
    }

    /// Drops the run. Unless it has said goodbye, the home lets its leases expire.
    fn end(&mut self, wires: &mut Wires) {
        self.run.take().into_iter().for_each(|run| wires.abort(run.link));
        self.clear(wires);
    }

    fn clear(&mut self, wires: &mut Wires) {
        let members = self.visitors.extract_if(.., |_, visitor| visitor.has_greeted);
        members.for_each(|(link, _)| wires.close(link));
    }

    pub fn advance(&mut self, is_appointed: bool, is_enlisted: bool, wires: &mut Wires) {
        let silent =
            self.visitors.iter().filter(|(_, it)| wires.is_silent(it.heard, MEMBER_SILENCE));
        for link in silent.map(|(link, _)| *link).collect::<Vec<_>>() {
            self.show_out(link, wires);
        }
        self.advance_run(is_appointed, wires);
        if self.run.is_none() && is_appointed && is_enlisted && wires.is_due(self.begin_at) {
            (self.session, self.begin_at) = (self.session.wrapping_add(1), wires.now + PAUSE);
            let (redirector, link) =
                (Redirector::new(self.enrolment.sizes), wires.open(Towards::Home));
            self.run =
                Some(Run { redirector, link, heard: None, beat_at: wires.now, end_at: None });
        }
    }

    fn advance_run(&mut self, is_appointed: bool, wires: &mut Wires) {
        let Some(Run { redirector, link, heard, beat_at, end_at }) = &mut self.run else { return };
        let Some(heard) = *heard else {
            return if !is_appointed {
                self.end(wires)
            };
        };
        if !is_appointed {
            redirector.shut_down(wires.now);
        }
        if wires.now >= redirector.deadline() {
            redirector.tick(wires.now);
        }
        wires.is_due(redirector.deadline());
        while let Some(post) = redirector.poll() {
            match post {
                Post::Send(to, reply) if self.visitors.contains_key(&to) => wires.send(to, reply),
                Post::Close(to) if self.visitors.remove(&to).is_some() => wires.close(to),
                _ => {}
            }
        }
        while let Some(ask) = redirector.poll_for_home() {
            let is_goodbye = ask == Ask::Goodbye;
            wires.send(*link, ask);
            if is_goodbye {
                wires.part(*link);
                self.run = None;
                return self.clear(wires);
            }
        }
        if wires.now >= *beat_at {
            *beat_at = wires.now + BEAT_EVERY;
            wires.send(*link, Message::Beat);
        }
        wires.is_due(*beat_at);
        let is_overdue = redirector.is_adjourned() && {
            let end_at = *end_at.get_or_insert(wires.now + ADJOURN_WITHIN);
            wires.is_due(end_at)
        };
        if is_overdue || wires.is_silent(heard, HOME_SILENCE) {
            self.end(wires);
        }
    }
}

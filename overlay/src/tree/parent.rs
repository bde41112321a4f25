//! A tree as others see it: answers to guests, and a parent's duties to its children.

use std::time::Duration;

use super::{Reader, Seats, Source, Tree, home::MARK_EVERY};
use crate::{
    link::LinkId,
    model::Selector,
    peer::{Io, Role},
    wire::{
        Address, Contact, Delay, Malformed, Message, Notice, Offer, PeerId, Place, Probe, Rank,
        Report,
    },
};

/// A relay that has had no mark to pass on for this long sends a beat, so that peers below a break
/// stay put.
const BEAT_AFTER: Duration = MARK_EVERY.saturating_add(Duration::from_millis(250));

/// The least change in a relay's delay that its children are told of.
const NOTABLE_DELAY: Duration = Duration::from_millis(1);

/// The most wants of a probe that are looked at.
const MAX_PROBE_WANTS: usize = 64;

impl Tree {
    fn place(&self, io: &Io) -> Option<Place> {
        match &self.source {
            Source::Member(member) => member.place(self.rank(io), io),
            Source::Home(_) => Some(Place {
                path: vec![io.me.clone()],
                delay: Delay::default(),
                rank: Rank::Standing,
                epoch: self.router.progress.position.epoch,
                clock: io.now(),
            }),
        }
    }

    pub fn locate(&self, io: &Io) -> Option<Contact> {
        self.member().map_or(Some(&io.me), |member| member.home()).cloned()
    }

    /// Says where the home is now, if it has moved, and whom to ask should it move again.
    pub fn redirect(&mut self, home: Option<Contact>, entries: Vec<Address>) {
        if let Source::Member(member) = &mut self.source {
            member.redirect(home, entries);
        }
    }

    pub fn read(&mut self, selector: &Selector, from: u32) -> Option<Message> {
        self.home().map(|(home, router)| home.read(selector, from, router))
    }

    pub fn describe(&self, link: LinkId, io: &mut Io) {
        let edges = self.children.edges(&self.router, io.now()).map(|edge| Some(Box::new(edge)));
        edges.chain([None]).for_each(|edge| io.send(link, Message::Child(edge)));
    }

    /// Makes `link` a publisher's, if this is the home.
    pub fn add_publisher(
        &mut self,
        link: LinkId,
        session: (u64, u64),
        every: Option<Duration>,
        io: &mut Io,
    ) -> Option<()> {
        let id = self.id;
        let (home, _) = self.home()?;
        io.assign(link, Role::Publisher(id));
        home.add_publisher(link, session, every, io);
        Some(())
    }

    /// What `peer` would get here, unless this process is cut off or on its way out.
    pub fn offer(&self, peer: &PeerId, probe: &Probe, seats: &Seats, io: &Io) -> Option<Offer> {
        let place = self.place(io).filter(|_| self.router.is_whole && !self.is_leaving())?;
        let is_settled = self.member().is_none_or(|member| member.is_settled());
        let may_adopt = is_settled && place.path.iter().all(|ancestor| ancestor.peer != *peer);
        let wants = &probe.wants[..probe.wants.len().min(MAX_PROBE_WANTS)];
        let carried = wants.iter().filter(|want| self.router.demand.key(want).is_some()).count();
        Some(Offer {
            vacancy: seats.vacancy(peer, probe.rank).filter(|_| may_adopt),
            in_flux: !is_settled || self.children.iter().any(|(_, child)| child.is_moving()),
            load: seats.load(),
            // A home has everything.
            carried: match self.source {
                Source::Member(_) if !wants.is_empty() => (carried * 100 / wants.len()) as u8,
                _ => 100,
            },
            leads: self.children.leads(),
            place,
        })
    }

    pub fn adopt(&mut self, link: LinkId, report: Report, place: Place, io: &mut Io) {
        let outlet = self.router.add_child_outlet(io.config.backlog);
        self.readers.insert(outlet, Reader::Child(link));
        self.children.add(link, outlet, report, io);
        io.assign(link, Role::Child(self.id));
        io.send(link, Message::Place(Box::new(place)));
    }

    /// Takes a peer's seat from it: at once if it is silent, and otherwise with time to move.
    pub fn evict(&mut self, peer: &PeerId, is_silent: bool, newcomer: &Contact, io: &mut Io) {
        for link in self.children.links(|child| child.peer() == peer) {
            if is_silent {
                self.drop_child(link, io);
            } else {
                self.children.give_notice(link, Notice::Displaced(newcomer.clone()), io);
            }
        }
    }

    pub(super) fn drop_child(&mut self, link: LinkId, io: &mut Io) {
        if let Some(outlet) = self.children.remove(link, io) {
            self.readers.remove(&outlet);
            self.router.remove_outlet(outlet);
        }
    }

    pub fn drained(&mut self, link: LinkId) {
        if let Some(outlet) = self.children.outlet(link) {
            self.router.acknowledge(outlet);
        }
    }

    pub(super) fn receive_from_child(
        &mut self,
        link: LinkId,
        message: Message,
        io: &mut Io,
    ) -> Result<(), Malformed> {
        let Some(child) = self.children.hear(link, io) else { return Ok(()) };
        let outlet = child.outlet;
        match message {
            Message::Beat => {}
            Message::Report(report) if report.contact.peer == *child.peer() => {
                child.report = *report;
                io.reshape();
            }
            Message::Resume(floor) => self.router.resume(outlet, floor),
            Message::Reach(position) => self.router.reach(outlet, position),
            Message::Want(requests) => requests.iter().for_each(|it| self.router.want(outlet, it)),
            Message::Unwant(wants) => wants.iter().for_each(|it| self.router.unwant(outlet, it)),
            Message::Refresh { lane, items } => self.refresh(lane, items, io),
            Message::Check => self.children.check(link, io),
            Message::Spare { contact, rank, levels } => self.share_load(contact, rank, levels, io),
            Message::Leaving => _ = self.children.release(link, io),
            _ => return Err(Malformed("a message that no child sends")),
        }
        Ok(())
    }

    fn share_load(&self, contact: Contact, rank: Rank, levels: u8, io: &mut Io) {
        if io.is_full {
            self.children.suggest(&contact, rank, io);
        }
        if let (Some(member), 2..) = (self.member(), levels) {
            member.tell_parent(Message::Spare { contact, rank, levels: levels - 1 }, io);
        }
    }

    /// Tells the children if this process's place has changed.
    pub(super) fn announce(&mut self, io: &mut Io) {
        let Some(place) = self.place(io) else { return };
        let is_known = self.announced.as_ref().is_some_and(|known| {
            (&known.path, known.rank, known.epoch) == (&place.path, place.rank, place.epoch)
                && known.delay.get().abs_diff(place.delay.get()) < NOTABLE_DELAY
        });
        if !is_known {
            for (link, _) in self.children.iter() {
                io.send(link, Message::Place(Box::new(place.clone())));
            }
            self.announced = Some(place);
        }
    }

    pub(super) fn beat(&mut self, io: &mut Io) {
        if self.children.iter().next().is_none() {
            return;
        }
        if io.now() - self.spoke.1 >= BEAT_AFTER {
            self.spoke.1 = io.now();
            self.children.iter().for_each(|(link, _)| io.send(link, Message::Beat));
        }
        io.wake_around(self.spoke.1 + BEAT_AFTER);
    }
}

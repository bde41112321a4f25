//! What a peer does for a guest: answers its questions, or takes it as a child or a publisher.

use super::Peer;
use crate::{
    link::LinkId,
    wire::{Attempt, HomeId, Malformed, Message, Offer, PeerId, Probe, Rejection, Report},
};

impl Peer {
    pub(super) fn answer(&mut self, link: LinkId, message: Message) -> Result<(), Malformed> {
        let Some(guest) = self.guests.hear(link, self.io.now()) else { return Ok(()) };
        let served = match message {
            Message::Beat => {
                if self.registry.known.find(&guest).is_some() {
                    self.io.send(link, Message::Beat);
                }
                Some(())
            }
            Message::Credential { key, .. } => Some(_ = self.io.keys.insert(link, key)),
            Message::Authenticate { .. } => {
                self.io.send(link, Message::Rejected(Rejection::Open));
                Some(())
            }
            Message::KeepOpen => {
                self.guests.keep(link, &mut self.io);
                Some(())
            }
            Message::Locate(home) => {
                let contact = self.with_tree(home, |tree, io| tree.locate(io)).flatten();
                let listed = || Some(self.registry.known.get(home)?.contact.clone());
                contact.or_else(listed).map(|contact| {
                    self.tell_directory(link);
                    self.io.send(link, Message::Located(contact));
                })
            }
            Message::Read { home, selector, from } => self.list(link, home, selector, from),
            Message::Describe(home) => self.with_tree(home, |tree, io| tree.describe(link, io)),
            Message::CountLeases(home) => {
                let now = self.io.now();
                let tallies = self.server_of(home).map(|server| server.count_leases(now));
                tallies.map(|tallies| self.io.send(link, Message::LeaseCounts(tallies)))
            }
            Message::Probe(probe) => {
                self.offer(&guest, &probe).map(|offer| self.io.send(link, Message::Offer(offer)))
            }
            Message::Join { home, report } if report.contact.peer == guest => {
                self.admit(link, home, *report)
            }
            Message::Publish { home, session, first, expect_every } => self
                .with_tree(home, |tree, io| {
                    tree.add_publisher(link, (session, first), expect_every, io)
                })
                .flatten()
                .map(|()| self.guests.remove(link)),
            Message::Hello { home, session, attempt } => {
                self.greet(link, home, Attempt { session, attempt })
            }
            Message::Group(message) => self.answer_about_groups(link, &guest, *message)?,
            Message::Homes(message) => self.answer_about_homes(link, &guest, *message)?,
            _ => return Err(Malformed("a message that no guest sends")),
        };
        if served.is_none() {
            self.tell_directory(link);
            self.io.send(link, Message::Unable("it is not in touch with the home".to_owned()));
        }
        Ok(())
    }

    fn offer(&mut self, guest: &PeerId, probe: &Probe) -> Option<Box<Offer>> {
        let seats = self.seats();
        self.with_tree(probe.home, |tree, io| tree.offer(guest, probe, &seats, io))?.map(Box::new)
    }

    /// Gives a joiner a seat, taking it from another child if need be, or says where else to try.
    fn admit(&mut self, link: LinkId, home: HomeId, report: Report) -> Option<()> {
        let joiner = report.contact.clone();
        let offer =
            self.offer(&joiner.peer, &Probe { home, rank: report.rank, wants: Vec::new() })?;
        if offer.vacancy.is_none() {
            self.io.send(link, Message::Offer(offer));
            return Some(());
        }
        if let Some((victim, is_silent)) = self.seats().victim(&joiner.peer) {
            self.with_trees(|tree, io| tree.evict(victim, is_silent, &joiner, io));
        }
        self.guests.remove(link);
        self.with_tree(home, |tree, io| tree.adopt(link, report, offer.place, io))?;
        self.tell_directory(link);
        Some(())
    }

    /// A joiner that took a seat as a relay, and cannot be dialled, must give it back.
    pub(super) fn checked(&mut self, link: LinkId, is_dialable: bool) {
        let seated =
            self.with_owner(link, |tree, _, io| tree.children.checked(link, is_dialable, io));
        if let Some(usurper) = seated.flatten().filter(|_| !is_dialable)
            && let Some(owner) = self.trees.iter().find_map(|it| it.children.displaced_by(&usurper))
        {
            self.with_trees(|tree, io| {
                tree.evict(&usurper, false, &owner, io);
                tree.children.reinstate(&owner.peer);
            });
        }
    }
}

//! Joins a home's roster of groups to its links.

use super::{Peer, Role};
use crate::{
    backbone::Roster,
    link::LinkId,
    time::Instant,
    wire::{Group, GroupStatus, Malformed, PeerId},
};

impl Peer {
    /// The groups of the home that this process hosts.
    pub fn groups(&self) -> impl Iterator<Item = GroupStatus> {
        self.roster.survey()
    }

    /// Acts on the roster, and carries out what comes of it.
    pub(super) fn with_roster<T>(&mut self, act: impl FnOnce(&mut Roster, Instant) -> T) -> T {
        let outcome = act(&mut self.roster, self.io.now());
        while let Some((link, message)) = self.roster.poll() {
            match message {
                Some(message) => self.io.send(link, message),
                None => self.io.close(link),
            }
        }
        self.io.wake_at(self.roster.deadline());
        outcome
    }

    /// Returns nothing if the home that is asked for is not here.
    pub(super) fn answer_about_groups(
        &mut self,
        link: LinkId,
        guest: &PeerId,
        message: Group,
    ) -> Result<Option<()>, Malformed> {
        Ok(match message {
            Group::Join { home, group, contact, is_standing } if contact.peer == *guest => {
                self.server_of(home).is_some().then(|| {
                    self.guests.remove(link);
                    self.io.assign(link, Role::Member);
                    self.with_roster(|it, now| it.enlist(now, link, group, contact, is_standing));
                })
            }
            Group::GetStatus(home) => self.server_of(home).is_some().then(|| {
                for census in self.roster.survey().map(Some).chain([None]) {
                    self.io.send(link, Group::Status(census).into());
                }
            }),
            _ => return Err(Malformed("a message about groups that no guest sends")),
        })
    }
}

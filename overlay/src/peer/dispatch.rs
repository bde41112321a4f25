//! Which part of a peer gets each event of a link. The link's [`Role`] decides.

use super::{Output, Peer};
use crate::{
    backbone::{Server, authorize},
    directory::VolumeUse,
    items::{Catalog, ListRead},
    link::{Event, LinkId, Role},
    wire::{Attempt, Group, HomeId, Homes, Malformed, Message, PeerId, Rejection},
};

/// Whether a query was served. It is not if this process has nothing to do with the home in it.
type Served = Result<Option<()>, Malformed>;

impl Peer {
    pub(super) fn dispatch(&mut self, link: LinkId, event: Event) {
        let role = self.links.role(link);
        match (event, role) {
            (Event::Closed(_), _) => self.close(link),
            (Event::Received(message), Some(role)) => {
                if let Err(malformed) = self.receive(link, role, message) {
                    self.outputs.push_back(Output::Rejected(link, malformed));
                    self.close(link);
                }
            }
            (Event::Opened(_), Some(Role::Backup)) => self.links.send(link, Message::KeepOpen),
            (Event::Opened(_), Some(Role::Home(home))) => {
                self.home_links.hear(home, &mut self.links, &mut self.timer);
            }
            (Event::Opened(peer), Some(Role::Upward(home))) => {
                self.trees().one(home, |tree, cx| tree.opened(link, peer, cx));
            }
            (Event::Drained, Some(Role::Child(home))) => {
                self.trees().one(home, |tree, _| tree.drained(link));
            }
            _ => {}
        }
    }

    fn close(&mut self, link: LinkId) {
        self.queries.remove(link);
        self.lists.cancel(link);
        self.items.publishers.close(link);
        self.server.iter_mut().for_each(|server| server.closed(link));
        self.with_roster(|roster, _| roster.closed(link));
        let role = self.links.role(link);
        if let Some(role @ (Role::Upward(home) | Role::Child(home))) = role {
            self.trees().one(home, |tree, cx| tree.closed(link, role, cx));
        }
        self.links.close(link);
        if let Some(Role::Home(home)) = role {
            self.home_links.remove(home);
            self.lose_home(home);
        }
    }

    fn receive(&mut self, link: LinkId, role: Role, message: Message) -> Result<(), Malformed> {
        // Any peer that this one has dialled may bring news of the homes.
        if let (Role::Upward(_) | Role::Home(_), Message::Homes(about)) = (role, &message)
            && let Homes::Directory(directory) = &**about
        {
            self.directory.learn(directory);
            self.poll_directory();
            return Ok(());
        }
        let outcome = match role {
            Role::Query => Some(self.query(link, message)),
            Role::Upward(home) | Role::Child(home) => {
                self.trees().one(home, |tree, cx| tree.receive(link, role, message, cx))
            }
            Role::Publisher => self.home.and_then(|home| {
                let mut trees = self.forest.with(&mut self.links, &mut self.timer, &mut self.items);
                trees.home(home, |home| home.receive(link, message, self.directory.known()))
            }),
            Role::Cache => self.receive_from_cache(link, message),
            Role::Member => {
                Some(self.with_roster(|roster, now| roster.receive(now, link, message)))
            }
            Role::Home(home) if message == Message::Beat => {
                Some(Ok(self.home_links.hear(home, &mut self.links, &mut self.timer)))
            }
            // The other home does not know this one yet, or is not the one that was listed.
            Role::Home(_) => Some(Ok(self.close(link))),
            Role::Backup => None,
        };
        outcome.unwrap_or(Ok(()))
    }

    fn receive_from_cache(
        &mut self,
        link: LinkId,
        message: Message,
    ) -> Option<Result<(), Malformed>> {
        match message {
            Message::Ask(mut ask) => {
                match authorize(&mut ask, self.links.key(link), &self.items.writers) {
                    Some(refusal) => self.links.send(link, refusal),
                    None => {
                        return self
                            .with_server(|it, items, now| it.receive(now, link, *ask, items));
                    }
                }
            }
            Message::Beat => {
                self.with_server(|server, _, now| server.heard(now.steady, link));
                self.links.send(link, Message::Beat);
            }
            _ => return Some(Err(Malformed("a message that no cache sends"))),
        }
        None
    }

    /// Takes a message on a query link: a question, or the first message of another kind of link.
    fn query(&mut self, link: LinkId, message: Message) -> Result<(), Malformed> {
        let Some(peer) = self.queries.hear(link, self.timer.now()) else { return Ok(()) };
        if self.serve(link, &peer, message)?.is_none() {
            self.directory.tell(link, &mut self.links);
            self.links.send(link, Message::Unable("it is not in touch with the home".to_owned()));
        }
        Ok(())
    }

    fn server_of(&self, home: HomeId) -> Option<&Server> {
        self.server.as_ref().filter(|_| self.home == Some(home))
    }

    /// Makes a query link another kind, for the rest of its life.
    fn convert(&mut self, link: LinkId, role: Role) {
        self.queries.remove(link);
        self.links.assign(link, role);
    }

    fn serve(&mut self, link: LinkId, peer: &PeerId, message: Message) -> Served {
        let now = self.timer.now();
        Ok(match message {
            Message::Beat => {
                let is_home = self.directory.known().find(peer).is_some();
                Some(if is_home {
                    self.links.send(link, Message::Beat)
                })
            }
            Message::Credential { key, .. } => Some(self.links.set_key(link, key)),
            Message::Authenticate { .. } => {
                Some(self.links.send(link, Message::Rejected(Rejection::Open)))
            }
            Message::KeepOpen => Some(self.queries.keep_open(link, &mut self.links)),
            Message::Locate(home) => {
                let contact = self.trees().one(home, |tree, cx| tree.locate(cx)).flatten();
                let listed = || Some(self.directory.known().get(home)?.contact.clone());
                contact.or_else(listed).map(|contact| {
                    self.directory.tell(link, &mut self.links);
                    self.links.send(link, Message::Located(contact));
                })
            }
            Message::Read { home, selector, from } => (self.home == Some(home)).then(|| {
                let awaited = self
                    .server_of(home)
                    .map(|it| it.prepared_writers(|item| selector.matches(item)));
                self.lists.add(ListRead {
                    link,
                    selector,
                    from,
                    awaited: awaited.unwrap_or_default(),
                });
                self.answer_lists();
            }),
            Message::Describe(home) => self.trees().one(home, |tree, cx| tree.describe(link, cx)),
            Message::CountLeases(home) => {
                let counts = self.server_of(home).map(|server| server.count_leases(now));
                counts.map(|counts| self.links.send(link, Message::LeaseCounts(counts)))
            }
            Message::Probe(probe) => {
                let offer = self.trees().offer(peer, &probe);
                offer.map(|offer| self.links.send(link, Message::Offer(offer)))
            }
            Message::Join { home, report } if report.contact.peer == *peer => {
                self.trees().admit(link, home, *report).map(|is_child| {
                    if is_child {
                        self.convert(link, Role::Child(home));
                        self.directory.tell(link, &mut self.links);
                    }
                })
            }
            Message::Publish { home, session, first, expect_every } => (self.home == Some(home))
                .then(|| {
                    self.convert(link, Role::Publisher);
                    self.items.publishers.open(
                        link,
                        (session, first),
                        expect_every,
                        &mut self.links,
                    );
                }),
            Message::Hello { home, session, attempt } => {
                self.server_of(home).is_some().then(|| {
                    self.convert(link, Role::Cache);
                    self.with_server(|server, items, now| {
                        server.greet(now.steady, link, Attempt { session, attempt });
                        server.tick(now, items);
                    });
                })
            }
            Message::Group(message) => self.serve_groups(link, peer, *message)?,
            Message::Homes(message) => self.serve_homes(link, peer, *message)?,
            _ => return Err(Malformed("a message that no query link carries")),
        })
    }

    fn serve_groups(&mut self, link: LinkId, peer: &PeerId, message: Group) -> Served {
        Ok(match message {
            Group::Join { home, group, contact, is_standing } if contact.peer == *peer => {
                self.server_of(home).is_some().then(|| {
                    self.convert(link, Role::Member);
                    self.with_roster(|it, now| it.join(now, link, group, contact, is_standing));
                })
            }
            Group::GetStatus(home) => self.server_of(home).is_some().then(|| {
                for status in self.roster.statuses().map(Some).chain([None]) {
                    self.links.send(link, Group::Status(status));
                }
            }),
            _ => return Err(Malformed("a message about groups that no query link carries")),
        })
    }

    fn serve_homes(&mut self, link: LinkId, peer: &PeerId, message: Homes) -> Served {
        let sender = self.directory.known().find(peer).map(|it| it.id);
        Ok(match message {
            Homes::Directory(directory) => sender.map(|_| {
                self.directory.learn(&directory);
                self.poll_directory();
                self.links.send(link, Homes::Directory(self.directory.known().clone()));
            }),
            Homes::Claim { listing, replaces } if self.directory.is_founder() => {
                let Self { directory, forest, items, server, links, .. } = self;
                let use_of = |volume: &str| {
                    let mut names =
                        forest.names(HomeId::FOUNDER).into_iter().flat_map(Catalog::iter);
                    if items.vacated.contains(volume)
                        || names.any(|(_, it, _)| it.volume() == volume)
                    {
                        VolumeUse::Used
                    } else if server.as_ref().is_some_and(|it| it.is_busy_with(volume)) {
                        VolumeUse::Busy
                    } else {
                        VolumeUse::Unused
                    }
                };
                let may_write = |volume: &str| items.writers.permits(volume, links.key(link));
                let answer = directory.claim(
                    (link, peer),
                    (listing, replaces),
                    forest.me(),
                    use_of,
                    may_write,
                )?;
                answer.into_iter().for_each(|answer| links.send(link, answer));
                Some(self.poll_directory())
            }
            Homes::Step { from, to, txn, step }
                if sender == Some(from) && self.home == Some(to) =>
            {
                self.with_server(|it, items, now| it.receive_step(now, from, txn, step, items))
                    .transpose()?
            }
            Homes::AskDoubts(home) => {
                let doubts = self.server_of(home).map(|server| server.doubts(self.timer.now()));
                doubts.map(|doubts| self.links.send(link, Homes::Doubts(doubts)))
            }
            Homes::Claim { .. } | Homes::Step { .. } => None,
            _ => return Err(Malformed("a message about homes that no query link carries")),
        })
    }
}

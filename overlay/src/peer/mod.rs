//! One process of the network, as a state machine.
//!
//! A driver gives it inputs and the time, then calls [`Peer::poll`] until that returns nothing,
//! and gives it [`Input::Tick`] at [`Peer::deadline`]. Nothing is sent until it is polled, so
//! inputs that arrive together leave together, in one frame for each child.

mod answers;
mod api;
mod couriers;
mod groups;
mod guests;
mod homes;
mod io;
mod listings;
mod standby;
mod strong;

use std::{mem, time::Duration};

pub use api::{Config, Input, Output, Policy, SubscriptionId};
pub(crate) use io::{Io, Role};

use self::{
    couriers::Couriers, guests::Guests, homes::Registry, listings::Parked, standby::Standby,
};
use crate::{
    backbone::{Roster, Server},
    items::{PublisherProgress, RunState, StoredItem},
    link::{self, LinkId},
    model::{ItemName, Selector, Tolerance, Version},
    time::{Instant, Now},
    tree::{Amendment, Seats, Tree},
    wire::{Address, Contact, HomeId, Malformed, Message, PeerId, Write},
};

/// A tick this late means that the process was not running, and could hear nobody.
const STALL: Duration = Duration::from_millis(500);

/// A tick this late means that its children have given it up.
const FREEZE: Duration = Duration::from_millis(2500);

/// A home, a relay, a subscriber, or several of them at once.
pub struct Peer {
    io: Io,
    trees: Vec<Tree>,
    /// The strong items of a home that it hosts.
    backbone: Option<(HomeId, Server)>,
    registry: Registry,
    couriers: Couriers,
    parked: Vec<Parked>,
    roster: Roster,
    guests: Guests,
    standby: Standby,
}

impl Peer {
    /// A peer that is in no tree yet.
    pub fn new(me: Contact, config: Config, seed: u64, now: Now) -> Self {
        let io = Io::new(me, config, seed, now);
        Self {
            io,
            trees: Vec::new(),
            backbone: None,
            registry: Registry::default(),
            couriers: Couriers::default(),
            parked: Vec::new(),
            roster: Roster::default(),
            guests: Guests::default(),
            standby: Standby::default(),
        }
    }

    /// Makes this process the home `home`. Its records follow by [`Peer::restore`].
    pub fn host(&mut self, home: HomeId, recovered: RunState, applied: Vec<PublisherProgress>) {
        self.trees.push(Tree::at_home(home, recovered, applied, &mut self.io));
    }

    /// Gives a home back one of its stored items.
    pub fn restore(&mut self, home: HomeId, record: StoredItem) {
        self.with_tree(home, |tree, io| tree.restore(record, io));
    }

    /// Says where a home is, or whom to ask.
    pub fn know(&mut self, home: HomeId, contact: Option<Contact>, entries: Vec<Address>) {
        self.registry.entries.clone_from(&entries);
        self.trees.push(Tree::elsewhere(home, entries, contact));
    }

    /// Says where this process listens. Until it does, it cannot relay.
    pub fn listen(&mut self, addresses: Vec<Address>) {
        self.io.me = Contact::new(self.io.me.peer.clone(), addresses);
        self.io.reshape();
        self.relist();
    }

    /// The home that this process hosts strong items for.
    pub fn hosted(&self) -> Option<HomeId> {
        self.backbone.as_ref().map(|(home, _)| *home)
    }

    /// Joins a known home's tree in order to relay, whether or not anything subscribes here.
    pub fn stand(&mut self, now: Now, home: HomeId) {
        self.set_time(now);
        self.enter(home);
        self.with_tree(home, |tree, _| tree.is_standing = true);
        self.io.reshape();
    }

    /// Subscribes to items of a known home.
    pub fn subscribe(
        &mut self,
        now: Now,
        id: SubscriptionId,
        home: HomeId,
        selectors: Vec<Selector>,
        tolerance: Tolerance,
    ) {
        self.set_time(now);
        self.enter(home);
        self.with_tree(home, |tree, io| tree.subscribe(id, selectors, tolerance, io));
    }

    /// Changes a subscription's tolerance. It says `Live` again once the new one is in force.
    pub fn retune(&mut self, now: Now, id: SubscriptionId, tolerance: Tolerance) {
        self.amend(now, id, &Amendment::Tolerance(tolerance));
    }

    /// Changes a subscription's selectors, and so its views, in the same way.
    pub fn reselect(&mut self, now: Now, id: SubscriptionId, selectors: Vec<Selector>) {
        self.amend(now, id, &Amendment::Selectors(selectors));
    }

    fn amend(&mut self, now: Now, id: SubscriptionId, amendment: &Amendment) {
        self.set_time(now);
        self.with_trees(|tree, io| tree.amend(id, amendment, io));
    }

    /// Ends a subscription. A process leaves a tree that it has no more use for.
    pub fn unsubscribe(&mut self, now: Now, id: SubscriptionId) {
        self.set_time(now);
        self.with_trees(|tree, io| tree.unsubscribe(id, io));
    }

    /// Writes to a home that this process hosts, and returns the version unless nothing changed.
    /// An error names the limit that the write would pass.
    pub fn write(
        &mut self,
        now: Now,
        home: HomeId,
        item: ItemName,
        write: Write,
    ) -> Result<Option<Version>, &'static str> {
        self.set_time(now);
        self.with_tree(home, |tree, io| tree.write(item, write, io)).ok_or("no such home")?
    }

    /// Begins to leave every tree, handing over the children.
    pub fn leave(&mut self, now: Now) {
        self.set_time(now);
        self.io.is_leaving = true;
        self.with_trees(Tree::leave);
    }

    /// Whether it has been told to leave, and nobody depends on it any more.
    pub fn has_left(&self) -> bool {
        self.io.is_leaving && !self.trees.iter().any(Tree::is_leaving)
    }

    /// Takes a link that another peer has opened.
    pub fn accept(&mut self, now: Now, peer: PeerId) -> LinkId {
        self.set_time(now);
        let link = self.io.add_link(Role::Guest);
        self.guests.add(link, peer, &mut self.io);
        link
    }

    /// Takes an input.
    pub fn handle(&mut self, now: Now, input: Input) {
        self.set_time(now);
        match input {
            Input::Link(link, link::Event::Opened(peer)) => match self.io.role(link) {
                Some(Role::Standby) => self.io.send(link, Message::KeepOpen),
                Some(Role::Courier(home)) => self.couriers.hear(home, &mut self.io),
                _ => self.with_owner(link, |tree, _, io| tree.opened(link, peer, io)).unwrap_or(()),
            },
            Input::Link(link, link::Event::Received(message)) => {
                if let Err(malformed) = self.receive(link, message) {
                    self.io.emit(Output::Rejected(link, malformed));
                    self.close(link);
                }
            }
            Input::Link(link, link::Event::Closed(_)) => self.close(link),
            Input::Link(link, link::Event::Drained) => {
                _ = self.with_owner(link, |tree, _, _| tree.drained(link))
            }
            Input::Checked(link, is_dialable) => self.checked(link, is_dialable),
            Input::Consumed(id) => self.with_trees(|tree, _| tree.consumed(id)),
            Input::Saved(home) => self.end_save(home, Ok(())),
            Input::Unsaved(home, failure) => self.end_save(home, Err(&failure)),
            Input::Tick => self.tick(),
        }
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Output> {
        while self.io.outputs.is_empty() {
            if mem::take(&mut self.io.is_reshaped) {
                self.reconcile();
            } else {
                let tree = self.trees.iter_mut().find(|tree| tree.is_stirred)?;
                self.io.visit(tree, Tree::flush);
            }
        }
        self.io.outputs.pop_front()
    }

    /// When it next needs [`Input::Tick`].
    pub fn deadline(&self) -> Instant {
        self.io.deadline
    }

    /// Its parent in a tree.
    pub fn parent(&self, home: HomeId) -> Option<&PeerId> {
        let tree = self.trees.iter().find(|tree| tree.id == home)?;
        tree.parent().map(|parent| &parent.peer)
    }

    /// How many child peers it feeds, apart from those on their way out.
    pub fn seats_taken(&self) -> usize {
        self.seats().occupied()
    }

    /// How many updates its parents have sent it, first values included.
    pub fn updates_received(&self) -> u64 {
        self.io.updates_received
    }

    fn set_time(&mut self, now: Now) {
        let late = now.steady - self.io.deadline.max(self.io.now());
        self.io.now = now;
        if late >= STALL {
            self.io.thawed = Some(now.steady);
            self.trees.iter_mut().for_each(|tree| tree.forgive(now.steady));
            self.roster.forgive(now.steady);
        }
        if late >= FREEZE {
            self.io.stumble();
        }
    }

    fn tick(&mut self) {
        self.io.deadline = Instant::NEVER;
        if self.io.fitness.recovers(self.io.now.steady) {
            self.io.reshape();
        }
        self.guests.tick(&mut self.io);
        self.couriers.tick(&mut self.io).into_iter().for_each(|home| self.lose(home));
        self.tick_backbone();
        self.tick_directory();
        self.with_roster(Roster::tick);
        let mut saves = Vec::new();
        for tree in &mut self.trees {
            if tree.deadline <= self.io.now() {
                tree.deadline = Instant::NEVER;
                self.io.visit(tree, Tree::tick);
                saves.extend(self.io.visit(tree, Tree::due_save).map(|save| (tree.id, save)));
            }
            self.io.wake_at(tree.deadline);
        }
        saves.into_iter().for_each(|(home, save)| self.begin_save(home, save));
    }

    fn with_tree<T>(
        &mut self,
        home: HomeId,
        act: impl FnOnce(&mut Tree, &mut Io) -> T,
    ) -> Option<T> {
        let tree = self.trees.iter_mut().find(|tree| tree.id == home)?;
        Some(self.io.visit(tree, act))
    }

    fn with_trees(&mut self, mut act: impl FnMut(&mut Tree, &mut Io)) {
        self.trees.iter_mut().for_each(|tree| self.io.visit(tree, &mut act));
    }

    /// Acts on the tree that a link belongs to, if it belongs to one.
    fn with_owner<T>(
        &mut self,
        link: LinkId,
        act: impl FnOnce(&mut Tree, Role, &mut Io) -> T,
    ) -> Option<T> {
        let role = self.io.role(link)?;
        let (Role::Upward(home) | Role::Child(home) | Role::Publisher(home)) = role else {
            return None;
        };
        self.with_tree(home, |tree, io| act(tree, role, io))
    }

    fn close(&mut self, link: LinkId) {
        self.guests.remove(link);
        self.parked.retain(|it| it.link != link);
        self.backbone.iter_mut().for_each(|(_, server)| server.closed(link));
        self.with_roster(|roster, _| roster.closed(link));
        self.with_owner(link, |tree, role, io| tree.closed(link, role, io));
        let role = self.io.role(link);
        self.io.close(link);
        if let Some(Role::Courier(home)) = role {
            self.couriers.remove(home);
            self.lose(home);
        }
    }

    fn receive(&mut self, link: LinkId, message: Message) -> Result<(), Malformed> {
        let Some(message) = self.overhear(link, message) else { return Ok(()) };
        match self.io.role(link) {
            Some(Role::Courier(home)) if message == Message::Beat => {
                self.couriers.hear(home, &mut self.io);
                Ok(())
            }
            // It does not know this home yet, or is not the one that was listed.
            Some(Role::Courier(_)) => {
                self.close(link);
                Ok(())
            }
            Some(Role::Guest) => self.answer(link, message),
            Some(Role::Member) => {
                self.with_roster(|roster, now| roster.receive(now, link, message))
            }
            Some(Role::Cache) => self.receive_from_cache(link, message),
            _ => self
                .with_owner(link, |tree, role, io| tree.receive(link, role, message, io))
                .unwrap_or(Ok(())),
        }
    }

    fn seats(&self) -> Seats {
        Seats::survey(self.io.config.fanout, self.trees.iter().map(|tree| &tree.children))
    }

    /// Brings every tree up to date with a change of shape in any of them.
    fn reconcile(&mut self) {
        self.io.is_full = self.seats().is_full();
        self.io.trees_joined = self.trees.iter().filter(|tree| tree.is_wanted()).count();
        for index in 0..self.trees.len() {
            let others = || self.trees.iter().enumerate().filter(|(other, _)| *other != index);
            let mut parents: Vec<_> =
                others().filter_map(|(_, tree)| tree.parent().cloned()).collect();
            parents.sort_by(|a, b| a.peer.cmp(&b.peer));
            parents.dedup();
            // Trees are entered one at a time, so that each can share the parents of the earlier.
            let may_arrive = !others().any(|(_, tree)| tree.is_arriving());
            self.io.visit(&mut self.trees[index], |tree, io| {
                tree.reconcile(!io.is_full, parents, may_arrive, io);
            });
        }
        self.standby.choose(&self.trees, &mut self.io);
    }
}

//! What every part of a peer shares: the time, the random source, the links and the outputs.

use std::{collections::VecDeque, mem, time::Duration};

use foldhash::HashMap;
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{Config, Output};
use crate::{
    items::{Ownership, Writers},
    link::{self, LinkId},
    model::Timestamp,
    time::{Instant, Now},
    tree::{Fitness, Tree},
    wire::{Contact, Directory, HomeId, Message, Packed, PeerId, Target},
};

/// Timers that need not be exact share wake-ups on this grid.
const GRID_MICROS: u64 = 250_000;

/// For this long after a freeze, what is read may have waited in a buffer.
const THAW: Duration = Duration::from_secs(5);

/// What a link is for, and so who gets its messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Opened by another peer, which has only asked questions.
    Guest,
    /// Opened by us to a backup parent, to keep the connection.
    Standby,
    /// Opened by us to a candidate or a parent.
    Upward(HomeId),
    Child(HomeId),
    Publisher(HomeId),
    /// A client's, to the backbone.
    Cache,
    /// A member's, to the roster of its group.
    Member,
    /// Opened by us, as a home, to another.
    Courier(HomeId),
}

pub(crate) struct Io {
    pub config: Config,
    pub me: Contact,
    /// The volumes of the home that this process hosts.
    pub ownership: Ownership,
    /// What it may tell others of the homes.
    pub directory: Directory,
    pub writers: Writers,
    /// The key that each guest has shown, for as long as its link lasts.
    pub(super) keys: HashMap<LinkId, PeerId>,
    pub rng: Xoshiro256PlusPlus,
    pub fitness: Fitness,
    /// Whether every seat was taken when the shape last changed.
    pub is_full: bool,
    pub is_leaving: bool,
    pub updates_received: u64,
    pub(super) trees_joined: usize,
    pub(super) now: Now,
    pub(super) deadline: Instant,
    pub(super) thawed: Option<Instant>,
    pub(super) is_reshaped: bool,
    pub(super) outputs: VecDeque<Output>,
    roles: HashMap<LinkId, Role>,
    next_link: u64,
}

impl Io {
    pub(super) fn new(me: Contact, config: Config, seed: u64, now: Now) -> Self {
        Self {
            config,
            me,
            ownership: Ownership::default(),
            directory: Directory::default(),
            writers: Writers::default(),
            keys: HashMap::default(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            fitness: Fitness::default(),
            is_full: false,
            is_leaving: false,
            updates_received: 0,
            trees_joined: 0,
            now,
            deadline: Instant::NEVER,
            thawed: None,
            is_reshaped: false,
            outputs: VecDeque::new(),
            roles: HashMap::default(),
            next_link: 0,
        }
    }

    pub fn now(&self) -> Instant {
        self.now.steady
    }

    pub fn wall(&self) -> Timestamp {
        self.now.wall
    }

    pub fn may_write(&self, link: LinkId, volume: &str) -> bool {
        self.writers.permits(volume, self.keys.get(&link))
    }

    pub fn can_relay(&self) -> bool {
        self.config.fanout > 0 && !self.me.addresses.is_empty()
    }

    pub fn is_in_many_trees(&self) -> bool {
        self.trees_joined > 1
    }

    pub fn has_just_thawed(&self) -> bool {
        self.thawed.is_some_and(|at| self.now() - at < THAW)
    }

    /// Acts on a tree, and gives it the deadlines that are asked for meanwhile.
    pub(super) fn visit<T>(
        &mut self,
        tree: &mut Tree,
        act: impl FnOnce(&mut Tree, &mut Self) -> T,
    ) -> T {
        let others = mem::replace(&mut self.deadline, Instant::NEVER);
        tree.is_stirred = true;
        let outcome = act(tree, self);
        tree.deadline = tree.deadline.min(self.deadline);
        self.wake_at(others);
        outcome
    }

    /// Asks for a tick at `deadline` or before. A tick forgets all deadlines, so each part asks
    /// again for those that it still has.
    pub fn wake_at(&mut self, deadline: Instant) {
        self.deadline = self.deadline.min(deadline);
    }

    /// Asks for a tick just after `deadline`.
    pub fn wake_around(&mut self, deadline: Instant) {
        self.wake_at(Instant((deadline.0 / GRID_MICROS + 1).saturating_mul(GRID_MICROS)));
    }

    /// Notes a change that parents or children may need to hear of.
    pub fn reshape(&mut self) {
        self.is_reshaped = true;
    }

    /// Notes that this process has failed to keep up.
    pub fn stumble(&mut self) {
        self.fitness.stumble(self.now());
        self.reshape();
    }

    pub fn emit(&mut self, output: Output) {
        self.outputs.push_back(output);
    }

    pub(super) fn add_link(&mut self, role: Role) -> LinkId {
        self.next_link += 1;
        self.roles.insert(LinkId(self.next_link), role);
        LinkId(self.next_link)
    }

    pub(super) fn role(&self, link: LinkId) -> Option<Role> {
        self.roles.get(&link).copied()
    }

    pub fn assign(&mut self, link: LinkId, role: Role) {
        self.roles.insert(link, role);
    }

    pub fn open(&mut self, target: Target, role: Role) -> LinkId {
        let link = self.add_link(role);
        self.emit(Output::Link(link, link::Action::Open(link::Destination::Peer(target))));
        link
    }

    pub fn send(&mut self, link: LinkId, message: Message) {
        self.emit(Output::Link(link, link::Action::Send(message)));
    }

    pub fn send_flow(&mut self, link: LinkId, frame: Packed, receipt: bool) {
        let send = if receipt { link::Action::SendWithReceipt } else { link::Action::Send };
        self.emit(Output::Link(link, send(Message::Flow(frame))));
    }

    /// Closes a link, if it is not closed already.
    pub fn close(&mut self, link: LinkId) {
        self.keys.remove(&link);
        if self.roles.remove(&link).is_some() {
            self.emit(Output::Link(link, link::Action::Close));
        }
    }

    /// Closes a link whose peer has gone silent.
    pub fn abort(&mut self, link: LinkId) {
        self.keys.remove(&link);
        if self.roles.remove(&link).is_some() {
            self.emit(Output::Link(link, link::Action::Abort));
        }
    }
}

//! Hosts, and the loop that gives their processes what happens to them, in order of time.

mod agents;
mod faults;
mod links;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use foldhash::HashMap;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use self::links::Far;
pub use self::{agents::Answered, faults::Crash};
use super::{Conditions, disk::Disk, queue::Queue};
use crate::{
    backbone::Agent,
    items::StoredItem,
    link::{self, LinkId},
    model::Timestamp,
    peer::{Config, Input, Output, Peer, SubscriptionId},
    time::{Instant, Now},
    tree::Event,
    wire::{Contact, HomeId, Message, PeerId},
};

/// How long a save takes.
const SAVE_NANOS: u64 = 5_000_000;

/// A machine, which runs one process at a time, always under the same identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostId(pub u32);

impl HostId {
    /// The host that has this identity.
    pub fn of(peer: &PeerId) -> Self {
        Self(u32::from_be_bytes(peer.0[..].try_into().expect("a simulated peer")))
    }

    fn peer(self) -> PeerId {
        PeerId(self.0.to_be_bytes().into())
    }

    /// Its identity and address.
    pub fn contact(self) -> Contact {
        Contact::new(self.peer(), [self.0.to_string()])
    }
}

/// Events that reached a subscriber.
#[derive(Debug)]
pub struct Delivery {
    /// Where.
    pub host: HostId,
    /// Which subscriber there.
    pub subscription: SubscriptionId,
    /// What.
    pub events: Vec<Event>,
}

/// What a host has sent and received, over all its runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Messages, both ways.
    pub messages: u64,
    /// Bytes sent, headers apart.
    pub bytes_sent: u64,
    /// Probes sent.
    pub probes: u64,
    /// Updates received, first values included.
    pub updates: u64,
}

/// One run of a host's process.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Process {
    host: HostId,
    run: u32,
}

enum Happening {
    /// A link is being opened. It is for whichever process the host runs when it arrives.
    Dial {
        from: Process,
        link: LinkId,
        /// For a member's link to its redirector: the home of their group.
        group_of: Option<HomeId>,
    },
    Opened {
        link: LinkId,
        far: Far,
    },
    Message {
        link: LinkId,
        message: Message,
        bytes: usize,
    },
    Input(Input),
    Save(HomeId),
    Timer,
}

struct Scheduled {
    from: HostId,
    to: Process,
    what: Happening,
}

#[derive(Default)]
struct Host {
    peer: Option<Box<Peer>>,
    agents: BTreeMap<HomeId, Agent>,
    run: u32,
    site: usize,
    /// Its steady clock started this long before the network's.
    clock_lead: u64,
    /// Links by their number here, with no far end while they are being opened.
    links: BTreeMap<LinkId, Option<Far>>,
    timer: Option<u64>,
    processor_free: u64,
    uplink_free: u64,
    is_frozen: bool,
    is_off: bool,
    is_hidden: bool,
    is_cut_off: bool,
    traffic: Traffic,
}

/// The network. Time passes only in [`Network::next`].
pub struct Network {
    conditions: Conditions,
    hosts: Vec<Host>,
    disks: HashMap<HostId, (HomeId, Disk)>,
    queue: Queue<Scheduled>,
    /// What has come to a frozen host or to a partition, in order.
    held: Vec<Scheduled>,
    deliveries: VecDeque<Delivery>,
    answers: VecDeque<Answered>,
    rng: Xoshiro256PlusPlus,
    now: u64,
    scratch: Vec<u8>,
    tamper: Option<Box<Tamper>>,
}

/// Gives what arrives in place of a message that is sent.
type Tamper = dyn FnMut(Message) -> Message + Send;

impl Network {
    /// A network with no hosts.
    pub fn new(conditions: Conditions, seed: u64) -> Self {
        Self {
            conditions,
            hosts: Vec::new(),
            disks: HashMap::default(),
            queue: Queue::new(),
            held: Vec::new(),
            deliveries: VecDeque::new(),
            answers: VecDeque::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            now: 0,
            scratch: Vec::new(),
            tamper: None,
        }
    }

    /// The time since the network began.
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    /// Adds a host that runs nothing yet.
    pub fn add_host(&mut self, site: usize) -> HostId {
        self.hosts.push(Host { site, ..Host::default() });
        HostId(self.hosts.len() as u32 - 1)
    }

    fn host(&self, id: HostId) -> &Host {
        &self.hosts[id.0 as usize]
    }

    fn host_mut(&mut self, id: HostId) -> &mut Host {
        &mut self.hosts[id.0 as usize]
    }

    fn process(&self, host: HostId) -> Process {
        Process { host, run: self.host(host).run }
    }

    fn clock(&self, id: HostId) -> Now {
        let steady = Instant((self.now + self.host(id).clock_lead) / 1000);
        Now { steady, wall: Timestamp(self.now as i64) }
    }

    /// Starts a process on a host that runs none.
    pub fn start(&mut self, id: HostId, config: Config) {
        self.host_mut(id).clock_lead = self.rng.random_range(0..1_000_000_000) * 1000;
        let peer = Peer::new(id.contact(), config, self.rng.random(), self.clock(id));
        let host = self.host_mut(id);
        assert!(host.peer.replace(Box::new(peer)).is_none(), "{id:?} is running already");
        (host.run, host.is_off) = (host.run + 1, false);
    }

    /// Starts a home, with what it stored on that host before. Returns those records.
    pub fn start_home(&mut self, id: HostId, home: HomeId, config: Config) -> Vec<StoredItem> {
        self.start(id, config);
        let now = self.clock(id);
        let (_, disk) = self.disks.entry(id).or_insert_with(|| (home, Disk::default()));
        disk.begin_run(
            now,
            home,
            self.hosts[id.0 as usize].peer.as_mut().expect("it has just started"),
        );
        let records = disk.records().collect();
        self.settle(id);
        records
    }

    /// The process on a host, if one runs.
    pub fn peer(&self, id: HostId) -> Option<&Peer> {
        self.host(id).peer.as_deref()
    }

    /// Whether a host runs a process that is not frozen.
    pub fn is_awake(&self, id: HostId) -> bool {
        self.host(id).peer.is_some() && !self.host(id).is_frozen
    }

    /// Acts on a host's process, if it is awake. One that has left afterwards exits.
    pub fn act<T>(&mut self, id: HostId, act: impl FnOnce(&mut Peer, Now) -> T) -> Option<T> {
        let (now, host) = (self.clock(id), self.host_mut(id));
        let outcome = act(host.peer.as_mut().filter(|_| !host.is_frozen)?, now);
        self.settle(id);
        Some(outcome)
    }

    /// What a host has sent and received.
    pub fn traffic(&self, id: HostId) -> Traffic {
        let Host { traffic, peer, .. } = self.host(id);
        let updates = traffic.updates + peer.as_ref().map_or(0, |peer| peer.updates_received());
        Traffic { updates, ..*traffic }
    }

    /// Runs until a subscriber gets events, or else until the time `until`.
    pub fn next(&mut self, until: Duration) -> Option<Delivery> {
        self.run_until(until, |network| !network.deliveries.is_empty());
        self.deliveries.pop_front()
    }

    fn run_until(&mut self, until: Duration, is_done: impl Fn(&Self) -> bool) {
        let until = until.as_nanos() as u64;
        while !is_done(self) {
            let Some((at, scheduled)) = self.queue.pop_until(until) else {
                return self.now = self.now.max(until);
            };
            self.now = at;
            self.happen(scheduled);
        }
    }

    fn happen(&mut self, scheduled: Scheduled) {
        let (id, host) = (scheduled.to.host, self.host(scheduled.to.host));
        let sender = self.host(scheduled.from);
        let is_credit =
            matches!(scheduled.what, Happening::Input(Input::Link(_, link::Event::Drained)));
        if host.is_frozen || host.is_cut_off != sender.is_cut_off || (is_credit && sender.is_frozen)
        {
            return self.held.push(scheduled);
        }
        let is_running = host.peer.is_some() && host.run == scheduled.to.run;
        let input = match scheduled.what {
            Happening::Dial { from, link, group_of } => {
                return self.answer_dial(id, (from, link), group_of);
            }
            Happening::Opened { link, far } => match self.host_mut(id).links.get_mut(&link) {
                Some(end) if is_running => {
                    *end = Some(far);
                    Input::Link(link, link::Event::Opened(far.process.host.peer()))
                }
                _ => return self.hang_up(id, far),
            },
            _ if !is_running => return,
            Happening::Message { link, message, bytes } => {
                self.work(id, bytes);
                Input::Link(link, link::Event::Received(message))
            }
            Happening::Input(input) => input,
            Happening::Save(home) => {
                self.disks.entry(id).and_modify(|(_, disk)| disk.commit());
                Input::Saved(home)
            }
            Happening::Timer if host.timer.is_some_and(|at| at <= self.now) => {
                self.host_mut(id).timer = None;
                return self.settle(id);
            }
            Happening::Timer => return,
        };
        if let Input::Link(link, link::Event::Opened(_))
        | Input::Link(link, link::Event::Received(_))
        | Input::Link(link, link::Event::Closed(_)) = input
            && let Some(link) = agents::inner(link)
        {
            return self.give_agent(id, link, input);
        }
        self.act(id, |peer, now| peer.handle(now, input));
    }

    fn schedule(&mut self, id: HostId, at: u64, what: Happening) {
        self.queue.push(at, Scheduled { from: id, to: self.process(id), what });
    }

    /// Carries out a process's outputs, ticks it while it is due, and sets its timer.
    fn settle(&mut self, id: HostId) {
        let now = self.clock(id);
        let agents_deadline = self.settle_agents(id, now.steady);
        loop {
            let Some(peer) = &mut self.hosts[id.0 as usize].peer else { return };
            if let Some(output) = peer.poll() {
                self.carry_out(id, output);
            } else if peer.has_left() {
                if let Some((home, disk)) = self.disks.get_mut(&id) {
                    disk.end_run(peer.last_save(*home).expect("a home has a journal"));
                }
                return self.crash(id, Crash::Process);
            } else if peer.deadline() <= now.steady {
                peer.handle(now, Input::Tick);
            } else {
                let (deadline, host) = (peer.deadline().min(agents_deadline), self.host_mut(id));
                let at = deadline.0.saturating_mul(1000) - host.clock_lead;
                if deadline != Instant::NEVER && host.timer.is_none_or(|timer| at < timer) {
                    host.timer = Some(at);
                    self.schedule(id, at, Happening::Timer);
                }
                return;
            }
        }
    }

    fn carry_out(&mut self, id: HostId, output: Output) {
        match output {
            Output::Link(link, link::Action::Open(link::Destination::Peer(target))) => {
                self.dial(id, link, &target, None)
            }
            Output::Link(link, link::Action::Send(message)) => self.send(id, link, message, false),
            Output::Link(link, link::Action::SendWithReceipt(message)) => {
                self.send(id, link, message, true)
            }
            Output::Link(_, link::Action::Open(_)) => unreachable!("a peer opens links to peers"),
            Output::Link(link, link::Action::Close) | Output::Link(link, link::Action::Abort) => {
                self.close(id, link)
            }
            Output::Check(link, contact) => self.check(id, link, HostId::of(&contact.peer)),
            Output::Events { subscription, events, receipt } => {
                self.deliveries.push_back(Delivery { host: id, subscription, events });
                if receipt {
                    self.schedule(id, self.now, Happening::Input(Input::Consumed(subscription)));
                }
            }
            Output::Save(home, save) => {
                self.disks.entry(id).and_modify(|(_, disk)| disk.pending = Some(*save));
                self.schedule(id, self.now + SAVE_NANOS, Happening::Save(home));
            }
            Output::Rejected(..) | Output::Attached(_) | Output::Directory(_) => {}
        }
    }
}

//! Hosts, the links between them, and the faults that can befall both.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    time::Duration,
};

use foldhash::HashMap;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{Conditions, disk::Disk, queue::Queue};
use crate::{
    model::Timestamp,
    peer::{Config, Input, LinkId, Output, Peer, SubscriptionId},
    time::{Instant, Now},
    tree::{Event, Record},
    wire::{self, Contact, HomeId, Message, PeerId, Target},
};

/// How long a save takes.
const SAVE_NANOS: u64 = 5_000_000;

/// Round trips to open a link: TCP, Noise and the stream's protocol; or only the last of those.
const NEW_CONNECTION_TRIPS: u64 = 3;
const NEW_STREAM_TRIPS: u64 = 1;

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

/// How a process dies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    /// It is killed, and its kernel closes its connections.
    Process,
    /// Its machine stops, and nobody is told.
    Machine,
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

/// Where the other end of a link is.
#[derive(Clone, Copy)]
struct Far {
    process: Process,
    link: LinkId,
    /// When the last message sent to it arrives. No later one arrives before that.
    arrival: u64,
}

enum Happening {
    /// A link is being opened. It is for whichever process the host runs when it arrives.
    Dial {
        from: Process,
        link: LinkId,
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
    rng: Xoshiro256PlusPlus,
    now: u64,
    scratch: Vec<u8>,
}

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
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            now: 0,
            scratch: Vec::new(),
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
    pub fn start_home(&mut self, id: HostId, home: HomeId, config: Config) -> Vec<Record> {
        self.start(id, config);
        let (_, disk) = self.disks.entry(id).or_insert_with(|| (home, Disk::default()));
        disk.begin_run(home, self.hosts[id.0 as usize].peer.as_mut().expect("it has just started"));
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

    /// Ends a host's process without warning.
    pub fn crash(&mut self, id: HostId, how: Crash) {
        let (traffic, host) = (self.traffic(id), self.host_mut(id));
        (host.peer, host.timer, host.traffic) = (None, None, traffic);
        (host.is_frozen, host.is_off) = (false, how == Crash::Machine);
        for far in mem::take(&mut host.links).into_values().flatten() {
            if how == Crash::Process {
                self.hang_up(id, far);
            }
        }
        self.release_held();
    }

    /// Stops or resumes a host's process, whose clock runs on.
    pub fn set_frozen(&mut self, id: HostId, is_frozen: bool) {
        let host = self.host_mut(id);
        host.is_frozen = is_frozen && host.peer.is_some();
        self.release_held();
    }

    /// Puts a host behind a firewall, so that it can dial but not be dialled.
    pub fn hide(&mut self, id: HostId) {
        self.host_mut(id).is_hidden = true;
    }

    /// Cuts the hosts for which `is_cut_off` holds off from the rest, and ends any earlier partition.
    pub fn partition(&mut self, is_cut_off: impl Fn(HostId) -> bool) {
        (0..).zip(&mut self.hosts).for_each(|(id, host)| host.is_cut_off = is_cut_off(HostId(id)));
        self.release_held();
    }

    fn release_held(&mut self) {
        mem::take(&mut self.held).into_iter().for_each(|scheduled| self.happen(scheduled));
    }

    /// Runs until a subscriber gets events, or else until the time `until`.
    pub fn next(&mut self, until: Duration) -> Option<Delivery> {
        let until = until.as_nanos() as u64;
        while self.deliveries.is_empty() {
            let Some((at, scheduled)) = self.queue.pop_until(until) else {
                self.now = self.now.max(until);
                return None;
            };
            self.now = at;
            self.happen(scheduled);
        }
        self.deliveries.pop_front()
    }

    fn happen(&mut self, scheduled: Scheduled) {
        let (id, host) = (scheduled.to.host, self.host(scheduled.to.host));
        let sender = self.host(scheduled.from);
        let is_credit = matches!(scheduled.what, Happening::Input(Input::Drained(_)));
        if host.is_frozen || host.is_cut_off != sender.is_cut_off || (is_credit && sender.is_frozen)
        {
            return self.held.push(scheduled);
        }
        let is_running = host.peer.is_some() && host.run == scheduled.to.run;
        let input = match scheduled.what {
            Happening::Dial { from, link } => return self.answer_dial(id, from, link),
            Happening::Opened { link, far } => match self.host_mut(id).links.get_mut(&link) {
                Some(end) if is_running => {
                    *end = Some(far);
                    Input::Opened(link, far.process.host.peer())
                }
                _ => return self.hang_up(id, far),
            },
            _ if !is_running => return,
            Happening::Message { link, message, bytes } => {
                self.work(id, bytes);
                Input::Received(link, message)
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
        self.act(id, |peer, now| peer.handle(now, input));
    }

    fn answer_dial(&mut self, id: HostId, from: Process, link: LinkId) {
        let mut far = Far { process: from, link, arrival: 0 };
        let is_open = !self.host(id).is_hidden || self.is_connected(id, from);
        let accept = |peer: &mut Peer, now| peer.accept(now, from.host.peer());
        match is_open.then(|| self.act(id, accept)).flatten() {
            Some(here) => {
                let near = Far { process: self.process(id), link: here, arrival: 0 };
                self.transmit(id, &mut far, self.now, Happening::Opened { link, far: near });
                self.host_mut(id).links.insert(here, Some(far));
            }
            None if self.host(id).is_off || !is_open => {}
            None => self.hang_up(id, far),
        }
    }

    fn is_connected(&self, id: HostId, other: Process) -> bool {
        self.host(id).links.values().flatten().any(|far| far.process == other)
    }

    /// Occupies a host's processor with a message, and returns when it is done.
    fn work(&mut self, id: HostId, bytes: usize) -> u64 {
        let (now, cost) = (self.now, self.conditions.costs.processor_nanos(bytes));
        let host = self.host_mut(id);
        host.traffic.messages += 1;
        host.processor_free = host.processor_free.max(now) + cost;
        host.processor_free
    }

    fn delay(&mut self, from: HostId, to: HostId) -> u64 {
        let jitter = self.conditions.jitter.as_nanos() as u64;
        let jitter = if jitter == 0 { 0 } else { self.rng.random_range(0..jitter) };
        self.conditions.latency.nanos(self.host(from).site, self.host(to).site) + jitter
    }

    fn transmit(&mut self, from: HostId, far: &mut Far, departure: u64, what: Happening) {
        far.arrival = far.arrival.max(departure + self.delay(from, far.process.host));
        self.queue.push(far.arrival, Scheduled { from, to: far.process, what });
    }

    fn hang_up(&mut self, from: HostId, mut far: Far) {
        let closed = Happening::Input(Input::Closed(far.link));
        self.transmit(from, &mut far, self.now, closed);
    }

    fn schedule(&mut self, id: HostId, at: u64, what: Happening) {
        self.queue.push(at, Scheduled { from: id, to: self.process(id), what });
    }

    /// Carries out a process's outputs, ticks it while it is due, and sets its timer.
    fn settle(&mut self, id: HostId) {
        let now = self.clock(id);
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
                let (deadline, host) = (peer.deadline(), self.host_mut(id));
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
            Output::Open(link, target) => self.dial(id, link, &target),
            Output::Send { link, message, receipt } => self.send(id, link, message, receipt),
            Output::Close(link) | Output::Abort(link) => {
                if let Some(Some(far)) = self.host_mut(id).links.remove(&link) {
                    self.hang_up(id, far);
                }
            }
            Output::Check(link, contact) => {
                let child = HostId::of(&contact.peer);
                let took = 2 * NEW_CONNECTION_TRIPS * self.delay(id, child);
                let checked = Input::Checked(link, !self.host(child).is_hidden);
                self.schedule(id, self.now + took, Happening::Input(checked));
            }
            Output::Events { subscription, events, receipt } => {
                self.deliveries.push_back(Delivery { host: id, subscription, events });
                if receipt {
                    self.schedule(id, self.now, Happening::Input(Input::Consumed(subscription)));
                }
            }
            Output::Save(home, save) => {
                self.disks.entry(id).and_modify(|(_, disk)| disk.pending = Some(save));
                self.schedule(id, self.now + SAVE_NANOS, Happening::Save(home));
            }
            Output::Rejected(..) | Output::Attached(_) => {}
        }
    }

    fn dial(&mut self, id: HostId, link: LinkId, target: &Target) {
        let to = self.process(match target {
            Target::Peer(contact) => HostId::of(&contact.peer),
            Target::Address(address) => HostId(address.parse().expect("a simulated address")),
        });
        let trips = if self.is_connected(id, to) { NEW_STREAM_TRIPS } else { NEW_CONNECTION_TRIPS };
        let at = self.now + (2 * trips - 1) * self.delay(id, to.host);
        self.host_mut(id).links.insert(link, None);
        let what = Happening::Dial { from: self.process(id), link };
        self.queue.push(at, Scheduled { from: id, to, what });
    }

    fn send(&mut self, id: HostId, link: LinkId, message: Message, receipt: bool) {
        let Some(&Some(mut far)) = self.host(id).links.get(&link) else { return };
        let bytes = self.size(&message);
        let (ready, on_the_wire) =
            (self.work(id, bytes), self.conditions.costs.uplink_nanos(bytes));
        let host = self.host_mut(id);
        host.traffic.bytes_sent += bytes as u64;
        host.traffic.probes += u64::from(matches!(message, Message::Probe(_)));
        host.uplink_free = host.uplink_free.max(ready) + on_the_wire;
        let departure = host.uplink_free;
        let what = Happening::Message { link: far.link, message, bytes };
        self.transmit(id, &mut far, departure, what);
        self.host_mut(id).links.insert(link, Some(far));
        if receipt {
            // It comes back from the far end, as a stream's credit does, so a frozen reader holds it.
            let what = Happening::Input(Input::Drained(link));
            self.queue.push(
                far.arrival,
                Scheduled { from: far.process.host, to: self.process(id), what },
            );
        }
    }

    /// The size of a message's frame. Nearly all are of two kinds, whose size needs no encoding.
    fn size(&mut self, message: &Message) -> usize {
        match message {
            Message::Flow(frame) => frame.0.len() + 6,
            Message::Beat => 3,
            _ => {
                self.scratch.clear();
                wire::encode(message, &mut self.scratch);
                self.scratch.len()
            }
        }
    }
}

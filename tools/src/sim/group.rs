//! OO7 clients at one site, far from their home, alone or as a group.

use std::time::Duration;

use driftless_overlay::{
    backbone::{Answer, LeaseTerms, Sizes},
    items::StrongState,
    model::{Sample, Timestamp},
    peer::Config,
    sim::{Conditions, HostId, Latency, Network},
    wire::{HomeId, Reads, Verdict, WriteId},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{
    COSTS,
    oo7::{CACHE_BYTES, Composite, Database, VOLUME},
};

const HOME: HomeId = HomeId::FOUNDER;

/// The round trip within the site.
const NEARBY: Duration = Duration::from_micros(200);

/// What a client does with the parts of a composite, once it has them.
pub const COMPUTE: Duration = Duration::from_millis(2);

/// How long the group has to form.
const FORMING: Duration = Duration::from_secs(2);

/// Where the one client that writes is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Writer {
    /// It is one of the group's clients
    Inside,
    /// It is one more, and in no group
    Outside,
}

/// Everything that decides a run.
#[derive(Clone, Copy)]
pub struct Scenario<'a> {
    pub database: &'a Database,
    pub clients: usize,
    /// With a writer, the caches are hot: twice as many transactions run before those that are timed.
    pub writer: Option<Writer>,
    /// How many transactions of each reader are timed.
    pub transactions: usize,
    /// The round trip to the home.
    pub round_trip: Duration,
    /// Whether writes wait for caches.
    pub is_strict: bool,
    pub seed: u64,
}

/// What happened to a reader in its timed transactions, on average.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Outcome {
    /// How long they took, those that had to run again included.
    #[serde(skip)]
    pub seconds: f64,
    /// Misses that the home served.
    pub home_fetches: f64,
    /// Misses that a peer served.
    pub peer_fetches: f64,
    /// Transactions that had to run again.
    pub conflicts: f64,
}

struct Client<'a> {
    host: HostId,
    visits: Box<dyn Iterator<Item = &'a Composite> + 'a>,
    composite: &'a Composite,
    /// The writes that its transaction has read so far.
    read: Vec<WriteId>,
    commit_at: Option<Duration>,
    /// Set for the writer: it decides which half of its transactions only read.
    write_rng: Option<Xoshiro256PlusPlus>,
    committed: usize,
    timed_since: Duration,
}

impl Scenario<'_> {
    /// Runs the clients, each by itself or all in one group.
    pub fn run(&self, is_grouped: bool) -> Outcome {
        let mut network = self.network();
        let count = self.clients + usize::from(self.writer == Some(Writer::Outside));
        let mut clients: Vec<_> =
            (0..count).map(|it| self.client(it, count, is_grouped, &mut network)).collect();
        network.next_answer(FORMING);
        clients.iter_mut().for_each(|client| client.proceed(&mut network));

        let readers = count - usize::from(self.writer.is_some());
        let warm_up = if self.writer.is_some() { 2 * self.transactions } else { 0 };
        let timed = warm_up..warm_up + self.transactions;
        let (mut total, mut reads, mut finished) = (Outcome::default(), Reads::default(), 0);
        while finished < readers {
            let due = clients
                .iter_mut()
                .filter(|it| it.commit_at.is_some())
                .min_by_key(|it| it.commit_at);
            let until = due.as_ref().and_then(|it| it.commit_at);
            let Some(answered) = network.next_answer(until.unwrap_or(network.now() + FORMING))
            else {
                due.into_iter().for_each(|client| client.commit(&mut network));
                continue;
            };
            let client = clients.iter_mut().find(|it| it.host == answered.host).expect("a client");
            let is_timed = client.write_rng.is_none() && timed.contains(&client.committed);
            match answered.answer {
                Answer::Read(read) => {
                    client.read.push(read.sample.as_ref().expect("a part").into());
                    is_timed.then(|| reads.count(read.origin));
                }
                Answer::Decided(Verdict::Committed { .. }) => {
                    client.begin_next();
                    if client.committed == timed.start {
                        client.timed_since = network.now();
                    } else if is_timed && client.committed == timed.end {
                        total.seconds += (network.now() - client.timed_since).as_secs_f64();
                        finished += 1;
                    }
                }
                _ => {
                    client.read.clear();
                    total.conflicts += f64::from(u8::from(is_timed));
                }
            }
            // A cold reader stops when it is done, lest it go on fetching for the others.
            if self.writer.is_some() || client.committed < timed.end {
                client.proceed(&mut network);
            }
        }
        let mean = |total: f64| total / readers as f64;
        Outcome {
            seconds: mean(total.seconds),
            home_fetches: mean(reads.home as f64),
            peer_fetches: mean(reads.peer as f64),
            conflicts: mean(total.conflicts),
        }
    }

    fn network(&self) -> Network {
        let latency =
            Latency::from_round_trips(2, |a, b| if a == b { NEARBY } else { self.round_trip });
        let conditions = Conditions { latency, jitter: Duration::ZERO, costs: COSTS };
        let mut network = Network::new(conditions, self.seed);
        let best_effort = (!self.is_strict).then(|| VOLUME.to_owned()).into_iter().collect();
        let (version, time) = (1.into(), Timestamp(0));
        let items = self.database.composites().iter().flatten().cloned();
        let items =
            items.map(|(item, value)| (item, Sample { value, version, time, published: time }));
        let stored = StrongState { items: items.collect(), ..StrongState::default() };
        let home = network.add_host(0);
        network.provision(home, HOME, LeaseTerms { best_effort, ..LeaseTerms::default() }, stored);
        network.start_home(home, HOME, Config::default());
        network
    }

    /// The writer, if there is one, is the last.
    fn client(
        &self,
        index: usize,
        of: usize,
        is_grouped: bool,
        network: &mut Network,
    ) -> Client<'_> {
        let host = network.add_host(1);
        network.start(host, Config::default());
        network.add_cache(host, HOME, CACHE_BYTES);
        if is_grouped && index < self.clients {
            network.join_group(host, HOME, "site".parse().expect("a name"), Sizes::default());
        }
        let mut visits = Box::new(self.database.visits(self.seed, index));
        let writes = self.writer.is_some() && index + 1 == of;
        Client {
            host,
            composite: visits.next().expect("they never end"),
            visits,
            read: Vec::new(),
            commit_at: None,
            write_rng: writes.then(|| Xoshiro256PlusPlus::seed_from_u64(self.seed)),
            committed: 0,
            timed_since: FORMING,
        }
    }
}

impl Client<'_> {
    /// Reads from the cache up to the next miss, or to the end of the composite.
    fn proceed(&mut self, network: &mut Network) {
        let Self { host, composite, read, .. } = self;
        network.with_agent(*host, HOME, |agent, now| {
            for (part, _) in &composite[read.len()..] {
                match agent.cache.read(now, part) {
                    Some(copy) => read.push(copy.into()),
                    None => return Some(agent.cache.fetch(part.clone())),
                }
            }
            None
        });
        self.commit_at = (read.len() == composite.len()).then(|| network.now() + COMPUTE);
    }

    fn commit(&mut self, network: &mut Network) {
        self.commit_at = None;
        let parts = self.composite.iter().cloned();
        let reads = parts.clone().map(|(part, _)| part).zip(self.read.iter().copied()).collect();
        let is_writing = self.write_rng.as_mut().is_some_and(|write_rng| write_rng.random());
        let writes =
            parts.filter(|_| is_writing).map(|(part, value)| (part, Some(value))).collect();
        network.with_agent(self.host, HOME, |agent, _| agent.cache.commit(reads, writes));
    }

    fn begin_next(&mut self) {
        self.committed += 1;
        self.read.clear();
        self.composite = self.visits.next().expect("they never end");
    }
}

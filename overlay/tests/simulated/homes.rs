//! Bank transfers across three homes, while those crash, freeze and are cut off.

use std::{collections::BTreeMap, time::Duration};

use driftless_overlay::{
    backbone::{Answer, LeaseTerms, Read},
    items::StrongState,
    model::{ItemName, Sample, Timestamp, Version},
    peer::Config,
    sim::{Answered, Conditions, Costs, Crash, HostId, Latency, Network},
    wire::{Directory, HomeEntry, HomeId, Verdict},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::index};

use crate::world::ms;

const HOMES: [HostId; 3] = [HostId(0), HostId(1), HostId(2)];

/// Account `n` is at home `n % 3`.
const ACCOUNTS: usize = 6;
const OPENING: i64 = 100;
const TOTAL: i64 = OPENING * ACCOUNTS as i64;

fn home_of(account: usize) -> HomeId {
    HomeId(account as u64 % 3)
}

fn name(account: usize) -> ItemName {
    format!("v{}/{account}", home_of(account).0).parse().unwrap()
}

struct Bank(Network);

impl Bank {
    fn new(seed: u64) -> Self {
        let latency = Latency::uniform(ms(10));
        let conditions = Conditions { latency, jitter: ms(3), costs: Costs::default() };
        let mut bank = Self(Network::new(conditions, seed));
        let (version, time) = (1.into(), Timestamp(0));
        let sample = Sample { value: OPENING.into(), version, time, published: time };
        for host in HOMES {
            let accounts = (host.0 as usize..ACCOUNTS).step_by(3);
            let items = accounts.map(|account| (name(account), sample.clone())).collect();
            let terms = LeaseTerms { volume: ms(500), ..LeaseTerms::default() };
            bank.0.add_host(0);
            bank.0.provision(
                host,
                HomeId(host.0.into()),
                terms,
                StrongState { items, ..StrongState::default() },
            );
        }
        HOMES.into_iter().for_each(|host| bank.start(host));
        bank
    }

    fn start(&mut self, host: HostId) {
        let listing = |host: HostId| HomeEntry {
            id: HomeId(host.0.into()),
            contact: host.contact(),
            volumes: [format!("v{}", host.0)].into(),
            revision: 1,
            generation: 0,
            stamp: 0,
        };
        self.0.start_home(host, HomeId(host.0.into()), Config::default());
        self.0.federate(host, Directory::try_from(HOMES.map(listing).to_vec()).unwrap());
    }

    fn add_client(&mut self) -> HostId {
        let host = self.0.add_host(0);
        self.0.start(host, Config::default());
        (0..3).for_each(|home| self.0.add_cache(host, HomeId(home), 1 << 16));
        host
    }

    /// Commits at the highest home of the accounts, whose balances change by `changes`.
    fn commit(&mut self, client: HostId, read: &BTreeMap<usize, (Version, i64)>, changes: &[i64]) {
        let reads = read
            .iter()
            .map(|(account, (version, _))| (name(*account), (*version).into()))
            .collect();
        let writes = read.iter().zip(changes);
        let writes = writes.map(|((account, (_, balance)), change)| {
            (name(*account), Some((balance + change).into()))
        });
        let coordinator = read.keys().copied().map(home_of).max().unwrap();
        self.0.with_agent(client, coordinator, |agent, _| {
            agent.cache.commit(reads, writes.collect())
        });
    }

    fn wait(&mut self, time: Duration) -> Vec<Answered> {
        let until = self.0.now() + time;
        std::iter::from_fn(|| self.0.next_answer(until)).collect()
    }

    fn stored(&self, host: HostId) -> &StrongState {
        self.0.stored(host).unwrap()
    }

    /// The balances on disk.
    fn balances(&self) -> Vec<i64> {
        let balance = |account: usize| {
            let stored = self.stored(HOMES[account % 3]);
            stored.items[&name(account)].value.as_i64().unwrap()
        };
        (0..ACCOUNTS).map(balance).collect()
    }
}

#[test]
fn a_transfer_is_made_whole_or_not_at_all_whichever_homes_die_after_whichever_step() {
    let (mut made, mut refused) = (0, 0);
    for (set, how) in (1..8).flat_map(|set| [(set, Crash::Process), (set, Crash::Machine)]) {
        let victims = Vec::from_iter(HOMES.into_iter().filter(|host| set >> host.0 & 1 == 1));
        for steps in 0.. {
            let mut bank = Bank::new(1);
            let client = bank.add_client();
            bank.wait(ms(200));
            let read = (0..3).map(|account| (account, (1.into(), OPENING))).collect();
            bank.commit(client, &read, &[-3, 1, 2]);
            let end = bank.0.now() + ms(300);
            (0..steps).for_each(|_| _ = bank.0.step(end));
            let is_last = bank.0.now() == end;
            victims.iter().for_each(|victim| bank.0.crash(*victim, how));
            let mut answers = bank.wait(ms(if steps % 2 == 0 { 1 } else { 6000 }));
            victims.iter().for_each(|victim| bank.start(*victim));
            answers.extend(bank.wait(ms(15_000)));

            let expected = match &answers[..] {
                [Answered { answer: Answer::Decided(Verdict::Committed { .. }), .. }] => {
                    made += 1;
                    [97, 101, 102]
                }
                [Answered { answer: Answer::Decided(Verdict::Unavailable(_)), .. }] => {
                    refused += 1;
                    [OPENING; 3]
                }
                other => panic!("{victims:?}, {how:?} after {steps} steps: {other:?}"),
            };
            assert_eq!(bank.balances()[..3], expected, "{victims:?}, {how:?} after {steps} steps");
            // No lock is left either.
            let writes = (0..3).map(|account| (name(account), Some(0.into()))).collect();
            bank.0.with_agent(client, HomeId(2), |agent, _| agent.cache.commit(Vec::new(), writes));
            bank.wait(ms(5000));
            assert_eq!(bank.balances()[..3], [0; 3], "{victims:?}, {how:?} after {steps} steps");
            if is_last {
                break;
            }
        }
    }
    assert!(made > 50 && refused > 10, "{made} made, {refused} refused");
}

/// A client that reads some accounts, through its caches, and then commits.
#[derive(Default)]
struct Teller {
    accounts: Vec<usize>,
    /// What it adds to each, in order of account. An audit adds nothing, and reads them all.
    changes: Vec<i64>,
    read: BTreeMap<usize, (Version, i64)>,
}

impl Teller {
    fn new(rng: &mut Xoshiro256PlusPlus) -> Self {
        let changes =
            [vec![], vec![-5, 5], vec![3, -3], vec![-3, 1, 2]][rng.random_range(0..4)].clone();
        let count = if changes.is_empty() { ACCOUNTS } else { changes.len() };
        Self {
            accounts: index::sample(rng, ACCOUNTS, count).into_vec(),
            changes,
            read: BTreeMap::new(),
        }
    }

    fn note(&mut self, sample: &Sample) {
        let account = self.accounts[self.read.len()];
        self.read.insert(account, (sample.version, sample.value.as_i64().unwrap()));
    }

    /// `acknowledged` has the least version that a read of each account may find.
    fn go_on(&mut self, host: HostId, bank: &mut Bank, acknowledged: &[Version]) {
        while let Some(&account) = self.accounts.get(self.read.len()) {
            let copy = bank.0.with_agent(host, home_of(account), |agent, now| {
                let copy = agent.cache.read(now, &name(account)).cloned();
                copy.ok_or_else(|| agent.cache.fetch(name(account)))
            });
            let Some(Ok(copy)) = copy else { return };
            assert!(copy.version >= acknowledged[account], "a stale copy of {account}");
            self.note(&copy);
        }
        bank.commit(host, &self.read, &self.changes);
    }
}

#[test]
fn the_total_never_changes_and_the_disks_hold_just_the_acknowledged_transfers() {
    let (mut transfers, mut audits) = (0, 0);
    for seed in 0..40 {
        let (mut bank, mut rng) = (Bank::new(seed), Xoshiro256PlusPlus::seed_from_u64(seed));
        let (mut ledger, mut acknowledged) = ([OPENING; ACCOUNTS], [Version::default(); ACCOUNTS]);
        let mut tellers: BTreeMap<_, _> =
            (0..3).map(|_| (bank.add_client(), Teller::new(&mut rng))).collect();
        tellers.iter_mut().for_each(|(host, teller)| teller.go_on(*host, &mut bank, &acknowledged));
        const FAULTS: usize = 30;
        for round in 0..=FAULTS {
            let victim = HOMES[rng.random_range(0..3)];
            for host in HOMES {
                bank.0.set_frozen(host, false);
                if bank.0.peer(host).is_none() {
                    bank.start(host);
                }
            }
            bank.0.partition(|_| false);
            match rng.random_range(0..8) {
                _ if round == FAULTS => {}
                0 => bank.0.crash(victim, Crash::Process),
                1 => bank.0.crash(victim, Crash::Machine),
                2 => bank.0.set_frozen(victim, true),
                3 => bank.0.partition(|host| host == victim),
                _ => {}
            }
            let span = if round == FAULTS {
                60_000
            } else {
                [20, 300, 1500, 5000][rng.random_range(0..4)]
            };
            let until = bank.0.now() + ms(span);
            while let Some(Answered { host, answer, .. }) = bank.0.next_answer(until) {
                let teller = tellers.get_mut(&host).unwrap();
                match answer {
                    Answer::Read(Read { sample, .. }) => teller.note(&sample.unwrap()),
                    Answer::Decided(Verdict::Committed { versions, .. }) => {
                        let mut written: Vec<_> = teller.read.keys().zip(&teller.changes).collect();
                        written.sort_by_key(|(account, _)| name(**account));
                        for ((&account, change), version) in written.into_iter().zip(versions) {
                            ledger[account] += change;
                            acknowledged[account] = acknowledged[account].max(version);
                        }
                        if teller.changes.is_empty() {
                            let total: i64 = teller.read.values().map(|(_, balance)| balance).sum();
                            assert_eq!(total, TOTAL, "seed {seed}");
                        }
                        *if teller.changes.is_empty() { &mut audits } else { &mut transfers } += 1;
                        *teller = Teller::new(&mut rng);
                    }
                    Answer::Unavailable(_)
                    | Answer::Decided(Verdict::Conflict(_) | Verdict::Unavailable(_)) => {
                        *teller = Teller::new(&mut rng);
                    }
                    other => panic!("seed {seed}: {other:?}"),
                }
                match round {
                    FAULTS => _ = tellers.remove(&host),
                    _ => teller.go_on(host, &mut bank, &acknowledged),
                }
            }
        }
        assert!(tellers.is_empty(), "seed {seed}: a request was never answered");
        assert_eq!(bank.balances(), ledger, "seed {seed}");
    }
    assert!(transfers > 2000 && audits > 200, "{transfers} transfers, {audits} audits");
}

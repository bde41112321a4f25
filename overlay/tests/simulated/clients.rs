//! A client's own machines against real homes: publishing, refusals, and the routing of requests.

use std::{collections::BTreeMap, time::Duration};

use driftless_overlay::{
    backbone::{Answer, LeaseTerms},
    client::{Failure, Request},
    items::StrongState,
    model::{ItemName, Patch, Value},
    peer::{Config, SubscriptionId},
    sim::{Client, Conditions, Costs, Crash, HostId, Latency, Network, SaveFault},
    time::Instant,
    tree::Event,
    wire::{Commit, Directory, HomeEntry, HomeId, Message, Verdict, WireValue, Write},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::world::ms;

const FOUNDER: HostId = HostId(0);
/// The home of the volume `b`, which the client does not know of at first.
const OTHER: HostId = HostId(1);
const CLIENT: HostId = HostId(2);
const PATIENCE: Duration = Duration::from_secs(10);

type Outcome = Result<Option<Answer>, Failure>;

fn name(item: &str) -> ItemName {
    item.parse().unwrap()
}

fn home(host: HostId) -> HomeId {
    HomeId(host.0.into())
}

fn put(items: &[&str]) -> Request {
    let writes = items.iter().map(|item| (name(item), Some(WireValue(1.into())))).collect();
    Request::Commit(Commit { writes, ..Commit::default() })
}

fn is_committed(outcome: &Outcome) -> bool {
    matches!(outcome, Ok(Some(Answer::Decided(Verdict::Committed { .. }))))
}

struct Scene {
    network: Network,
    calls: u64,
    /// The numbers that each home's present run has shown of each item, its stored one first.
    shown: BTreeMap<(HostId, ItemName), Vec<i64>>,
}

impl Scene {
    fn new(seed: u64) -> Self {
        let (latency, costs) = (Latency::uniform(ms(10)), Costs::default());
        let network = Network::new(Conditions { latency, jitter: ms(3), costs }, seed);
        let mut scene = Self { network, calls: 0, shown: BTreeMap::new() };
        for host in [FOUNDER, OTHER] {
            let terms = LeaseTerms { volume: ms(500), ..LeaseTerms::default() };
            scene.network.add_host(0);
            scene.network.provision(host, home(host), terms, StrongState::default());
            scene.start(host);
        }
        scene.network.add_host(0);
        scene.network.start(CLIENT, Config::default());
        scene.network.add_client(CLIENT, PATIENCE);
        scene
    }

    /// Starts a home, with a subscriber in its process that sees every write.
    fn start(&mut self, host: HostId) {
        let entry = |host: HostId, volume: &str| HomeEntry {
            id: home(host),
            contact: host.contact(),
            volumes: [volume.to_owned()].into(),
            revision: 1,
            generation: 0,
            stamp: 0,
        };
        self.shown.retain(|(at, _), _| *at != host);
        self.network.start_home(host, home(host), Config::default());
        let directory = Directory::try_from(vec![entry(FOUNDER, "a"), entry(OTHER, "b")]);
        self.network.federate(host, directory.unwrap());
        let (all, every_write) = (vec!["*/n".parse().unwrap()], "0v".parse().unwrap());
        self.network.act(host, |peer, now| {
            peer.subscribe(now, SubscriptionId(0), home(host), all, every_write)
        });
    }

    fn run(&mut self, time: Duration) {
        let until = self.network.now() + time;
        while let Some(delivery) = self.network.next(until) {
            for event in delivery.events {
                if let Event::Value { item, sample } = event {
                    let shown = self.shown.entry((delivery.host, item)).or_default();
                    shown.extend(sample.value.as_i64());
                }
            }
        }
    }

    fn shown(&self, host: HostId, item: &str) -> Vec<i64> {
        self.shown.get(&(host, name(item))).cloned().unwrap_or_default()
    }

    fn client<T>(&mut self, act: impl FnOnce(&mut Client, Instant) -> T) -> T {
        self.network.with_client(CLIENT, act).unwrap()
    }

    fn begin(&mut self, call: impl FnOnce(&mut Client, Instant, u64)) -> u64 {
        self.calls += 1;
        let caller = self.calls;
        self.client(|client, now| call(client, now, caller));
        caller
    }

    fn outcome(&mut self, caller: u64) -> Outcome {
        for _ in 0..60_000 {
            match self.client(|client, _| client.outcome(caller)) {
                Some(outcome) => return outcome,
                None => self.run(ms(1)),
            }
        }
        panic!("call {caller} never ended");
    }

    fn call(&mut self, call: impl FnOnce(&mut Client, Instant, u64)) -> Outcome {
        let caller = self.begin(call);
        self.outcome(caller)
    }

    fn publish(&mut self, item: &str, value: impl Into<Value>) -> Result<(), Failure> {
        let write = Write::Set(value.into(), None);
        while self.client(|it, _| it.publishing.push(name(item), write.clone())).is_err() {
            self.call(|it, now, caller| {
                it.publishing.wait_for_room(now, name(item), false, caller)
            })?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Failure> {
        self.call(|it, now, caller| it.publishing.flush(now, caller))?;
        self.client(|it, _| it.publishing.end_flush())
    }

    /// Makes a strong request, and returns its outcome and how long that took.
    fn request(&mut self, request: Request) -> (Outcome, Duration) {
        let began = self.network.now();
        let outcome = self.call(|it, now, caller| _ = it.strong.request(now, request, caller));
        (outcome, self.network.now() - began)
    }
}

#[test]
fn each_write_is_applied_once_and_in_order_through_crashes_and_partitions() {
    for seed in 0..40 {
        let (mut scene, mut rng) = (Scene::new(seed), Xoshiro256PlusPlus::seed_from_u64(seed));
        // A run of the home goes on from its last stored write, with no gap and no repeat.
        let check = |shown: Vec<i64>| {
            assert!(shown.windows(2).all(|it| it[1] == it[0] + 1), "seed {seed}: {shown:?}");
        };
        for number in 0..600 {
            scene.publish("a/n", number).unwrap();
            scene.run(ms(rng.random_range(0..100)));
            match rng.random_range(0..200) {
                fault @ 0..4 => {
                    check(scene.shown(FOUNDER, "a/n"));
                    scene.network.crash(FOUNDER, [Crash::Process, Crash::Machine][fault % 2]);
                    scene.run(ms(rng.random_range(0..1000)));
                    scene.start(FOUNDER);
                }
                4..8 => scene.network.partition(|host| host == CLIENT),
                8..11 => scene.network.partition(|_| false),
                _ => {}
            }
        }
        scene.network.partition(|_| false);
        scene.run(ms(10_000));
        scene.flush().unwrap();
        check(scene.shown(FOUNDER, "a/n"));
        assert_eq!(scene.shown(FOUNDER, "a/n").last(), Some(&599), "seed {seed}");
    }
}

#[test]
fn writes_move_to_the_home_of_a_claimed_volume_in_order() {
    for seed in 0..20 {
        let mut scene = Scene::new(seed);
        for number in 0..100 {
            scene.publish("a/n", number).unwrap();
            scene.publish("b/n", number).unwrap();
            scene.run(ms(seed % 4));
        }
        scene.flush().unwrap();
        assert_eq!(scene.shown(FOUNDER, "a/n"), Vec::from_iter(0..100), "seed {seed}");
        assert_eq!(scene.shown(OTHER, "b/n"), Vec::from_iter(0..100), "seed {seed}");
        assert!(scene.shown(FOUNDER, "b/n").is_empty());
    }
}

#[test]
fn a_flush_waits_for_its_writes_at_the_home_that_they_have_moved_to() {
    let mut scene = Scene::new(1);
    scene.network.crash(OTHER, Crash::Process);
    scene.publish("b/n", 1).unwrap();
    assert!(matches!(scene.flush(), Err(Failure::Unreachable(at, _)) if at == home(OTHER)));
    assert!((PATIENCE..PATIENCE + ms(1000)).contains(&scene.network.now()));

    scene.start(OTHER);
    scene.run(ms(1000));
    scene.flush().unwrap();
    assert_eq!(scene.shown(OTHER, "b/n"), [1]);
}

#[test]
fn a_frozen_home_is_sent_only_a_few_frames_of_a_full_window() {
    let mut scene = Scene::new(1);
    scene.publish("a/n", 0).unwrap();
    scene.flush().unwrap();
    scene.network.set_frozen(FOUNDER, true);
    (0..8000).for_each(|it| scene.publish("a/text", format!("{it:0200}")).unwrap());
    scene.run(ms(1000));
    assert!(scene.network.traffic(CLIENT).bytes_sent < 100_000);

    scene.network.set_frozen(FOUNDER, false);
    scene.flush().unwrap();
}

#[test]
fn a_refusal_is_reported_and_publishing_works_again_when_the_home_does() {
    let is_refused = |outcome| matches!(outcome, Err(Failure::Refused(_)));
    for seed in 0..10 {
        let mut scene = Scene::new(seed);
        scene.publish("a/n", 0).unwrap();
        scene.flush().unwrap();

        scene.network.set_save_fault(FOUNDER, Some(SaveFault::Refused));
        scene.publish("a/n", 1).unwrap();
        let waiting =
            [(); 2].map(|()| scene.begin(|it, now, caller| it.publishing.flush(now, caller)));
        assert!(waiting.into_iter().all(|caller| is_refused(scene.outcome(caller).map(drop))));
        for _ in 0..3 {
            assert!(is_refused(scene.flush()), "no flush succeeds while a write is not stored");
            assert!(is_refused(scene.publish("a/n", 2)));
            scene.call(|it, now, caller| it.publishing.drain(now, None, caller)).unwrap();
            scene.run(ms(1500));
        }

        scene.network.set_save_fault(FOUNDER, None);
        scene.run(ms(3000));
        scene.flush().unwrap();
        scene.publish("a/n", 5).unwrap();
        scene.flush().unwrap();
        assert_eq!(scene.shown(FOUNDER, "a/n"), [0, 1, 5], "seed {seed}");

        scene.network.crash(FOUNDER, Crash::Machine);
        scene.start(FOUNDER);
        scene.run(ms(100));
        assert_eq!(scene.shown(FOUNDER, "a/n"), [5], "seed {seed}");
    }
}

#[test]
fn refused_writes_are_stored_later_and_a_refused_patch_never_is() {
    let mut scene = Scene::new(1);
    scene.publish("a/n", 0).unwrap();
    scene.flush().unwrap();
    // A commit makes the save fail, so the publisher does not know of it.
    scene.network.set_save_fault(FOUNDER, Some(SaveFault::Refused));
    assert!(!is_committed(&scene.request(put(&["a/strong"])).0));

    scene.publish("a/n", 1).unwrap();
    let patch = Patch { pointer: "".parse().unwrap(), value: 2.into() };
    let outcome =
        scene.call(|it, now, caller| it.publishing.patch(now, name("a/n"), patch, caller));
    assert!(matches!(outcome, Err(Failure::Refused(_))), "{outcome:?}");

    scene.network.set_save_fault(FOUNDER, None);
    scene.run(ms(4000));
    scene.flush().unwrap();
    assert_eq!(scene.shown(FOUNDER, "a/n"), [0, 1]);
}

#[test]
fn a_write_past_the_limit_on_items_is_reported_once_and_blocks_no_later_one() {
    let mut scene = Scene::new(1);
    scene.publish("a/n", 0).unwrap();
    scene.flush().unwrap();
    scene.network.tamper(|message| match message {
        Message::Stored(2) => Message::Unable("the home holds as many items as it may".into()),
        other => other,
    });
    scene.publish("a/new", 1).unwrap();
    assert!(matches!(scene.flush(), Err(Failure::Refused(_))));

    scene.network.tamper(|message| message);
    scene.publish("a/n", 2).unwrap();
    scene.flush().unwrap();
    assert_eq!(scene.shown(FOUNDER, "a/n"), [0, 2]);
}

#[test]
fn a_request_that_is_another_homes_goes_there_without_a_pause() {
    for seed in 0..10 {
        let mut scene = Scene::new(seed);
        let (outcome, took) = scene.request(put(&["b/x"]));
        assert!(is_committed(&outcome) && took < ms(250), "{outcome:?} after {took:?}");
        assert!(scene.network.stored(OTHER).unwrap().items.contains_key(&name("b/x")));

        let mut scene = Scene::new(seed);
        let (outcome, _) = scene.request(Request::Read(name("b/x")));
        assert!(matches!(outcome, Ok(Some(Answer::Read(_)))), "{outcome:?}");
    }
}

#[test]
fn a_commit_that_is_put_off_is_made_again_until_its_patience_ends() {
    for seed in 0..10 {
        // Its coordinator is up, and its other home is down.
        let mut scene = Scene::new(seed);
        assert!(is_committed(&scene.request(put(&["a/x", "b/x"])).0));
        scene.network.crash(FOUNDER, Crash::Process);
        let (outcome, took) = scene.request(put(&["a/y", "b/y"]));
        assert!(matches!(outcome, Err(Failure::Unavailable(_))), "{outcome:?}");
        assert!((PATIENCE..PATIENCE + ms(5000)).contains(&took), "{took:?}");

        let caller =
            scene.begin(|it, now, caller| _ = it.strong.request(now, put(&["a/y", "b/y"]), caller));
        scene.run(PATIENCE / 2);
        scene.start(FOUNDER);
        assert!(is_committed(&scene.outcome(caller)), "seed {seed}");
    }
}

#[test]
fn a_home_that_is_down_fails_a_read_at_once_and_a_commit_after_its_patience() {
    let mut scene = Scene::new(1);
    scene.network.crash(FOUNDER, Crash::Process);
    let (outcome, took) = scene.request(Request::Read(name("a/x")));
    assert!(matches!(outcome, Err(Failure::Unreachable(..))) && took < ms(100), "{outcome:?}");
    let (outcome, took) = scene.request(put(&["a/x"]));
    assert!(matches!(outcome, Err(Failure::Unreachable(..))), "{outcome:?}");
    assert!((PATIENCE..PATIENCE + ms(200)).contains(&took), "{took:?}");
}

#[test]
fn a_commit_that_was_sent_and_never_answered_is_of_unknown_outcome() {
    let mut scene = Scene::new(1);
    assert!(is_committed(&scene.request(put(&["a/x"])).0));
    scene.network.crash(FOUNDER, Crash::Machine);
    let (outcome, _) = scene.request(put(&["a/y"]));
    assert!(matches!(outcome, Err(Failure::Unanswered(_))), "{outcome:?}");
}

#[test]
fn requests_past_a_caches_limit_wait_their_turn_and_a_cancelled_one_is_never_made() {
    let mut scene = Scene::new(1);
    let mut begin = |item: String| {
        let mut ticket = None;
        let caller = scene
            .begin(|it, now, caller| ticket = Some(it.strong.request(now, put(&[&item]), caller)));
        (caller, ticket.unwrap())
    };
    let mut calls = Vec::from_iter((0..1500).map(|number| begin(format!("a/{number}"))));
    let (_, last) = calls.pop().unwrap();
    scene.client(|it, _| it.strong.cancel(last));
    assert!(calls.into_iter().all(|(caller, _)| is_committed(&scene.outcome(caller))));
    scene.run(ms(1000));
    let stored = &scene.network.stored(FOUNDER).unwrap().items;
    assert!(stored.contains_key(&name("a/1498")) && !stored.contains_key(&name("a/1499")));
}

#[test]
fn a_subscription_across_homes_is_live_only_while_every_home_feeds_it() {
    let mut scene = Scene::new(1);
    let statuses = |scene: &mut Scene, time: Duration| {
        let (until, mut statuses) = (scene.network.now() + time, Vec::new());
        while let Some(delivery) = scene.network.next(until) {
            let events = delivery.events.into_iter().filter(|_| delivery.host == CLIENT);
            statuses.extend(events.map(|event| matches!(event, Event::Live { .. })));
        }
        statuses
    };
    // It learns of the other home from the founder's tree, and that home is down.
    scene.network.crash(OTHER, Crash::Process);
    scene.network.act(CLIENT, |peer, now| {
        peer.know(home(FOUNDER), Some(FOUNDER.contact()), Vec::new());
        let (all, any) = (vec!["**".parse().unwrap()], "0".parse().unwrap());
        peer.subscribe(now, SubscriptionId(0), None, all, any);
    });
    assert!(!statuses(&mut scene, ms(3000)).contains(&true));

    scene.start(OTHER);
    assert_eq!(statuses(&mut scene, ms(5000)), [true]);
    scene.network.crash(OTHER, Crash::Process);
    assert_eq!(statuses(&mut scene, ms(3000)), [false]);
}

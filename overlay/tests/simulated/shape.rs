//! Who ends up feeding whom.

use std::time::Duration;

use driftless_overlay::{
    peer::{Config, Policy, SubscriptionId},
    sim::{Conditions, Costs, HostId, Latency, Network},
    tree::{Event, Refusal},
    wire::{HomeId, StaleCause},
};
use rand::RngExt;

use crate::world::{HOME, TREE, World, fanout, ms};

/// Sites along a line, at these one-way delays from the first.
fn line(millis: &[u64]) -> Latency {
    Latency::from_round_trips(millis.len(), |a, b| ms(1 + 2 * millis[a].abs_diff(millis[b])))
}

#[test]
fn joins_settle_in_order_of_tolerance_and_within_fanout_in_two_seconds() {
    let crowds = [(12, 1, 1), (12, 2, 6), (40, 2, 10), (40, 2, 20), (80, 8, 30)];
    for (seed, (peers, seats, leaves)) in (0..100).zip(crowds.into_iter().cycle()) {
        let mut world = World::loopback(seed, seats);
        let policy = if seed % 2 == 0 { Policy::Locality } else { Policy::Random };
        let mut leaves_left = leaves;
        for left in (1..=peers).rev() {
            let is_leaf = world.rng.random_range(0..left) < leaves_left;
            leaves_left -= usize::from(is_leaf);
            let config = Config { policy, ..fanout(if is_leaf { 0 } else { seats }) };
            let tolerance = world.rng.random_range(1..10).to_string();
            world.join(config, &tolerance);
            world.run(ms(seed % 3));
        }
        world.run(ms(2000));

        for host in world.peers() {
            assert!(world.live_since(host).is_some(), "seed {seed}: {:?}", world.log(host));
            let parent = world.parent(host).unwrap();
            assert!(world.children(parent).len() <= seats, "seed {seed}: {parent:?} is overfull");
            let is_in_order = world.fanout_of(host) == 0 || world.lane(parent) <= world.lane(host);
            assert!(is_in_order, "seed {seed}: {host:?} is under the looser {parent:?}");
        }
    }
}

#[test]
fn only_a_leaf_is_ever_told_that_there_is_no_room() {
    let mut world = World::loopback(1, 2);
    let seated = [(); 2].map(|()| world.settle(fanout(0), "0"));
    let refused = world.join(fanout(0), "0");
    world.run(ms(3000));
    assert!(matches!(world.log(refused), [(_, Event::Refused(Refusal::NoRoom))]));

    let relay = world.settle(fanout(1), "100");
    assert_eq!(world.parent(relay), Some(HOME));
    assert!(seated.iter().all(|leaf| world.depth(*leaf).is_some() && world.stales(*leaf) == 0));
}

#[test]
fn the_probes_of_a_join_grow_with_the_logarithm_of_the_tree() {
    let mut world = World::new(1, Latency::generated(100, 1), Duration::ZERO, fanout(4));
    let mut probes_at = |size: usize| {
        for _ in world.peers().len()..size {
            world.join(fanout(4), "1");
            world.run(ms(40));
        }
        world.run(ms(10_000));
        let probes = (0..16).map(|_| {
            let host = world.join(fanout(4), "1");
            while world.parent(host).is_none() {
                world.run(ms(100));
            }
            world.network.traffic(host).probes
        });
        probes.sum::<u64>() / 16
    };
    let (few, many) = (probes_at(40), probes_at(1280));
    assert!(many <= 3 * few, "{few} probes among 40 peers, and {many} among 32 times as many");
}

#[test]
fn a_joiner_takes_the_least_delay_from_the_home_and_not_the_nearest_parent() {
    let mut world = World::new(1, line(&[0, 20, 50, 60]), Duration::ZERO, fanout(2));
    let on_the_way = world.join_at(1, fanout(2), Some("1"));
    let _beyond = world.join_at(3, fanout(2), Some("1"));
    world.run(ms(3000));
    let joiner = world.join_at(2, fanout(2), Some("1"));
    world.run(ms(3000));
    assert_eq!(world.parent(joiner), Some(on_the_way));
}

#[test]
fn a_peer_moves_to_a_place_that_is_clearly_better_and_misses_nothing() {
    let mut world = World::new(1, line(&[0, 10, 100]), Duration::ZERO, fanout(2));
    let far = world.join_at(2, fanout(2), Some("1"));
    let blocker = world.join_at(0, fanout(1), Some("1"));
    world.run(ms(3000));
    let second = world.join_at(0, fanout(0), Some("1"));
    world.run(ms(3000));
    assert_eq!(world.parent(second), Some(blocker));
    let mover = world.join_at(1, fanout(0), Some("0v"));
    world.run(ms(3000));
    assert_eq!(world.parent(mover), Some(far));

    world.leave(second);
    for second in 0..120 {
        world.publish("v/a", f64::from(second));
        world.run(ms(1000));
    }
    assert_eq!(world.parent(mover), Some(blocker));
    assert_eq!(world.shown(mover, "v/a"), (0..120).map(f64::from).collect::<Vec<_>>());
}

#[test]
fn a_newcomer_with_room_takes_load_from_its_ancestor() {
    let mut world = World::new(1, line(&[0, 100]), Duration::ZERO, fanout(3));
    let leaves = [(); 2].map(|()| world.join_at(1, fanout(0), Some("1")));
    world.run(ms(600_000));
    assert_eq!(world.children(HOME), leaves);

    let newcomer = world.join_at(1, fanout(4), Some("1"));
    world.run(ms(10_000));
    assert!(!world.children(newcomer).is_empty() && world.children(HOME).len() < 3);
    assert!(leaves.iter().all(|leaf| world.stales(*leaf) == 0));
}

#[test]
fn noisy_measurements_do_not_keep_a_settled_tree_moving() {
    let mut world = World::new(1, Latency::generated(30, 1), ms(4), fanout(4));
    for _ in 0..100 {
        let tolerance = world.rng.random_range(1..10).to_string();
        world.settle(fanout(4), &tolerance);
    }
    world.run(ms(900_000));
    world.clear_logs();
    world.run(ms(1_800_000));

    let moves = |host: &HostId| world.count(*host, |event| matches!(event, Event::Live { .. }));
    let moves: Vec<_> = world.peers().iter().map(moves).collect();
    assert!(moves.iter().sum::<usize>() < 25 && moves.iter().all(|count| *count <= 2), "{moves:?}");
}

#[test]
fn a_peer_that_has_frozen_sinks_to_a_leaf_and_rises_again_later() {
    let mut world = World::loopback(1, 1);
    let tight = world.settle(fanout(2), "0");
    let loose = world.settle(fanout(2), "1");
    world.network.set_frozen(tight, true);
    world.run(ms(6000));
    world.network.set_frozen(tight, false);

    world.run(ms(60_000));
    assert_eq!((world.parent(loose), world.parent(tight)), (Some(HOME), Some(loose)));
    world.run(ms(300_000));
    assert_eq!((world.parent(tight), world.parent(loose)), (Some(HOME), Some(tight)));
}

#[test]
fn a_peer_that_cannot_be_dialled_sinks_to_a_leaf() {
    let mut world = World::loopback(1, 1);
    let loose = world.settle(fanout(2), "1");
    let hidden = world.join(fanout(2), "0");
    world.network.hide(hidden);
    world.run(ms(20_000));
    assert_eq!((world.parent(loose), world.parent(hidden)), (Some(HOME), Some(loose)));
    assert_eq!(world.stales(loose), 0);
}

#[test]
fn a_newcomer_that_cannot_be_dialled_gives_back_the_seat_that_it_took() {
    let mut world = World::loopback(1, 1);
    let seated = world.settle(fanout(0), "1");
    let hidden = world.join(fanout(2), "0");
    world.network.hide(hidden);
    world.run(ms(40_000));
    assert_eq!((world.parent(seated), world.stales(seated)), (Some(HOME), 0));
    assert_eq!(world.log(hidden).last().unwrap().1, Event::Stale(StaleCause::NoRoom));
}

#[test]
fn nobody_is_refused_while_a_crowd_is_still_finding_its_places() {
    for seed in 0..10 {
        let mut world = World::new(seed, Latency::uniform(ms(10)), ms(5), fanout(1));
        for index in 0..30 {
            let tolerance = world.rng.random_range(1..10).to_string();
            world.join(fanout(usize::from(index != 3 * seed)), &tolerance);
        }
        world.run(ms(120_000));
        assert!(world.peers().iter().all(|host| world.live_since(*host).is_some()), "seed {seed}");
    }
}

#[test]
fn a_relay_that_subscribes_again_as_it_leaves_stays_live() {
    let mut world = World::loopback(1, 1);
    let relay = world.settle(fanout(1), "1");
    let leaf = world.settle(fanout(0), "1");
    world.network.act(relay, |peer, now| {
        peer.unsubscribe(now, SubscriptionId(0));
        let all = vec!["**".parse().unwrap()];
        peer.subscribe(now, SubscriptionId(1), TREE, all, "1".parse().unwrap());
    });
    world.run(ms(30_000));
    assert_eq!((world.stales(relay), world.stales(leaf)), (0, 0));
    assert_eq!(world.depth(leaf), Some(2));
}

#[test]
fn a_peer_in_several_trees_shares_its_parents_and_keeps_few_connections() {
    let conditions =
        Conditions { latency: Latency::generated(20, 1), jitter: ms(0), costs: Costs::default() };
    let mut network = Network::new(conditions, 1);
    let homes = [0, 1, 2, 3, 4, 5].map(|home| (network.add_host(home), HomeId(home as u64)));
    for (host, home) in homes {
        network.start_home(host, home, fanout(4));
    }
    let peers: Vec<_> = (0..40).map(|peer| network.add_host(peer % 20)).collect();
    for (index, host) in (1..).zip(&peers) {
        network.start(*host, fanout(4));
        network.act(*host, |peer, now| {
            for (at, home) in homes {
                let (all, tolerance) = ("**".parse().unwrap(), "1".parse().unwrap());
                peer.know(home, Some(at.contact()), Vec::new());
                peer.subscribe(now, SubscriptionId(home.0), home, vec![all], tolerance);
            }
        });
        while network.next(ms(1000 * index)).is_some() {}
    }
    while network.next(ms(900_000)).is_some() {}

    // There are 184 seats for 240 places, so every place is filled only if parents are shared.
    for host in &peers {
        let peer = network.peer(*host).unwrap();
        assert!(homes.iter().all(|(_, home)| peer.parent(*home).is_some()), "{host:?}");
    }
    let connections: usize = peers.iter().map(|host| network.connections(*host)).sum();
    assert!(connections < 40 * 16, "{connections}");
}

#[test]
fn tolerances_by_field_feed_each_other_tightest_first() {
    let order = ["0.05", "bid=0.01,ask=0.01,*=any", "bid=0.01,*=any", "bid=1,*=any"];
    let mut world = World::loopback(1, 1);
    let hosts: Vec<_> = order.iter().rev().map(|it| world.settle(fanout(1), it)).collect();
    world.run(ms(2000));
    assert_eq!(Vec::from_iter(hosts.iter().flat_map(|host| world.depth(*host))), [4, 3, 2, 1]);
}

#[test]
fn a_tree_forgets_each_tolerance_that_is_no_longer_wanted() {
    let mut world = World::loopback(1, 1);
    let [_relay, leaf] = [1, 0].map(|seats| world.settle(fanout(seats), "0"));
    world.clear_logs();
    for field in 0..1000 {
        let tolerance = format!("field_{field}=1").parse().unwrap();
        world.network.act(leaf, |peer, now| peer.retune(now, SubscriptionId(0), tolerance));
        world.run(ms(20));
    }
    assert_eq!(world.count(leaf, |event| matches!(event, Event::Live { .. })), 1000);
}

//! Subscribers that are fed by other subscribers.

use driftless::{Client, Error, Node};

use super::support::{ITEM, Watcher, client_of, count_during, eventually, node, publish, values};

/// A home whose only seat is taken by a subscriber with two of its own.
struct Chain {
    home: Node,
    relay: Client,
    at_relay: Watcher,
    publisher: Client,
}

impl Chain {
    async fn start(tolerance: &str) -> Self {
        let home = node().fanout(1).start().await.unwrap();
        let relay = client_of(&home).fanout(2).connect().await.unwrap();
        let at_relay = Watcher::live(&relay, ITEM, tolerance).await;
        let publisher = client_of(&home).connect().await.unwrap();
        Self { home, relay, at_relay, publisher }
    }

    async fn join(&self, fanout: usize, tolerance: &str) -> (Client, Watcher) {
        let client = client_of(&self.home).fanout(fanout).connect().await.unwrap();
        let watcher = Watcher::live(&client, ITEM, tolerance).await;
        (client, watcher)
    }

    async fn leaf(&self, tolerance: &str) -> (Client, Watcher) {
        let (client, watcher) = self.join(0, tolerance).await;
        assert_eq!(watcher.parent.as_ref(), Some(self.relay.peer_id()));
        (client, watcher)
    }
}

#[tokio::test]
async fn a_relay_and_its_child_each_see_only_their_own_lane() {
    let mut chain = Chain::start("0.3").await;
    let (_leaf, mut at_leaf) = chain.leaf("0.5").await;
    // A relay that filtered what it is sent would leave its child at 1.0 when the truth is 1.7.
    publish(&chain.publisher, [1.0, 1.4, 1.7]).await;
    chain.publisher.delete(ITEM).await.unwrap();
    assert_eq!(chain.at_relay.values_until_deleted().await, values([1.0, 1.4]));
    assert_eq!(at_leaf.values_until_deleted().await, values([1.0, 1.7]));
}

#[tokio::test]
async fn a_tolerance_can_be_tightened_and_loosened_through_a_relay_with_no_step_back() {
    let chain = Chain::start("10").await;
    let (_leaf, mut watcher) = chain.leaf("10").await;
    publish(&chain.publisher, [100, 105]).await;
    assert_eq!(watcher.update().await.value, 100.into());

    watcher.subscription.set_tolerance("0").unwrap();
    assert_eq!(watcher.values_until_live().await, values([105]));
    publish(&chain.publisher, [106]).await;
    assert_eq!(watcher.update().await.value, 106.into());

    // The relay has kept the loose lane at 100. From there 95 would be held back, 11 off this copy.
    watcher.subscription.set_tolerance("10").unwrap();
    assert_eq!(watcher.values_until_live().await, []);
    publish(&chain.publisher, [116, 96, 95, 105]).await;
    chain.publisher.delete(ITEM).await.unwrap();
    assert_eq!(watcher.values_until_deleted().await, values([95]));
}

#[tokio::test]
async fn changes_of_tolerance_amid_updates_never_step_back_or_break_the_looser() {
    let chain = Chain::start("10").await;
    let (_leaf, mut watcher) = chain.leaf("10").await;
    let mut seen = Vec::new();
    let last = count_during(&chain.publisher, async {
        for tolerance in ["0", "10", "3", "0v", "7", "10"].repeat(3) {
            watcher.subscription.set_tolerance(tolerance).unwrap();
            seen.extend(watcher.values_until_live().await);
            seen.push(watcher.update().await.value);
        }
    })
    .await;
    chain.publisher.delete(ITEM).await.unwrap();
    seen.extend(watcher.values_until_deleted().await);

    let seen = seen.iter().map(|value| value.as_i64().unwrap());
    let seen: Vec<_> = seen.chain([i64::from(last) + 1]).collect();
    assert!(seen.is_sorted_by(|a, b| (1..=11).contains(&(b - a))), "{seen:?}");
}

#[tokio::test]
async fn closing_a_relay_hands_its_children_over_with_no_stale_and_no_lost_update() {
    let chain = Chain::start("0v").await;
    let mut below = Vec::new();
    for _ in 0..4 {
        below.push(chain.join(2, "0v").await);
    }
    let is_fed_by_relay =
        |watcher: &Watcher| watcher.parent.as_ref() == Some(chain.relay.peer_id());
    assert!(below.iter().any(|(_, watcher)| is_fed_by_relay(watcher)));

    let last = count_during(&chain.publisher, async { chain.relay.close().await.unwrap() }).await;
    chain.publisher.delete(ITEM).await.unwrap();
    for (_, watcher) in &mut below {
        assert_eq!(watcher.values_until_deleted().await, values(0..=last));
        assert!(!is_fed_by_relay(watcher));
    }
}

#[tokio::test]
async fn a_leaf_that_finds_every_seat_taken_is_told_so() {
    let chain = Chain::start("0").await;
    let _seated = [chain.leaf("0").await, chain.leaf("0").await];
    let third = client_of(&chain.home).fanout(0).connect().await.unwrap();
    let mut subscription = third.subscribe(ITEM, "0").await.unwrap();
    let outcome = eventually("a refusal", subscription.recv()).await;
    assert!(matches!(outcome, Err(Error::NoRoom)), "{outcome:?}");
}

#[tokio::test]
async fn status_names_each_edge_and_what_its_child_subscribes_to() {
    let chain = Chain::start("0.01").await;
    let (leaf, _watcher) = chain.leaf("2%").await;
    let complete = async {
        loop {
            let status = chain.publisher.status().await.unwrap();
            if status.edges.len() == 2 {
                return status;
            }
        }
    };
    let status = eventually("both edges", complete).await;

    let wants = |tolerance: &str| vec![(ITEM.parse().unwrap(), tolerance.parse().unwrap())];
    let edges = status.edges.iter();
    let edges =
        edges.map(|edge| (&edge.parent, &edge.child, edge.depth, edge.subscriptions.clone()));
    let (home, relay) = (chain.home.peer_id(), chain.relay.peer_id());
    assert_eq!(
        edges.collect::<Vec<_>>(),
        [(home, relay, 1, wants("0.01")), (relay, leaf.peer_id(), 2, wants("2%"))]
    );
}

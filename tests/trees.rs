//! Who feeds whom: order, fan-out, room, and the peers that cannot relay.

use crate::harness::{Edge, Node, Port, Signal};

fn children(edges: &[Edge], parent: &str) -> usize {
    edges.iter().filter(|edge| edge.parent == parent).count()
}

#[test]
fn no_parent_is_looser_than_its_child_though_the_loosest_join_first() {
    let home = Node::start(&["--fanout", "2"]);
    let subscribers = ["5", "2", "1", "0.5", "0.2", "0.1", "0.05", "0"]
        .map(|tolerance| home.subscribe(&["a/*", "--fanout", "2", "--tolerance", tolerance]));

    home.wait_for_tree(|edges| {
        let tolerance = |edge: &Edge| edge.tolerance.as_ref().unwrap().parse::<f64>().unwrap();
        let is_in_order = |below: &Edge| {
            let above = edges.iter().find(|above| above.child == below.parent);
            above.is_none_or(|above| tolerance(above) <= tolerance(below))
        };
        edges.len() == subscribers.len() && edges.iter().all(is_in_order)
    });
}

#[test]
fn fanout_holds_under_either_policy_when_each_subscriber_wants_its_own_item() {
    for policy in ["locality", "random"] {
        let home = Node::start(&["--fanout", "2"]);
        let items = ["a/0", "a/1", "a/2", "b/3", "b/4", "c/5", "c/6"];
        let mut subscribers =
            items.map(|item| home.subscribe(&[item, "--fanout", "2", "--policy", policy]));

        home.wait_for_tree(|edges| {
            edges.len() == items.len() && edges.iter().all(|it| children(edges, &it.parent) <= 2)
        });
        for value in ["1", "2"] {
            items.iter().for_each(|item| home.publish(item, value));
        }
        for (subscriber, item) in subscribers.iter_mut().zip(items) {
            subscriber.wait_for_value(item, 2);
            assert_eq!(subscriber.values(item), [1, 2]);
            assert_eq!(subscriber.all("value").count(), 2, "{item} shows what it only carries");
        }
    }
}

#[test]
fn a_leaf_gives_its_seat_to_a_looser_peer_that_can_relay() {
    for flags in [&["a/x", "--fanout", "0"][..], &["a/x", "--transient"]] {
        let home = Node::start(&["--fanout", "1"]);
        let mut leaf = home.subscribe(flags);
        let relay = home.subscribe(&["a/x", "--tolerance", "10"]);

        let live = leaf.wait_until("move", |event| event["parent"] == relay.peer);
        assert_eq!(live["depth"], 2);
        home.publish("a/x", "1");
        home.publish("a/x", "2");
        leaf.wait_for_value("a/x", 2);
        assert_eq!(leaf.values("a/x"), [1, 2]);
    }
}

#[test]
fn a_newcomer_is_told_when_there_is_no_room_and_has_the_seat_once_it_is_free() {
    let home = Node::start(&["--fanout", "1"]);
    let mut seated = home.subscribe(&["a/x", "--fanout", "0"]);

    let refused = home.run(&["sub", "a/x", "--fanout", "0"]);
    refused.fails(1, &["no room", "--fanout"]);
    assert_eq!(refused.stdout, "");

    seated.process.end(Signal::SIGINT).ok();
    home.subscribe(&["a/x", "--fanout", "0"]);
}

#[test]
fn a_peer_that_cannot_be_dialled_ends_up_as_a_leaf() {
    let (home, closed) = (Node::start(&["--fanout", "1"]), Port::reserve());
    let mut hidden = home.subscribe(&["a/x", "--advertise", &closed.address]);
    let mut looser = home.subscribe(&["a/x", "--tolerance", "1"]);

    home.wait_for_edge(&looser.peer, &hidden.peer);
    home.publish("a/x", "1");
    hidden.wait_for_value("a/x", 1);
    looser.wait_for_value("a/x", 1);
}

#[test]
fn a_standing_relay_feeds_subscribers_and_leads_commands_to_the_home() {
    let home = Node::start(&["--fanout", "1"]);
    let relay = Node::start(&["--join", home.address()]);
    let mut leaf = home.subscribe(&["a/x", "b/**", "--fanout", "0", "--tolerance", "0.05"]);

    relay.publish("a/x", "1");
    leaf.wait_for_value("a/x", 1);
    assert_eq!(home.get("a/x"), relay.get("a/x"));

    let edges = relay.edges();
    let mut edges: Vec<_> = edges
        .iter()
        .map(|it| {
            (it.depth, &it.parent, &it.child, it.selector.as_deref(), it.tolerance.as_deref())
        })
        .collect();
    edges.sort();
    let expected = [
        (1, &home.peer, &relay.peer, None, None),
        (2, &relay.peer, &leaf.peer, Some("a/x"), Some("0.05")),
        (2, &relay.peer, &leaf.peer, Some("b/**"), Some("0.05")),
    ];
    assert_eq!(edges, expected);
}

#[test]
fn status_draws_each_edge_with_its_tolerance_delay_and_rate() {
    let home = Node::start(&["--fanout", "1"]);
    assert!(home.run(&["status"]).ok().stdout.ends_with("no subscribers\n"));
    let relay = home.subscribe(&["a/*", "--tolerance", "0.05"]);
    let leaves = [(); 2].map(|()| home.subscribe(&["b/\u{202e}", "--transient"]));
    home.wait_for_tree(|edges| children(edges, &relay.peer) == leaves.len());

    let drawing = home.run(&["status"]).ok().stdout;
    let [root, _heading, first, second, third] = drawing.lines().collect::<Vec<_>>()[..] else {
        panic!("{drawing}");
    };
    assert!(root.contains(&home.peer), "{drawing}");
    let ["└─", peer, "0.05", _, "ms", "0.0", "a/*"] =
        first.split_whitespace().collect::<Vec<_>>()[..]
    else {
        panic!("{drawing}");
    };
    assert!(relay.peer.ends_with(peer), "{drawing}");
    assert!(second.starts_with("   ├─ ") && third.starts_with("   └─ "), "{drawing}");
    assert!(third.ends_with(r"b/\u202e"), "{drawing}");

    let edge = &home.run(&["status", "--json"]).ok().records()[0]["edges"][0];
    assert!(edge["delay_ms"].is_number() && edge["rate"].is_number(), "{edge}");
}

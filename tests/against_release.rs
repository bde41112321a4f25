//! The released binary as a client, a relay and a home, against today's nodes.
//!
//! `.ci/against-release` builds that binary and runs these. Homes here grant leases of an hour, so a
//! write ends only if every cache has understood its invalidation or given up its lock.

use std::{env, fs, io::Write as _, process::Command};

use driftless::{Access, Client, Event, Subscription};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::harness::{
    Finished, Node, Port, Process, Publisher, Shell, Signal, Subscriber, copy_of, driftless,
    eventually, run,
};

#[derive(Clone, Copy, Debug)]
enum Binary {
    Released,
    Today,
}

use Binary::{Released, Today};

impl Binary {
    fn command(self, args: &[&str]) -> Command {
        let today = driftless(args);
        let Released = self else { return today };
        let path = env::var_os("RELEASED_DRIFTLESS")
            .expect("RELEASED_DRIFTLESS names the released binary: run .ci/against-release");
        let mut released = Command::new(path);
        released.args(args);
        for (setting, _) in today.get_envs() {
            released.env_remove(setting);
        }
        released
    }
}

/// A network that today's binary has founded. The volume `b` may have a home of its own.
struct Network {
    founder: Node,
    second: Option<Node>,
    /// What every process passes to be let in.
    flags: Vec<String>,
    files: TempDir,
}

const NODE: [&str; 7] =
    ["node", "--json", "--ephemeral", "--listen", "127.0.0.1:0", "--volume-lease", "1h"];

impl Network {
    fn one_home(args: &[&str]) -> Self {
        let founder = Node::start(&[&["--volume-lease", "1h"], args].concat());
        Self { founder, second: None, flags: Vec::new(), files: TempDir::new().unwrap() }
    }

    fn two_homes(args: &[&str]) -> Self {
        Self::one_home(args).with_second(Today, args)
    }

    fn a_released_second_home(args: &[&str]) -> Self {
        Self::one_home(args).with_second(Released, args)
    }

    /// It has a secret, and takes writes only from a key that the released binary has made.
    fn closed(args: &[&str]) -> Self {
        let files = TempDir::new().unwrap();
        let [secret, key] = ["secret", "key"].map(|it| files.path().join(it).display().to_string());
        fs::write(&secret, "made up\n").unwrap();
        let name = Process::start(Released.command(&["key", &key])).finish().ok().stdout;
        let writer = format!("--writer=*={}", name.trim());
        let flags = vec![format!("--secret-file={secret}"), format!("--key={key}")];
        Self {
            flags: flags.clone(),
            files,
            ..Self::one_home(&[args, &[&writer, &flags[0]]].concat())
        }
    }

    fn with_second(mut self, binary: Binary, args: &[&str]) -> Self {
        let args = [&NODE[..], &["--volume", "b"], args].concat();
        self.second = Some(Node::ready(self.start(binary, &args)));
        self
    }

    fn home_of_b(&self) -> &Node {
        self.second.as_ref().unwrap_or(&self.founder)
    }

    fn start(&self, binary: Binary, args: &[&str]) -> Process {
        let mut command = binary.command(&["--join", self.founder.address()]);
        command.args(&self.flags).args(args);
        Process::start(command)
    }

    #[track_caller]
    fn run(&self, binary: Binary, args: &[&str]) -> Finished {
        self.start(binary, args).finish()
    }

    #[track_caller]
    fn json(&self, binary: Binary, args: &[&str]) -> Value {
        self.run(binary, &[args, &["--json"]].concat()).ok().records().remove(0)
    }

    #[track_caller]
    fn subscribe(&self, binary: Binary, args: &[&str]) -> Subscriber {
        Subscriber::live(self.start(binary, &[&["sub", "--json"], args].concat()))
    }

    fn publisher(&self, binary: Binary, volume: &str) -> Publisher {
        Publisher { process: self.start(binary, &["pub", "--file", "-", "--volume", volume]) }
    }

    fn shell(&self, binary: Binary, args: &[&str]) -> Shell {
        Shell::new(self.start(binary, &[&["shell", "--json"], args].concat()))
    }

    /// Waits until the released binary's `status` satisfies `condition`.
    #[track_caller]
    fn wait_for_status(&self, condition: impl Fn(&Value) -> bool) -> Value {
        eventually(|| match self.json(Released, &["status"]) {
            status if condition(&status) => Ok(status),
            status => Err(format!("the status is {status}")),
        })
    }
}

/// Large enough to travel as a diff from the last.
fn document(n: u64) -> Value {
    json!({"n": n, "rows": (0..100).collect::<Vec<_>>()})
}

fn subscribers_get_what_their_tolerance_and_view_need(network: fn(&[&str]) -> Network) {
    let net = network(&[]);
    net.run(Today, &["pub", "a/first", "-7"]).ok();
    let mut all = net.subscribe(Released, &["**", "--fanout", "0"]);
    let mut loose = net.subscribe(Released, &["b/x", "--tolerance", "0.5", "--fanout", "0"]);
    let mut view = net.subscribe(Released, &["b/doc#/n", "--fanout", "0"]);
    assert_eq!(all.values("a/first"), [-7]);

    let (prices, mut feed) = ([1.25, 1.5, 2.00001, 2.1 + 0.2, 9.5], net.publisher(Today, "b"));
    prices.iter().for_each(|price| feed.send("x", *price));
    (1..=3).for_each(|n| feed.send("doc", document(n)));
    feed.finish();
    all.wait_for_value("b/doc", document(3));
    assert_eq!(all.values("b/x"), prices);
    assert_eq!(all.values("b/doc"), [1, 2, 3].map(document));
    loose.wait_for_value("b/x", 9.5);
    assert_eq!(loose.values("b/x"), [1.25, 2.00001, 9.5]);
    view.wait_for_value("b/doc", 3);
    assert_eq!(view.values("b/doc"), [1, 2, 3]);

    net.run(Today, &["put", "a/strong", "text"]).ok();
    let (seen, stored) =
        (all.wait_for_value("a/strong", "text"), net.json(Today, &["get", "a/strong"]));
    for field in ["version", "time", "published"] {
        assert_eq!(seen[field], stored[field], "{field}");
    }
    net.run(Today, &["del", "b/x"]).ok();
    assert_eq!(all.wait_for("deleted")["item"], "b/x");
}

fn a_tree_of_both_versions_relays_and_repairs_itself(network: fn(&[&str]) -> Network) {
    let net = network(&["--fanout", "1"]);
    let mut parent = net.home_of_b().peer.clone();
    let chain = [(Released, "0"), (Today, "0.1"), (Released, "0.2"), (Today, "0.3")];
    let mut chain = Vec::from(chain.map(|(binary, tolerance)| {
        let peer = net.subscribe(binary, &["b/*", "--fanout", "1", "--tolerance", tolerance]);
        let is_edge = |it: &Value| {
            it["parent"] == parent && it["child"] == peer.peer && it["tolerance"] == tolerance
        };
        net.wait_for_status(|status| status["edges"].as_array().unwrap().iter().any(is_edge));
        parent.clone_from(&peer.peer);
        peer
    }));

    let (mut feed, mut n) = (net.publisher(Today, "b"), 0);
    let mut reach = |chain: &mut [Subscriber]| {
        n += 1;
        feed.send("doc", document(n));
        chain.iter_mut().for_each(|peer| peer.wait_until_live_with("b/doc", document(n)));
    };
    (0..3).for_each(|_| reach(&mut chain));
    // A released relay hands over today's child, and then a released child loses today's parent.
    chain.remove(0).process.end(Signal::SIGTERM).ok();
    reach(&mut chain);
    chain.remove(0).process.end(Signal::SIGKILL);
    reach(&mut chain);
}

/// Records go by template between today's peers, and as JSON or diffs wherever one is released.
fn records_keep_their_text_through_a_tree_of_both_versions(network: fn(&[&str]) -> Network) {
    let net = network(&["--fanout", "1"]);
    let mut chain = [Today, Released, Today, Today].map(|binary| {
        let peer = net.subscribe(binary, &["b/*", "--fanout", "1", "--tolerance", "0v"]);
        let relays = |it: &Value| it["child"] == peer.peer && it["tolerance"] == "0v";
        net.wait_for_status(|status| status["edges"].as_array().unwrap().iter().any(relays));
        peer
    });
    let record = |n: u64| {
        let note = if n.is_multiple_of(3) { r#","note":"é""# } else { "" };
        format!(r#"{{"ask":1.50,"big":36893488147419103232,"levels":[0.00,-0,1E5],"n":{n}{note}}}"#)
    };
    let mut n = 0;
    for binary in [Today, Released] {
        let mut feed = net.publisher(binary, "b");
        // Each write waits for the last, so that the later ones follow the home's greeting.
        for _ in 0..6 {
            n += 1;
            let value = format!(r#""value":{}"#, record(n));
            writeln!(feed.process.stdin(), r#"{{"item":"q",{value}}}"#).unwrap();
            for peer in &mut chain {
                peer.process.wait_for(&value, |it| it.stdout_since(0).find(&value));
            }
        }
        feed.finish();
    }
}

fn publishers_write_patch_and_delete(network: fn(&[&str]) -> Network) {
    let net = network(&[]);
    let mut watcher = net.subscribe(Today, &["**", "--tolerance", "0v"]);
    for volume in ["a", "b"] {
        let (item, mut feed) = (format!("{volume}/x"), net.publisher(Released, volume));
        let values =
            [json!(-3), json!(1.25), json!(0.1 + 0.2), json!("é"), document(1), document(2)];
        values.iter().for_each(|value| feed.send("x", value.clone()));
        feed.finish();
        let version = net.json(Today, &["get", &item])["version"].as_u64().unwrap();
        assert_eq!(net.json(Released, &["patch", &item, "/n", "3"])["version"], version + 1);
        watcher.wait_for_value(&item, document(3));
        assert_eq!(watcher.values(&item), [&values[..], &[document(3)]].concat());
        net.run(Released, &["patch", &item, "/no/such", "3"]).fails(2, &["no field"]);
        net.run(Released, &["del", &item]).ok();
        net.run(Today, &["get", &item]).fails(3, &[&item]);
    }
    let row = b"time,item,value\n2013-10-07T13:30:00.007Z,timed,1\n";
    net.start(Released, &["pub", "--file", "-", "--volume", "b"]).finish_with(row).ok();
    assert_eq!(net.json(Today, &["get", "b/timed"])["time"], "2013-10-07T13:30:00.007Z");
    net.run(Released, &["pub", "b/quiet", "1", "--expect-every", "100ms"]).ok();
    assert_eq!(watcher.wait_for("silent")["item"], "b/quiet");
    net.run(Today, &["put", "b/strong", "1"]).ok();
    net.run(Released, &["pub", "b/strong", "2"]).fails(2, &["strong"]);
}

fn transactions_commit_or_conflict_and_list_shows_the_result(network: fn(&[&str]) -> Network) {
    let net = network(&[]);
    let version = net.json(Released, &["put", "a/alice", "100"])["version"].clone();
    assert_eq!(net.json(Today, &["get", "a/alice"])["version"], version);
    let unchanged = format!("a/alice={version}");
    let transfer = ["txn", "--if", &unchanged, "--put", "a/alice=90", "--put", "b/bob=10"];
    net.run(Released, &transfer).ok();
    net.run(Released, &transfer).fails(4, &["a/alice"]);
    net.run(Released, &["get", "b/nobody"]).fails(3, &["b/nobody"]);

    let mut shell = net.shell(Released, &[]);
    shell.ask("begin");
    assert_eq!(shell.ask("get b/bob")["value"], 10);
    shell.ask("put a/alice 0");
    net.run(Today, &["put", "b/bob", "11"]).ok();
    assert_eq!(shell.ask("commit")["error"], "conflict");
    for line in ["begin", "put a/carol 1.5", "put b/bob 12", "commit"] {
        assert_eq!(shell.ask(line)["ok"], true, "{line}");
    }

    net.run(Today, &["pub", "b/streamed", "text"]).ok();
    let [released, today] =
        [Released, Today].map(|it| net.run(it, &["list", "--json"]).ok().records());
    let values: Vec<_> = released.iter().map(|it| json!([it["item"], it["value"]])).collect();
    let expected =
        json!([["a/alice", 90], ["a/carol", 1.5], ["b/bob", 12], ["b/streamed", "text"]]);
    assert_eq!(json!(values), expected);
    for field in ["item", "version", "time", "published"] {
        assert!(
            released.iter().map(|it| &it[field]).eq(today.iter().map(|it| &it[field])),
            "{field}"
        );
    }
}

fn caches_are_invalidated_and_read_views_under_each_model(network: fn(&[&str]) -> Network) {
    let net = network(&[]);
    let put = |item, value: Value| net.run(Today, &["put", item, &value.to_string()]).ok();
    let mut shell = net.shell(Released, &[]);
    let mut get = |view: &str| {
        let answer = shell.ask(view);
        json!([answer["value"], answer["from"]])
    };
    for n in 1..=2 {
        put("b/doc", document(n));
        assert_eq!(get("get b/doc"), json!([document(n), "home"]));
        assert_eq!(get("get b/doc"), json!([document(n), "cache"]));
    }
    let status = net.json(Released, &["status"]);
    assert_eq!(
        [&status["leases"][0]["volume"], &status["leases"][0]["active"]],
        [&json!("b"), &json!(1)]
    );
    let homes = status["homes"].as_array().unwrap();
    assert_eq!(status["home"], net.founder.peer);
    assert_eq!(homes.last().unwrap()["peer"], net.home_of_b().peer);

    get(&format!("put b/doc {}", document(3)));
    get("patch b/doc /rows/0 -1");
    assert_eq!(net.json(Today, &["get", "b/doc#/rows/0:2"])["value"], json!([-1, 1]));
    assert_eq!(net.json(Today, &["get", "b/doc#/n"])["value"], 3);

    // `strict` takes a reader's lock, which the shell keeps until the next write wants it.
    for (n, model) in (10..).step_by(10).zip(["full", "0.5", "strict"]) {
        get(&format!("coherence {model}"));
        for n in [n, n + 1] {
            put("b/grid", document(n));
            assert_eq!(get("get b/grid#/n")[0], n, "{model}");
        }
    }
    put("b/link", json!({"to": {"$link": "b/grid"}}));
    let followed = net.json(Released, &["get", "b/link", "--follow", "1"]);
    assert_eq!(followed["value"], json!({"to": document(31)}));
}

fn a_group_of_both_versions_shares_its_caches(network: fn(&[&str]) -> Network) {
    // The first to join is the redirector.
    for binaries in [[Released, Today], [Today, Released]] {
        let (net, mut count) = (network(&[]), 0);
        let mut members = binaries.map(|binary| {
            let mut member = net.shell(binary, &["--group", "office"]);
            member.ask("get b/absent");
            count += 1;
            let has_all = |it: &Value| it["members"].as_array().unwrap().len() == count;
            net.wait_for_status(|status| status["groups"].as_array().unwrap().iter().any(has_all));
            member
        });
        let mut fresh = 0..;
        for _ in 0..2 {
            members.reverse();
            let [holder, asker] = &mut members;
            // A loaded machine can make a lender late, and the home then answers.
            let item = eventually(|| {
                let item = format!("b/{}", fresh.next().unwrap());
                net.run(Today, &["put", &item, "1"]).ok();
                holder.ask(&format!("get {item}"));
                let answer = asker.ask(&format!("get {item}"));
                assert_eq!(answer["value"], 1);
                if answer["from"] == "peer" { Ok(item) } else { Err(answer.to_string()) }
            });
            holder.ask(&format!("put {item} 2"));
            assert_eq!(asker.ask(&format!("get {item}"))["value"], 2, "{binaries:?}");
            net.run(Today, &["put", &item, "3"]).ok();
            assert_eq!(asker.ask(&format!("get {item}"))["value"], 3, "{binaries:?}");
        }
    }
}

/// Makes a test of each function on each network.
macro_rules! on_every_network {
    ($($test:ident),* $(,)?) => {
        on_every_network!(@on one_home: $($test)*);
        on_every_network!(@on two_homes: $($test)*);
        on_every_network!(@on a_released_second_home: $($test)*);
        on_every_network!(@on closed: $($test)*);
    };
    (@on $network:ident: $($test:ident)*) => {
        mod $network {
            $(#[test]
            #[ignore = "needs the released binary: run .ci/against-release"]
            fn $test() {
                super::$test(super::Network::$network);
            })*
        }
    };
}

on_every_network!(
    subscribers_get_what_their_tolerance_and_view_need,
    a_tree_of_both_versions_relays_and_repairs_itself,
    records_keep_their_text_through_a_tree_of_both_versions,
    publishers_write_patch_and_delete,
    transactions_commit_or_conflict_and_list_shows_the_result,
    caches_are_invalidated_and_read_views_under_each_model,
    a_group_of_both_versions_shares_its_caches,
);

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_writers_lock_keeps_a_released_client_waiting() {
    let (net, runtime) = (Network::one_home(&[]), Runtime::new().unwrap());
    let client = runtime.block_on(Client::connect(net.founder.address())).unwrap();
    let lock = runtime.block_on(client.lock("a/x", Access::Write)).unwrap();
    let mut shell = net.shell(Released, &[]);
    shell.ask("put a/other 0");
    shell.send("put a/x released");
    let mut last = 0;
    for n in 0..20 {
        last = runtime.block_on(lock.put("a/x", n)).unwrap().get();
    }
    drop(lock);
    assert_eq!(shell.answer()["version"], last + 1);
    assert_eq!(net.json(Today, &["get", "a/x"])["value"], "released");
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_released_cache_drops_the_writes_that_a_rollback_has_lost() {
    let (port, data) = (Port::reserve(), TempDir::new().unwrap());
    let start = |data: &TempDir| {
        let data = data.path().to_str().unwrap();
        Node::start(&["--listen", &port.address, "--data", data, "--volume-lease", "200ms"])
    };
    let founder = start(&data);
    let mut net = Network { founder, second: None, flags: Vec::new(), files: data };
    let put = |net: &Network, n: u64| {
        let writes = [format!("--put=a/small={n}"), format!("--put=a/large={}", document(n))];
        net.json(Today, &["txn", &writes[0], &writes[1]])
    };
    let wait_for = |shell: &mut Shell, n: u64| {
        eventually(|| match ["get a/small", "get a/large"].map(|line| shell.ask(line)) {
            [small, large] if small["value"] == n && large["value"] == document(n) => Ok(()),
            reads => Err(format!("it reads {reads:?}")),
        })
    };
    put(&net, 0);
    net.founder.process.end(Signal::SIGTERM).ok();
    let copy = copy_of(net.files.path());
    net.founder = start(&net.files);
    let (versions, mut shell) = (put(&net, 1), net.shell(Released, &[]));
    wait_for(&mut shell, 1);

    net.founder.process.end(Signal::SIGTERM).ok();
    net.founder = start(&copy);
    assert_eq!(put(&net, 2), versions);
    wait_for(&mut shell, 2);
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_released_client_reaches_a_home_over_quic() {
    let net = Network::closed(&["--listen", "/ip4/127.0.0.1/udp/0/quic-v1"]);
    let mut subscriber = net.subscribe(Released, &["a/x"]);
    net.run(Released, &["put", "a/x", "1"]).ok();
    subscriber.wait_for_value("a/x", 1);
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_released_client_is_told_why_it_is_denied() {
    let mut net = Network::closed(&[]);
    let [secret, _] = net.flags.clone().try_into().unwrap();
    let [wrong, stranger] =
        ["wrong", "stranger"].map(|it| net.files.path().join(it).display().to_string());
    fs::write(&wrong, "another\n").unwrap();
    run(&["key", &stranger]).ok();
    for (flags, why) in [
        (vec![], "is closed"),
        (vec![format!("--secret-file={wrong}")], "not that network's"),
        (vec![secret.clone(), format!("--key={stranger}")], "bank"),
    ] {
        net.flags = flags;
        net.run(Released, &["put", "bank/x", "1"]).fails(6, &[why]);
        net.run(Released, &["pub", "bank/y", "1"]).fails(6, &[why]);
    }
    assert_eq!(net.run(Today, &["list"]).ok().stdout, "");
    Network::one_home(&[]).run(Released, &["get", "a/x", &secret]).fails(6, &["has none"]);
}

const BY_FIELD: &str = "bid=1,*=any";

fn quote(bid: u64) -> Value {
    json!({"bid": bid, "size": bid * 100})
}

/// Publishes the quotes 0 to 4, and checks that each subscriber prints those with the bids beside it.
fn check_quotes(net: &Network, subscribers: &mut [(&mut Subscriber, &[u64])]) {
    let mut feed = net.publisher(Today, "b");
    (0..=4).for_each(|bid| feed.send("q", quote(bid)));
    feed.finish();
    for (subscriber, bids) in subscribers {
        subscriber.wait_for_value("b/q", quote(4));
        assert_eq!(subscriber.values("b/q"), Vec::from_iter(bids.iter().copied().map(quote)));
    }
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_subscriber_with_fields_gets_past_a_released_relay_and_feeds_it() {
    let net = Network::one_home(&["--fanout", "1"]);
    let mut old = net.subscribe(Released, &["b/*", "--fanout", "1"]);
    let mut new = net.subscribe(Today, &["b/*", "--fanout", "1", "--tolerance", BY_FIELD]);
    net.founder.wait_for_edge(&new.peer, &old.peer);
    let mut later = net.subscribe(Released, &["b/*", "--fanout", "1"]);

    let status = net.wait_for_status(|it| it["edges"].as_array().unwrap().len() == 3);
    let is_top = |it: &&Value| it["parent"] == net.founder.peer;
    let top = status["edges"].as_array().unwrap().iter().find(is_top).unwrap();
    assert_eq!([&top["child"], &top["tolerance"]], [new.peer.as_str(), "1"]);
    let all = &[0, 1, 2, 3, 4];
    check_quotes(&net, &mut [(&mut new, &[0, 2, 4]), (&mut old, all), (&mut later, all)]);
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_leaf_with_fields_gets_a_seat_although_released_relays_fill_the_home() {
    let net = Network::one_home(&["--fanout", "2"]);
    let [mut a, mut b] = [(); 2].map(|()| net.subscribe(Released, &["b/*"]));
    let mut leaf = net.subscribe(Today, &["b/*", "--fanout", "0", "--tolerance", BY_FIELD]);
    let all = &[0, 1, 2, 3, 4];
    check_quotes(&net, &mut [(&mut leaf, &[0, 2, 4]), (&mut a, all), (&mut b, all)]);
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_change_to_fields_under_a_released_parent_comes_into_force() {
    let (net, runtime) = (Network::one_home(&["--fanout", "1"]), Runtime::new().unwrap());
    let mut old = net.subscribe(Released, &["b/*"]);
    let client = runtime.block_on(Client::connect(net.founder.address())).unwrap();
    let mut subscription = runtime.block_on(client.subscribe("b/q", "1")).unwrap();
    let next = |subscription: &mut Subscription| {
        eventually(|| match subscription.try_recv().unwrap() {
            Some(Event::Value(update)) => Ok(update.value.to_string()),
            Some(Event::Live { depth, .. }) => Ok(format!("live at {depth}")),
            other => Err(format!("its next event is {other:?}")),
        })
    };
    assert_eq!(next(&mut subscription), "live at 2");
    subscription.set_tolerance(BY_FIELD).unwrap();
    assert_eq!(next(&mut subscription), "live at 1");

    check_quotes(&net, &mut [(&mut old, &[0, 1, 2, 3, 4])]);
    for bid in [0, 2, 4] {
        assert_eq!(next(&mut subscription), quote(bid).to_string());
    }
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_released_home_refuses_a_subscription_by_field_and_answers_a_read_exactly() {
    let net = Network::a_released_second_home(&[]);
    for selector in ["b/*", "**"] {
        let refused = net.run(Today, &["sub", selector, "--tolerance", BY_FIELD]);
        refused.fails(1, &["the home is too old for a tolerance by field"]);
    }
    let mut bare = net.subscribe(Today, &["b/*", "--tolerance", "*=0"]);
    check_quotes(&net, &mut [(&mut bare, &[0, 1, 2, 3, 4])]);

    let mut shell = net.shell(Today, &[]);
    shell.ask(&format!("coherence {BY_FIELD}"));
    for bid in 0..3 {
        net.run(Today, &["put", "b/strong", &quote(bid).to_string()]).ok();
        assert_eq!(shell.ask("get b/strong")["value"], quote(bid));
    }
}

#[test]
#[ignore = "needs the released binary: run .ci/against-release"]
fn a_read_by_field_keeps_its_promise_in_a_group_of_both_versions() {
    // The first to join is the redirector.
    for binaries in [[Released, Today], [Today, Released]] {
        let (net, mut count) = (Network::one_home(&[]), 0);
        let mut members = binaries.map(|binary| {
            let mut member = net.shell(binary, &["--group", "office"]);
            member.ask("get b/absent");
            if let Today = binary {
                member.ask(&format!("coherence {BY_FIELD}"));
            }
            count += 1;
            let has_all = |it: &Value| it["members"].as_array().unwrap().len() == count;
            net.wait_for_status(|status| status["groups"].as_array().unwrap().iter().any(has_all));
            member
        });
        for bid in [0, 2, 4] {
            members[0].ask(&format!("put b/q {}", quote(bid)));
            for member in &mut members {
                assert_eq!(member.ask("get b/q")["value"], quote(bid), "{binaries:?}");
            }
        }
    }
}

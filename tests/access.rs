//! Closed networks, and the keys that may write a volume.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
};

use tempfile::TempDir;

use crate::harness::{Node, Process, Shell, driftless, eventually, run};

struct Files(TempDir);

impl Files {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn secret(&self, text: &str) -> String {
        fs::write(self.path(text), format!("{text}\n")).unwrap();
        self.path(text)
    }

    /// A new key's file and name.
    fn key(&self, name: &str) -> (String, String) {
        (self.path(name), run(&["key", &self.path(name)]).ok().stdout.trim().to_owned())
    }
}

#[test]
fn a_peer_without_the_secret_can_do_nothing_over_tcp_or_quic() {
    let files = Files::new();
    let (right, wrong) = (files.secret("right"), files.secret("wrong"));
    for listen in ["127.0.0.1:0", "/ip4/127.0.0.1/udp/0/quic-v1"] {
        let home = Node::start(&["--listen", listen, "--secret-file", &right, "--fanout", "1"]);
        let relay =
            Node::start(&["--listen", listen, "--secret-file", &right, "--join", home.address()]);
        let mut member = relay.subscribe(&["**", "--secret-file", &right]);
        let relay_args = ["node", "--ephemeral", "--listen", "127.0.0.1:0"];
        for args in [
            &["get", "v/a"][..],
            &["pub", "v/a", "0"],
            &["put", "v/b", "0"],
            &["sub", "**"],
            &["status"],
            &relay_args,
        ] {
            for node in [&home, &relay] {
                node.run(args).fails(6, &["--secret-file"]);
                node.run(&[args, &["--secret-file", &wrong]].concat())
                    .fails(6, &["not that network's"]);
            }
        }
        let mut publish = home.command(&["pub", "v/a", "1"]);
        publish.env("DRIFTLESS_SECRET", "right");
        Process::start(publish).finish().ok();
        member.wait_for_value("v/a", 1);
        assert_eq!(member.all("value").count(), 1);
    }
    Node::start(&[]).run(&["pub", "v/a", "1", "--secret-file", &right]).fails(6, &["has none"]);
}

#[test]
fn a_group_forms_on_a_closed_network() {
    let files = Files::new();
    let secret = files.secret("right");
    let home = Node::start(&["--secret-file", &secret]);
    let args = ["shell", "--json", "--group", "office", "--secret-file", &secret];
    let [mut first, mut second] = [(); 2].map(|()| Shell::new(Process::start(home.command(&args))));
    let mut volumes = 0..;
    eventually(|| {
        let item = format!("{}/a", volumes.next().unwrap());
        first.ask(&format!("put {item} 1"));
        first.ask(&format!("get {item}"));
        let answer = second.ask(&format!("get {item}"));
        if answer["from"] == "peer" { Ok(()) } else { Err(answer.to_string()) }
    });
}

#[test]
fn a_node_listens_beyond_loopback_only_with_a_secret_or_when_told_to_be_open() {
    let node = ["node", "--ephemeral", "--listen"];
    for flags in
        [&["0.0.0.0:0"][..], &["/ip6/::/udp/0/quic-v1"], &["127.0.0.1:0", "--http", "0.0.0.0:0"]]
    {
        run(&[&node, flags].concat()).fails(2, &["--secret-file", "--open"]);
    }
    let mut empty = driftless(&[&node[..], &["127.0.0.1:0"]].concat());
    empty.env("DRIFTLESS_SECRET", "");
    Process::start(empty).finish().fails(2, &["empty"]);
}

#[test]
fn only_the_keys_that_a_home_names_write_its_volume() {
    let files = Files::new();
    let [(bank, bank_name), (admin, admin_name)] = ["bank", "admin"].map(|name| files.key(name));
    let founder = Node::start(&["--writer", &format!("*={admin_name}")]);
    let claim = ["--join", founder.address(), "--volume", "bank", "--volume", "free"];
    run(&[&["node", "--ephemeral", "--listen", "127.0.0.1:0"][..], &claim].concat())
        .fails(6, &["bank"]);
    let writers = [format!("bank={bank_name}"), format!("bank={admin_name}")];
    let _home = Node::start(
        &[&claim[..], &["--key", &admin, "--writer", &writers[0], "--writer", &writers[1]]]
            .concat(),
    );

    let (stranger, _) = files.key("stranger");
    let writes = [
        &["pub", "bank/s", "[0]"][..],
        &["put", "bank/t", "[0]"],
        &["patch", "bank/s", "/0", "1"],
        &["patch", "bank/t", "/0", "1"],
        &["del", "bank/s"],
    ];
    for write in writes {
        founder.run(write).fails(6, &["bank", "--key"]);
        founder.run(&[write, &["--key", &stranger]].concat()).fails(6, &["bank"]);
        founder.run(&[write, &["--key", &bank]].concat()).ok();
    }
    founder.publish("free/a", "1");
    let across = ["txn", "--put", "bank/t=2", "--put", "shop/t=2", "--key"];
    founder.run(&[&across[..], &[&bank]].concat()).fails(6, &["shop"]);
    assert_eq!(founder.get("bank/t")["value"][0], 1);
    founder.run(&[&across[..], &[&admin]].concat()).ok();
}

#[test]
fn a_member_writes_with_its_own_key_and_never_with_its_redirectors() {
    let files = Files::new();
    let (key, name) = files.key("key");
    let home = Node::start(&["--writer", &format!("v={name}")]);
    let _redirector = Node::start(&["--join", home.address(), "--group", "office", "--key", &key]);
    let mut keyless = home.member("office");
    let mut keyed = Shell::new(Process::start(
        home.command(&["shell", "--json", "--group", "office", "--key", &key]),
    ));
    assert!(keyed.ask("put v/a 1")["version"].is_u64());
    assert_eq!(keyless.ask("get v/a")["value"], 1);
    assert_eq!(keyless.ask("put v/a 2")["error"], "denied");
    keyed.ask("put v/a 3");
    assert_eq!([keyless, keyed].map(|mut it| it.ask("get v/a")["value"].clone()), [3, 3]);
}

#[test]
fn a_key_file_is_private_is_never_replaced_and_is_refused_once_it_is_not() {
    let files = Files::new();
    let (file, name) = files.key("key");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(files.key("key").1, name);
    fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    run(&["key", &file]).fails(2, &["chmod 600"]);
    // Only root and systemd may hand one over as 440.
    fs::set_permissions(&file, Permissions::from_mode(0o440)).unwrap();
    if fs::metadata(&file).unwrap().uid() == 0 {
        run(&["key", &file]).ok();
        chown(&file, Some(65534), None).unwrap();
    }
    run(&["key", &file]).fails(2, &["chmod 600"]);
    run(&["node", "--writer", "v=alice"]).fails(2, &["driftless key"]);
}

//! Opens stores and a dump that released code wrote, and compares all that they hold with what that
//! code read from them. `README.md` says how each fixture was written.

mod migration;

use std::{
    fs::{self, File, Permissions},
    io,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use flate2::read::GzDecoder;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Node, Postgres, Signal, eventually, run, run_with_input};

/// The stores of a network's homes, and what the released code read from them.
struct Fixture {
    name: &'static str,
    place: Place,
}

enum Place {
    Directories(TempDir),
    Postgres(Postgres),
}

fn path(fixture: &str, file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/fixtures").join(fixture).join(file)
}

fn read(fixture: &str, file: &str) -> String {
    fs::read_to_string(path(fixture, file)).unwrap()
}

fn records(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

impl Fixture {
    fn directories(name: &'static str, homes: &[&str]) -> Self {
        let copies = TempDir::new().unwrap();
        for home in homes {
            let (from, to) = (path(name, home), copies.path().join(home));
            fs::create_dir(&to).unwrap();
            fs::copy(from.join("key"), to.join("key")).unwrap();
            fs::set_permissions(to.join("key"), Permissions::from_mode(0o600)).unwrap();
            let mut items = GzDecoder::new(File::open(from.join("items.redb.gz")).unwrap());
            io::copy(&mut items, &mut File::create(to.join("items.redb")).unwrap()).unwrap();
        }
        Self { name, place: Place::Directories(copies) }
    }

    fn postgres() -> Self {
        let server = Postgres::start();
        server.session().finish_with(read("postgres", "store.sql").as_bytes()).ok();
        Self { name: "postgres", place: Place::Postgres(server) }
    }

    /// The flag that names a home's store, with its value.
    fn flag(&self, home: &str) -> String {
        match &self.place {
            Place::Directories(copies) => format!("--data={}", copies.path().join(home).display()),
            Place::Postgres(it) => format!("--store={}?options=-csearch_path%3D{home}", it.url()),
        }
    }

    #[track_caller]
    fn start(&self, home: &str, args: &[&str]) -> Node {
        let flag = self.flag(home);
        let (flag, place) = flag.split_once('=').unwrap();
        Node::start(&[&[flag, place, "--volume-lease", "100ms"], args].concat())
    }

    /// A dump shows what `list` does not: each item's kind and `--expect-every`, the floor, the key.
    /// The released dumps have no more than that, as a dump of chosen volumes has today.
    #[track_caller]
    fn assert_dumps(&self, expected: &str) {
        let (items, store) = (records(expected), self.flag("founder"));
        let volumes = items.iter().filter_map(|it| it["item"].as_str()?.split('/').next());
        let mut args = vec!["dump", "--with-key", &store];
        args.extend(volumes.flat_map(|volume| ["--volume", volume]));
        assert_same_lines(&run(&args).ok().stdout, expected);
        run(&["verify", &store]).ok();
    }

    #[track_caller]
    fn assert_serves(&self, founder: &Node) {
        let homes = status(founder)["homes"].clone();
        let home = |it: &Value| json!({"peer": it["peer"], "volumes": it["volumes"]});
        let homes: Vec<_> = homes.as_array().unwrap().iter().map(home).collect();
        assert_eq!(homes, records(&read(self.name, "homes.jsonl")));
        assert_same_lines(&list(founder), &read(self.name, "list.jsonl"));
    }
}

/// As text, since parsing would hide a change in how a number is spelt.
#[track_caller]
fn assert_same_lines(actual: &str, expected: &str) {
    for (actual, expected) in actual.lines().zip(expected.lines()) {
        assert_eq!(actual, expected);
    }
    assert_eq!(actual.lines().count(), expected.lines().count());
}

fn status(node: &Node) -> Value {
    node.run(&["status", "--json"]).ok().records().remove(0)
}

fn list(node: &Node) -> String {
    node.run(&["list", "--json"]).ok().stdout
}

/// Items keep their kinds and their versions rise, even those of items that had been deleted.
#[track_caller]
fn assert_writes_go_on(founder: &Node, fixture: &str) {
    let version = |item: &str| founder.get(item)["version"].as_u64().unwrap();
    // No item was deleted at a version above the floor.
    let floor = records(&read(fixture, "dump.jsonl"))[0]["floor"].as_u64().unwrap();
    for (write, other, volume) in [("pub", "put", "streamed"), ("put", "pub", "strong")] {
        let (kept, deleted) = (format!("{volume}/rewritten"), format!("{volume}/deleted"));
        founder.run(&[other, &kept, "0"]).fails(2, &[&kept]);
        for (item, before) in [(&kept, version(&kept)), (&deleted, floor)] {
            founder.run(&[write, item, "after"]).ok();
            assert_eq!(founder.get(item)["value"], "after");
            assert!(version(item) > before, "{item} is at {}, after {before}", version(item));
        }
    }
}

#[test]
fn a_directory_in_format_one_is_upgraded_with_nothing_lost() {
    let (fixture, dump) =
        (Fixture::directories("format-1", &["founder"]), read("format-1", "dump.jsonl"));
    fixture.assert_dumps(&dump);
    let mut upgrading = fixture.start("founder", &[]);
    fixture.assert_serves(&upgrading);
    upgrading.process.end(Signal::SIGTERM).ok();

    fixture.assert_dumps(&dump);
    let founder = fixture.start("founder", &[]);
    fixture.assert_serves(&founder);
    assert_writes_go_on(&founder, fixture.name);
}

/// The founder was killed with a transaction prepared, which the home of `c` then committed.
fn three_homes_finish_their_transaction_with_nothing_lost(fixture: &Fixture) {
    fixture.assert_dumps(&read(fixture.name, "dump.jsonl"));
    let founder = fixture.start("founder", &[]);
    let doubts = status(&founder)["in_doubt"].clone();
    let mut locked: Vec<String> = serde_json::from_value(doubts[0]["items"].clone()).unwrap();
    locked.sort();
    assert_eq!(locked, ["a/gone", "a/n", "a/read"]);
    assert_eq!(doubts[0]["coordinator"], records(&read(fixture.name, "homes.jsonl"))[2]["peer"]);

    let _homes =
        ["b", "c"].map(|it| fixture.start(it, &["--join", founder.address(), "--volume", it]));
    eventually(|| match status(&founder) {
        it if it["in_doubt"] == json!([]) && it["unreachable"] == json!([]) => Ok(()),
        it => Err(it.to_string()),
    });
    fixture.assert_serves(&founder);
    assert_eq!(founder.get("a/n")["value"], json!({"promised": 1.0}));

    // A volume that has had an item is the founder's for good, even once it is empty.
    let claim = ["node", "--ephemeral", "--listen", "127.0.0.1:0", "--volume", "vacated"];
    founder.run(&claim).fails(4, &["vacated"]);

    assert_writes_go_on(&founder, fixture.name);
    let versions = || ["a/n", "b/n", "c/n"].map(|it| founder.get(it)["version"].as_u64().unwrap());
    let before = versions();
    founder.run(&["txn", "--put", "a/n=2", "--put", "b/n=2", "--put", "c/n=2"]).ok();
    assert_eq!(versions(), before.map(|version| version + 1));
}

#[test]
fn directories_in_format_two_open_with_nothing_lost() {
    let fixture = Fixture::directories("format-2", &["founder", "b", "c"]);
    three_homes_finish_their_transaction_with_nothing_lost(&fixture);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn stores_in_postgres_open_with_nothing_lost() {
    three_homes_finish_their_transaction_with_nothing_lost(&Fixture::postgres());
}

#[test]
fn a_dump_in_format_one_is_restored_with_nothing_lost() {
    let (empty, dump) = (Fixture::directories("format-2", &[]), read("format-2", "dump.jsonl"));
    run_with_input(&["restore", &empty.flag("founder")], dump.as_bytes()).ok();
    empty.assert_dumps(&dump);

    let founder = empty.start("founder", &[]);
    assert_eq!(founder.peer, records(&read("format-2", "homes.jsonl"))[0]["peer"]);
    let fields = |lines: &str| {
        let items = records(lines).into_iter().filter(|it| it["item"].is_string());
        let fields = ["item", "value", "version", "time", "published"];
        let mut items: Vec<_> = items.map(|it| fields.map(|field| it[field].to_string())).collect();
        items.sort();
        items
    };
    assert_eq!(fields(&list(&founder)), fields(&dump));
    assert_writes_go_on(&founder, "format-2");
}

#[test]
fn a_directory_in_format_three_and_its_whole_dump_open_with_nothing_lost() {
    let [stored, restored] = [&["founder"][..], &[]]
        .map(|homes| Fixture { name: "format-1", ..Fixture::directories("format-3", homes) });
    let dump = read("format-3", "dump.jsonl");
    run_with_input(&["restore", &restored.flag("founder")], dump.as_bytes()).ok();
    for fixture in [stored, restored] {
        fixture.assert_dumps(&read(fixture.name, "dump.jsonl"));
        let founder = fixture.start("founder", &[]);
        fixture.assert_serves(&founder);
        assert_writes_go_on(&founder, fixture.name);
    }
}

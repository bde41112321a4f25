//! A home's store: what holds for both kinds, what is PostgreSQL's alone, and the standby.

mod cable;
mod load;
mod postgres;
mod recipes;
mod standby;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Finished, Node, Postgres, run_with_input};

/// An empty store of either kind.
enum Store {
    Directory(TempDir),
    Postgres(Postgres),
}

impl Store {
    fn directory() -> Self {
        Self::Directory(tempfile::tempdir().unwrap())
    }

    fn postgres() -> Self {
        Self::Postgres(Postgres::start())
    }

    /// The flag that names it, and that flag's value.
    fn flag(&self) -> (&str, String) {
        match self {
            Self::Directory(directory) => ("--data", directory.path().to_str().unwrap().to_owned()),
            Self::Postgres(server) => ("--store", server.url()),
        }
    }

    /// Starts a home on it, with short leases.
    #[track_caller]
    fn home(&self, args: &[&str]) -> Node {
        let (flag, place) = self.flag();
        Node::start(&[&[flag, &place, "--volume-lease", "100ms"], args].concat())
    }

    /// Runs `dump` or `restore` on it.
    fn run(&self, args: &[&str], input: &str) -> Finished {
        let (flag, place) = self.flag();
        run_with_input(&[args, &[flag, &place]].concat(), input.as_bytes())
    }
}

/// Every item, with its version and times.
fn list(home: &Node) -> Vec<Value> {
    let mut items = home.run(&["list", "--json"]).ok().records();
    items.sort_by_key(|it| it["item"].to_string());
    items
}

fn version(home: &Node, item: &str) -> u64 {
    home.get(item)["version"].as_u64().unwrap()
}

/// Makes two tests of each function that takes a [`Store`]: one for each kind.
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {
        mod in_a_directory {
            $(#[test]
            fn $test() {
                super::$test(&super::Store::directory());
            })*
        }

        mod in_postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL"]
            fn $test() {
                super::$test(&super::Store::postgres());
            })*
        }
    };
}

mod damage;
mod dump;
mod suite;

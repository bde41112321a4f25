//! The gateway of a real node, over real connections.

mod dashboard;
mod description;
mod event_source;
mod exactness;
mod guard;
mod items;
mod manual;
mod monitoring;
mod names;
mod proxies;
mod streams;

use tempfile::TempDir;

use crate::harness::{Http, Node, Port};

/// A node with `args`, and its gateway.
#[track_caller]
fn gateway(args: &[&str]) -> (Node, Http) {
    let node = Node::start(&[&["--http", "127.0.0.1:0"], args].concat());
    let http = node.http();
    (node, http)
}

/// A home with a gateway, which keeps its items and its ports from one run to the next.
struct Site {
    data: TempDir,
    listen: Port,
    http: Port,
}

impl Site {
    fn new() -> Self {
        Self { data: tempfile::tempdir().unwrap(), listen: Port::reserve(), http: Port::reserve() }
    }

    #[track_caller]
    fn start(&self, args: &[&str]) -> Node {
        self.start_without_gateway(&[&["--http", &self.http.address], args].concat())
    }

    #[track_caller]
    fn start_without_gateway(&self, args: &[&str]) -> Node {
        let data = self.data.path().to_str().unwrap();
        Node::start(&[&["--data", data, "--listen", &self.listen.address], args].concat())
    }
}

/// The first block of code in `language` on a page of the manual.
#[track_caller]
fn code_block(page: &str, language: &str) -> String {
    let (_, rest) =
        page.split_once(&format!("```{language}\n")).expect("the page has such a block");
    rest.split_once("```").expect("the block ends").0.to_owned()
}

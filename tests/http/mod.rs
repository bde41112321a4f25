//! The gateway of a real node, over real connections.

mod dashboard;
mod description;
mod guard;
mod items;
mod manual;
mod monitoring;
mod streams;

use crate::harness::{Http, Node};

/// A node with `args`, and its gateway.
#[track_caller]
fn gateway(args: &[&str]) -> (Node, Http) {
    let node = Node::start(&[&["--http", "127.0.0.1:0"], args].concat());
    let http = node.http();
    (node, http)
}

//! `driftless status`: shows who feeds whom, and the groups of caches.

mod groups;
mod tree;

use driftless::PeerId;
use serde::Serialize;

use self::{groups::GroupRecord, tree::EdgeRecord};
use crate::{failure::Result, join::Join, output::Output};

#[derive(clap::Args)]
pub(crate) struct Args {}

#[derive(Serialize)]
struct Record<'a> {
    edges: Vec<EdgeRecord<'a>>,
    home: String,
    unreachable: Vec<String>,
    groups: Vec<GroupRecord<'a>>,
}

fn texts(peers: &[PeerId]) -> Vec<String> {
    peers.iter().map(PeerId::to_string).collect()
}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let status = join.visit(async |client| client.status().await)?;
        if !output.is_json() {
            tree::draw(&status, output)?;
            return status.groups.iter().try_for_each(|group| groups::draw(group, output));
        }
        output.json(&Record {
            edges: status.edges.iter().flat_map(tree::records).collect(),
            home: status.home.to_string(),
            unreachable: texts(&status.unreachable),
            groups: status.groups.iter().map(GroupRecord::of).collect(),
        })
    }
}

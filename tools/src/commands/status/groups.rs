//! Groups of caches, and their hit rates.

use driftless::Group;
use serde::Serialize;

use super::texts;
use crate::{
    events::short,
    failure::Result,
    output::{Output, printable},
};

#[derive(Serialize)]
pub(super) struct GroupRecord<'a> {
    name: &'a str,
    home: String,
    redirector: String,
    members: Vec<String>,
    alone: Vec<String>,
    reads: Reads,
    /// The share of all reads that did not go to the home.
    hit_rate: Option<f64>,
    /// The share of the members' own misses that a peer served.
    peer_hit_rate: Option<f64>,
}

#[derive(Serialize)]
struct Reads {
    cache: u64,
    peer: u64,
    home: u64,
}

impl<'a> GroupRecord<'a> {
    pub fn of(group: &'a Group) -> Self {
        let reads =
            Reads { cache: group.cache_reads, peer: group.peer_reads, home: group.home_reads };
        let rate = |hits: f64| Some(hits / (hits + reads.home as f64)).filter(|it| !it.is_nan());
        Self {
            name: &group.name,
            home: group.home.to_string(),
            redirector: group.redirector.to_string(),
            members: texts(&group.members),
            alone: texts(&group.alone),
            hit_rate: rate(reads.cache as f64 + reads.peer as f64),
            peer_hit_rate: rate(reads.peer as f64),
            reads,
        }
    }
}

pub(super) fn draw(group: &Group, output: &mut Output) -> Result {
    let GroupRecord { name, redirector, members, alone, reads, hit_rate, .. } =
        GroupRecord::of(group);
    let (name, redirector) = (printable(name), short(&redirector));
    let members = match (members.len(), alone.len()) {
        (1, _) => "1 member".to_owned(),
        (all, 0) => format!("{all} members"),
        (all, alone) => format!("{all} members, {alone} gone alone"),
    };
    output.line(format_args!("group {name}: {members}, redirector {redirector}"))?;
    let Some(rate) = hit_rate else { return output.line("  no reads yet") };
    let Reads { cache, peer, home } = reads;
    output.line(format_args!(
        "  hit rate {:.1}%: {cache} reads from own caches, {peer} from peers, {home} from the home",
        rate * 100.0
    ))
}

//! Groups of caches, and their hit rates.

use driftless::{
    Group,
    records::{GroupRecord, short},
};

use crate::{
    failure::Result,
    output::{Output, printable},
};

pub(super) fn draw(group: &Group, output: &mut Output) -> Result {
    let GroupRecord { name, redirector, members, alone, hit_rate, .. } = GroupRecord::of(group);
    let (name, redirector) = (printable(name), short(&redirector));
    let members = match (members.len(), alone.len()) {
        (1, _) => "1 member".to_owned(),
        (all, 0) => format!("{all} members"),
        (all, alone) => format!("{all} members, {alone} gone alone"),
    };
    output.line(format_args!("group {name}: {members}, redirector {redirector}"))?;
    let Some(rate) = hit_rate else { return output.line("  no reads yet") };
    let Group { cache_reads: cache, peer_reads: peer, home_reads: home, .. } = group;
    output.line(format_args!(
        "  hit rate {:.1}%: {cache} reads from own caches, {peer} from peers, {home} from the home",
        rate * 100.0
    ))
}

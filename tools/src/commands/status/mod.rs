//! `driftless status`: shows who feeds whom, what is in doubt, the leases, and the groups of caches.

mod tree;

use driftless::{
    Doubt, Group, Leases,
    render::{GroupJson, StatusJson, short},
};

use crate::{
    failure::Result,
    join::Join,
    output::{Output, printable},
};

#[derive(clap::Args)]
pub(crate) struct Args {}

impl Args {
    pub(crate) fn run(self, join: &Join, output: &mut Output) -> Result {
        let status = join.run(async |client| client.status().await)?;
        if !output.is_json() {
            status.homes.iter().try_for_each(|home| tree::draw(&status, home, output))?;
            status.in_doubt.iter().try_for_each(|doubt| print_doubt(doubt, output))?;
            status.leases.iter().try_for_each(|leases| print_leases(leases, output))?;
            return status.groups.iter().try_for_each(|group| print_group(group, output));
        }
        output.json(&StatusJson::of(&status))
    }
}

/// A transaction that waits for its coordinator.
fn print_doubt(doubt: &Doubt, output: &mut Output) -> Result {
    let Doubt { transaction, home, coordinator, items, age, .. } = doubt;
    let coordinator = coordinator.as_ref().map(ToString::to_string);
    let items: Vec<_> = items.iter().map(|item| printable(item.as_str())).collect();
    writeln!(
        output,
        "in doubt at {} for {:.1} s: transaction {transaction} waits for {}, and locks {}",
        short(&home.to_string()),
        age.as_secs_f64(),
        coordinator.as_deref().map_or("a home that is not listed", short),
        items.join(" "),
    )
}

/// The leases on one volume.
fn print_leases(leases: &Leases, output: &mut Output) -> Result {
    let Leases { volume, best_effort, holders, active, objects, .. } = leases;
    let (volume, kind) = (printable(volume), if *best_effort { " (best effort)" } else { "" });
    let plural = |count: &usize| if *count == 1 { "" } else { "s" };
    writeln!(
        output,
        "leases on {volume}{kind}: {holders} holder{}, {active} active, {objects} object{}",
        plural(holders),
        plural(objects),
    )
}

/// A group of caches, and its hit rate.
fn print_group(group: &Group, output: &mut Output) -> Result {
    let GroupJson { name, redirector, members, alone, hit_rate, .. } = GroupJson::of(group);
    let (name, redirector) = (printable(name), short(&redirector));
    let members = match (members.len(), alone.len()) {
        (1, _) => "1 member".to_owned(),
        (all, 0) => format!("{all} members"),
        (all, alone) => format!("{all} members, {alone} gone alone"),
    };
    writeln!(output, "group {name}: {members}, redirector {redirector}")?;
    let Some(rate) = hit_rate else { return output.line("  no reads yet") };
    let Group { cache_reads: cache, peer_reads: peer, home_reads: home, .. } = group;
    writeln!(
        output,
        "  hit rate {:.1}%: {cache} reads from own caches, {peer} from peers, {home} from the home",
        rate * 100.0
    )
}

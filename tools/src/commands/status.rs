//! `driftless status`: shows who feeds whom, what is in doubt, the leases, and the groups of caches.

use std::collections::HashMap;

use driftless::{
    Doubt, Edge, Group, Home, Leases, Status,
    render::{GroupJson, StatusJson, delay_ms, short},
};

use crate::{
    failure::Result,
    join::Join,
    output::{Output, outline, printable},
};

/// The most selectors, and the most tolerances, drawn for one peer. `--json` has them all.
const MOST_DRAWN: usize = 3;

pub(super) fn run(join: &Join, output: &mut Output) -> Result {
    let status = join.run(async |client| client.status().await)?;
    if output.is_json() {
        return output.json(&StatusJson::of(&status));
    }
    status.homes.iter().try_for_each(|home| print_tree(&status, home, output))?;
    status.in_doubt.iter().try_for_each(|doubt| print_doubt(doubt, output))?;
    status.leases.iter().try_for_each(|leases| print_leases(leases, output))?;
    status.groups.iter().try_for_each(|group| print_group(group, output))
}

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

fn print_tree(status: &Status, home: &Home, output: &mut Output) -> Result {
    writeln!(output, "home {}{}", home.peer, volumes_of(status, home))?;
    if status.unreachable.contains(&home.peer) {
        return output.line("no answer");
    }
    let branches = branches(status, home);
    if branches.is_empty() {
        return output.line("no subscribers");
    }
    let mut rows = vec![["peer", "tolerance", "delay", "updates/s", "items"].map(String::from)];
    for (branch, edge) in branches {
        let mut items = items(edge);
        if status.unreachable.contains(&edge.child) {
            items += "  (no answer, so its children are missing)";
        }
        rows.push([
            branch + short(&edge.child.to_string()),
            tolerances(edge),
            format!("{:.2} ms", delay_ms(edge)),
            format!("{:.1}", edge.rate),
            items,
        ]);
    }
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let [a, b, c, d] = [0, 1, 2, 3].map(|column| width(column).unwrap_or(0));
    rows.iter().try_for_each(|[peer, tolerance, delay, rate, items]| {
        writeln!(output, "{peer:a$}  {tolerance:>b$}  {delay:>c$}  {rate:>d$}  {items}")
    })
}

/// Which volumes a home has, unless it is the only one.
fn volumes_of(status: &Status, home: &Home) -> String {
    if status.homes.len() == 1 {
        return String::new();
    }
    let rest = (home.peer == status.home).then_some("every unclaimed volume".into());
    let volumes: Vec<_> = home.volumes.iter().map(|it| printable(it)).chain(rest).collect();
    format!(" of {}", volumes.join(", "))
}

/// The edges in the order drawn, each with the lines that lead to it.
fn branches<'a>(status: &'a Status, home: &'a Home) -> Vec<(String, &'a Edge)> {
    let mut children: HashMap<_, Vec<_>> = HashMap::new();
    for edge in status.edges.iter().filter(|edge| edge.home == home.peer) {
        children.entry(&edge.parent).or_default().push(edge);
    }
    outline(|above: Option<&Edge>| {
        children.remove(above.map_or(&home.peer, |edge| &edge.child)).unwrap_or_default()
    })
}

fn tolerances(edge: &Edge) -> String {
    let mut all: Vec<_> = edge.subscriptions.iter().map(|(_, each)| each.to_string()).collect();
    all.dedup();
    first_few(&all).unwrap_or_else(|| "-".to_owned())
}

fn items(edge: &Edge) -> String {
    let all: Vec<_> = edge.subscriptions.iter().map(|(selector, _)| selector.to_string()).collect();
    first_few(&all).unwrap_or_else(|| "(standing relay)".to_owned())
}

fn first_few(all: &[String]) -> Option<String> {
    let drawn: Vec<_> = all.iter().take(MOST_DRAWN).map(|text| printable(text)).collect();
    match all.len() - drawn.len() {
        _ if drawn.is_empty() => None,
        0 => Some(drawn.join(" ")),
        more => Some(format!("{} and {more} more", drawn.join(" "))),
    }
}

//! Who feeds whom.

use std::collections::HashMap;

use driftless::{
    Edge, Home, Status,
    render::{delay_ms, short},
};

use crate::{
    failure::Result,
    outline::outline,
    output::{Output, printable},
};

/// The most selectors drawn for one peer. `--json` has them all.
const SELECTORS_DRAWN: usize = 3;

pub(super) fn draw(status: &Status, home: &Home, output: &mut Output) -> Result {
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
    if all.is_empty() { "-".to_owned() } else { all.join(" ") }
}

fn items(edge: &Edge) -> String {
    let drawn = edge.subscriptions.iter().take(SELECTORS_DRAWN);
    let drawn: Vec<_> = drawn.map(|(selector, _)| printable(selector.as_str())).collect();
    match edge.subscriptions.len() - drawn.len() {
        _ if drawn.is_empty() => "(standing relay)".to_owned(),
        0 => drawn.join(" "),
        more => format!("{} and {more} more", drawn.join(" ")),
    }
}

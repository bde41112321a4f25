//! Who feeds whom.

use std::collections::HashMap;

use driftless::{Edge, Selector, Status, Tolerance};
use serde::Serialize;

use crate::{
    events::short,
    failure::Result,
    output::{Output, printable},
};

/// The most selectors drawn for one peer. `--json` has them all.
const SELECTORS_DRAWN: usize = 3;

#[derive(Serialize)]
pub(super) struct EdgeRecord<'a> {
    parent: String,
    child: String,
    selector: Option<&'a Selector>,
    tolerance: Option<&'a Tolerance>,
    depth: usize,
    delay_ms: f64,
    rate: f64,
}

/// A record for each of the child's selectors, or one with none for a standing relay.
pub(super) fn records(edge: &Edge) -> impl Iterator<Item = EdgeRecord<'_>> {
    let standing = edge.subscriptions.is_empty().then_some(None);
    edge.subscriptions.iter().map(Some).chain(standing).map(|subscription| EdgeRecord {
        parent: edge.parent.to_string(),
        child: edge.child.to_string(),
        selector: subscription.map(|(selector, _)| selector),
        tolerance: subscription.map(|(_, tolerance)| tolerance),
        depth: edge.depth,
        delay_ms: delay_ms(edge),
        rate: edge.rate,
    })
}

fn delay_ms(edge: &Edge) -> f64 {
    edge.delay.as_micros() as f64 / 1e3
}

pub(super) fn draw(status: &Status, output: &mut Output) -> Result {
    output.line(format_args!("home {}", status.home))?;
    if status.edges.is_empty() {
        return output.line("no subscribers");
    }
    let mut rows = vec![["peer", "tolerance", "delay", "updates/s", "items"].map(String::from)];
    for (branch, edge) in branches(status) {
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
        output.line(format_args!("{peer:a$}  {tolerance:>b$}  {delay:>c$}  {rate:>d$}  {items}"))
    })
}

/// The edges in the order drawn, each with the lines that lead to it.
fn branches(status: &Status) -> Vec<(String, &Edge)> {
    let mut children: HashMap<_, Vec<_>> = HashMap::new();
    for edge in status.edges.iter().rev() {
        children.entry(&edge.parent).or_default().push(edge);
    }
    let mut below = |peer| children.remove(peer).unwrap_or_default();
    let mut branches = Vec::new();
    let mut levels = vec![(String::new(), below(&status.home))];
    while let Some((indent, siblings)) = levels.last_mut() {
        let Some(edge) = siblings.pop() else {
            levels.pop();
            continue;
        };
        let (fork, trunk) =
            if siblings.is_empty() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        branches.push((format!("{indent}{fork}"), edge));
        let indent = format!("{indent}{trunk}");
        levels.push((indent, below(&edge.child)));
    }
    branches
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

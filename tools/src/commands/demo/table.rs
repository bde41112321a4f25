//! Draws a frame's peers as a table whose first column is the tree, and its quotes as another.

use std::fmt::Display;

use anstyle::{AnsiColor, Style};
use driftless::Value;

use super::{
    quotes::{QuoteFrame, QuoteRow, numbers},
    stats::{Frame, HOME, PeerRow, State},
};
use crate::output::outline;

// A few colours from the terminal's own palette. Nothing is told by colour alone.
const PLAIN: Style = Style::new();
pub(super) const STRONG: Style = Style::new().bold();
pub(super) const FAINT: Style = Style::new().dimmed();
pub(super) const ACCENT: Style = AnsiColor::Cyan.on_default();
pub(super) const GOOD: Style = AnsiColor::Green.on_default();
pub(super) const NOTABLE: Style = AnsiColor::Yellow.on_default().bold();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();

/// Room for a name five links below the home.
const TREE_WIDTH: usize = 19;

/// The cells of a gauge on each side of its middle.
const REACH: usize = 5;

const BAR_WIDTH: usize = 8;

/// Escape codes take no room on a screen, so text is padded before it is painted.
pub(super) fn paint(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

pub(super) fn table(frame: &Frame) -> Vec<String> {
    let heading = format!(
        "{:TREE_WIDTH$}parent tolerance   value  error  in tolerance  updates saved",
        "peer"
    );
    let truth = paint(STRONG, format!("{HOME:TREE_WIDTH$}{:24.2}", frame.value));
    let mut lines = vec![paint(FAINT, heading), truth + &paint(FAINT, "  the truth")];
    lines.extend(branches(&frame.peers).iter().map(|(branch, peer)| row(frame, branch, peer)));
    lines
}

/// The quote, and under it a row for each tolerance.
pub(super) fn quote_table(quotes: &QuoteFrame) -> Vec<String> {
    let cells = |name: &str, quote: &Value| {
        let [bid, ask, bid_size, ask_size] = numbers(quote);
        format!("{name:27}bid {bid:.2} × {bid_size:<4}  ask {ask:.2} × {ask_size:<4}  ")
    };
    let row = |QuoteRow { tolerance, live, value, saved, .. }: &QuoteRow| {
        let outcome = if *live { bar(*saved) } else { paint(NOTABLE, "stale") };
        cells(&format!("  {tolerance}"), value) + &outcome
    };
    let truth = paint(STRONG, cells(quotes.item, &quotes.value)) + &paint(FAINT, "updates saved");
    [truth].into_iter().chain(quotes.subscriptions.iter().map(row)).collect()
}

/// Every peer in the order drawn, with the lines that lead to it. Those with no path to the home
/// come last.
fn branches(peers: &[PeerRow]) -> Vec<(String, &PeerRow)> {
    let mut rows = outline(|above: Option<&PeerRow>| {
        let parent = above.map_or(HOME, |peer| peer.name);
        peers.iter().filter(|peer| peer.parent == Some(parent)).collect()
    });
    for peer in peers {
        if rows.iter().all(|(_, drawn)| drawn.name != peer.name) {
            rows.push((String::new(), peer));
        }
    }
    rows
}

fn row(frame: &Frame, branch: &str, peer: &PeerRow) -> String {
    let room = TREE_WIDTH.saturating_sub(branch.chars().count());
    let (name, parent) = (format!("{:room$}", peer.name), peer.parent.unwrap_or("-"));
    if peer.state == State::Left {
        return paint(FAINT, format!("{name}{parent:6}{:>10}    left", tolerance(peer)));
    }
    let departure = frame.departure.as_ref();
    let is_leaver = departure.is_some_and(|departure| departure.name == peer.name);
    let is_orphan = departure.is_some_and(|departure| departure.children.contains(&peer.name));
    let error = if peer.error == 0.0 { "0.00".to_owned() } else { format!("{:+.2}", peer.error) };
    format!(
        "{}{}{}{:>10}{:8.2}{error:>7}  {} {}",
        paint(FAINT, branch),
        paint(if is_leaver { NOTABLE } else { PLAIN }, name),
        paint(if is_orphan { NOTABLE } else { FAINT }, format!("{parent:6}")),
        tolerance(peer),
        peer.value,
        gauge(peer),
        bar(peer.saved),
    )
}

fn tolerance(peer: &PeerRow) -> String {
    match peer.tolerance.to_string() {
        _ if peer.limit == 0.0 => "exact".to_owned(),
        percent if percent.ends_with('%') => format!("±{percent}"),
        _ => format!("±{:.2}", peer.limit),
    }
}

/// A dot where the copy lies between the two ends of its tolerance, or a word if it does not.
fn gauge(peer: &PeerRow) -> String {
    let word = |style: Style, word: &str| paint(style, format!("{word:^0$}", 2 * REACH + 3));
    match peer.state {
        State::Stale => word(NOTABLE, "stale"),
        State::Leaving | State::Left => word(NOTABLE, "leaving"),
        State::Live if !peer.within => word(BAD, "OUT"),
        State::Live if peer.violations > 0 => word(BAD, &format!("missed {}", peer.violations)),
        State::Live if peer.limit == 0.0 => word(GOOD, "●"),
        State::Live => {
            let left = ((peer.error / peer.limit + 1.0) * REACH as f64).round() as usize;
            let (left, right) = ("─".repeat(left), "─".repeat((2 * REACH).saturating_sub(left)));
            paint(FAINT, format!("├{left}"))
                + &paint(GOOD, "●")
                + &paint(FAINT, format!("{right}┤"))
        }
    }
}

/// Rounded down, so that only a subscriber that was sent nothing has saved 100%.
fn bar(share: f64) -> String {
    let full = (share * BAR_WIDTH as f64).round() as usize;
    let rest = paint(FAINT, "·".repeat(BAR_WIDTH - full));
    format!("{}{rest}{:4}%", paint(ACCENT, "■".repeat(full)), (share * 100.0).floor())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peer(name: &'static str, parent: &'static str, error: f64) -> PeerRow {
        PeerRow {
            name,
            peer: String::new(),
            parent: Some(parent),
            state: State::Live,
            tolerance: "0.05".parse().unwrap(),
            value: 100.0 + error,
            error,
            limit: 0.05,
            within: error.abs() <= 0.05,
            updates: 0,
            saved: 0.0,
            violations: 0,
        }
    }

    #[test]
    fn peers_that_name_each_other_as_parents_in_mid_move_are_still_drawn_once() {
        let edges = [("a", HOME), ("x", "y"), ("b", HOME), ("y", "x"), ("c", "a")];
        let peers = edges.map(|(name, parent)| peer(name, parent, 0.0));
        let drawn = branches(&peers).into_iter().map(|(branch, peer)| branch + peer.name);
        assert_eq!(drawn.collect::<Vec<_>>(), ["├─ a", "│  └─ c", "└─ b", "x", "y"]);
    }

    #[test]
    fn a_gauge_places_an_error_and_never_passes_off_a_violation() {
        let drawn = |peer| anstream::adapter::strip_str(&gauge(&peer)).to_string();
        assert_eq!(drawn(peer("a", HOME, -0.05)), "├●──────────┤");
        assert_eq!(drawn(peer("a", HOME, 0.02)), "├───────●───┤");
        assert_eq!(drawn(peer("a", HOME, 0.06)).trim(), "OUT");
        assert_eq!(drawn(PeerRow { violations: 2, ..peer("a", HOME, 0.0) }).trim(), "missed 2");
    }
}

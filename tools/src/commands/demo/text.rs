//! The words around the table. Each form of a frame fits a screen of 80 columns and 24 lines,
//! if need be without its blank lines.

use std::net::SocketAddr;

use indicatif::HumanCount;

use super::{
    network::FANOUT,
    stats::{Departure, Frame, Latency, Totals},
    table::{ACCENT, BAD, FAINT, GOOD, NOTABLE, STRONG, paint, quote_table, table},
};

const NEXT: [&str; 3] = [
    "driftless node --ephemeral",
    "driftless sub 'nyse/*' --tolerance 'bid=0.05,ask=0.05,*=any'",
    "driftless feed walk --quotes | driftless pub --file - --volume nyse --speed 1",
];

impl Frame {
    /// What a terminal shows while the demo runs.
    pub fn live(&self, http: SocketAddr) -> Vec<String> {
        let (name, peers) = (paint(STRONG, "Driftless"), self.peers.len());
        let title =
            format!("{name}  {peers} libp2p peers follow a stock, each within its own tolerance.");
        let value = paint(STRONG, format!("{:.2}", self.value));
        let price = format!("{}  {value}  {}", self.item, paint(ACCENT, chart(&self.history)));
        let Self { elapsed_s, duration_s, .. } = self;
        let clock = format!("{elapsed_s:.0} s of {duration_s} s · Ctrl-C to stop · dashboard at ");
        let mut lines = vec![title, String::new(), price, String::new()];
        lines.extend(table(self));
        lines.push(String::new());
        lines.extend(quote_table(&self.quotes));
        lines.extend([String::new(), self.savings(), self.verdict(), self.tree_status()]);
        let dashboard = paint(ACCENT, format!("http://{http}"));
        lines.extend([String::new(), format!("{}{dashboard}", paint(FAINT, clock))]);
        lines
    }

    /// What a pipe is sent from time to time.
    pub fn progress(&self) -> Vec<String> {
        let Self { item, elapsed_s, totals, .. } = self;
        let writes = HumanCount(totals.writes);
        let mut lines = vec![format!("{item} after {elapsed_s:.0} s and {writes} writes")];
        lines.extend(table(self));
        lines.extend(quote_table(&self.quotes));
        lines.push(self.tree_status());
        lines
    }

    /// What is left at the end.
    pub fn summary(&self) -> Vec<String> {
        let mut lines = table(self);
        lines.extend([String::new(), self.savings(), self.quote_savings(), self.verdict()]);
        let departure = self.departure.as_ref();
        lines.extend(departure.and_then(|departure| self.repair(departure)));
        lines.extend([String::new(), "Next, each in a terminal of its own:".to_owned()]);
        lines.extend(NEXT.map(|command| format!("  {}", paint(ACCENT, command))));
        lines
    }

    fn savings(&self) -> String {
        let Totals { writes, updates, unfiltered_updates, saved, .. } = self.totals;
        format!(
            "{}: {} prices took {} updates to deliver, not {}.",
            paint(STRONG, saving(saved)),
            HumanCount(writes),
            HumanCount(updates),
            HumanCount(unfiltered_updates),
        )
    }

    fn quote_savings(&self) -> String {
        let each = self
            .quotes
            .subscriptions
            .iter()
            .map(|row| format!("{} at {}", paint(STRONG, saving(row.saved)), row.tolerance));
        format!("Quotes: {}.", Vec::from_iter(each).join(", and "))
    }

    fn verdict(&self) -> String {
        let Totals { violations, latency_ms: Latency { p50, max, .. }, .. } = self.totals;
        let verdict = match violations {
            0 => paint(GOOD.bold(), "Every tolerance kept"),
            _ => paint(BAD, format!("Violations: {}", HumanCount(violations))),
        };
        format!("{verdict}, with a median delay of {p50:.1} ms and at most {max:.1} ms.")
    }

    fn tree_status(&self) -> String {
        let Some(departure) = &self.departure else {
            return format!("No peer feeds more than {FANOUT} others, not even the home.");
        };
        self.repair(departure).unwrap_or_else(|| {
            let Departure { name, children, .. } = departure;
            let warning = paint(NOTABLE, format!("{name} is about to leave"));
            format!("{warning}: watch {} find another way to the home.", children.join(" and "))
        })
    }

    fn repair(&self, departure: &Departure) -> Option<String> {
        let stale = match self.totals.stale_events {
            0 => "nobody went stale".to_owned(),
            count => format!("stale events: {count}"),
        };
        Some(format!(
            "{}: {} had moved in {:.0} ms; {stale}.",
            paint(NOTABLE, format!("{} left", departure.name)),
            departure.children.join(" and "),
            departure.healed_ms?,
        ))
    }
}

fn saving(share: f64) -> String {
    format!("{}% saved", (share * 100.0).floor())
}

/// A column for each price, from the lowest of them to the highest.
fn chart(prices: &[f64]) -> String {
    const HEIGHTS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let low = prices.iter().copied().fold(f64::INFINITY, f64::min);
    let span = prices.iter().map(|price| price - low).fold(f64::MIN_POSITIVE, f64::max);
    let height = |price: &f64| ((price - low) / span * (HEIGHTS.len() - 1) as f64).round() as usize;
    prices.iter().map(|price| HEIGHTS[height(price)]).collect()
}

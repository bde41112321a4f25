//! The quote beside the price: a record, followed under two tolerances to show what one by field saves.

use driftless::{Event, Tolerance, Value};
use driftless_feeds::Walk;
use serde::Serialize;

use super::{
    audit::{Audit, Write},
    network::QUOTE_ITEM,
    stats::saved,
};

pub(super) struct Quotes {
    truth: Value,
    subscriptions: Vec<Subscription>,
}

struct Subscription {
    tolerance: Tolerance,
    is_live: bool,
    audit: Audit,
}

impl Quotes {
    pub fn new(truth: Value) -> Self {
        Self { truth, subscriptions: Vec::new() }
    }

    /// Adds a live subscription, whose index is the number of those before it.
    pub fn add(&mut self, tolerance: Tolerance, copy: Value) {
        let audit = Audit::new(tolerance, copy);
        self.subscriptions.push(Subscription { tolerance, is_live: true, audit });
    }

    pub fn written(&mut self, write: Write) {
        self.subscriptions.iter_mut().for_each(|it| it.audit.written(write.clone()));
        self.truth = write.value;
    }

    pub fn observe(&mut self, index: usize, event: Event) {
        let Subscription { is_live, audit, .. } = &mut self.subscriptions[index];
        if !*is_live {
            audit.waive_unseen();
        }
        match event {
            Event::Value(it) => audit.received(Write { version: it.version, value: it.value }),
            Event::Live { .. } => *is_live = true,
            Event::Stale { .. } => *is_live = false,
            _ => {}
        }
    }

    /// Whether no live subscription is waiting for an update.
    pub fn is_delivered(&self) -> bool {
        !self.subscriptions.iter().any(|it| it.is_live && it.audit.is_owed())
    }

    /// Counts whatever live subscriptions are still owed as never sent.
    pub fn close(&mut self) {
        self.subscriptions.iter_mut().filter(|it| it.is_live).for_each(|it| it.audit.close());
    }

    pub fn violations(&self) -> u64 {
        self.subscriptions.iter().map(|it| it.audit.violations).sum()
    }

    pub fn frame(&self) -> QuoteFrame {
        let row = |Subscription { tolerance, is_live, audit }: &Subscription| QuoteRow {
            tolerance: *tolerance,
            live: *is_live,
            value: audit.copy.clone(),
            updates: audit.updates,
            saved: saved(audit.updates, audit.writes),
            violations: audit.violations,
        };
        let subscriptions = self.subscriptions.iter().map(row).collect();
        QuoteFrame { item: QUOTE_ITEM, value: self.truth.clone(), subscriptions }
    }
}

/// The quote and its copies at one moment.
#[derive(Serialize)]
pub(super) struct QuoteFrame {
    pub item: &'static str,
    /// The truth.
    pub value: Value,
    pub subscriptions: Vec<QuoteRow>,
}

#[derive(Serialize)]
pub(super) struct QuoteRow {
    pub tolerance: Tolerance,
    pub live: bool,
    pub value: Value,
    pub updates: u64,
    pub saved: f64,
    pub violations: u64,
}

/// A quote's bid and ask, and then their sizes.
pub(super) fn numbers(quote: &Value) -> [f64; 4] {
    let number = |field: &str| quote.at(&[field.to_owned()])?.as_f64();
    Walk::QUOTE_FIELDS.map(|field| number(field).unwrap_or(f64::NAN))
}

//! What a backend keeps: named numbers, and tables from bytes to bytes.
//!
//! A backend knows nothing of what they mean. It changes them atomically and durably, for one
//! writer at a time.

use std::collections::BTreeMap;

use driftless_overlay::wire::Address;
use libp2p::identity::Keypair;

use super::WriterLease;

/// The version of the layout of the tables and of their rows.
pub(super) const FORMAT: u64 = 2;

pub(super) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A [`Cause`] that a backend has put in its own words.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Explained {
    pub message: String,
    /// Whether it may pass by itself, as when a database is restarting.
    pub is_outage: bool,
    pub source: Option<Cause>,
}

pub(super) fn outage(message: impl Into<String>, source: Option<Cause>) -> Cause {
    Explained { message: message.into(), is_outage: true, source }.into()
}

pub(super) fn is_outage(cause: &Cause) -> bool {
    cause.downcast_ref().is_some_and(|it: &Explained| it.is_outage)
}

#[derive(Debug)]
pub(crate) struct WriteError {
    pub cause: Cause,
    /// Whether they may be on the disk even so.
    pub is_in_doubt: bool,
}

/// A table's name. One that has never been written is empty, so a new one needs only a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Table(pub &'static str);

/// The named numbers.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Meta(pub BTreeMap<String, u64>);

impl Meta {
    /// A number, which is 0 until it is first set.
    pub fn get(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }
}

/// Refuses what a later version has written.
pub(super) fn check_format(format: u64) -> Result<(), Cause> {
    if format <= FORMAT {
        return Ok(());
    }
    let why = format!("it is in format {format}, and this version reads up to format {FORMAT}");
    Err(format!("{why}; upgrade driftless").into())
}

/// The rows of one table that are written, or with `None` removed.
type Rows = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// What one transaction does. Of two changes to a row, the later counts.
#[derive(Default)]
pub(super) struct Changes {
    pub numbers: BTreeMap<&'static str, u64>,
    pub tables: BTreeMap<Table, Rows>,
}

impl Changes {
    pub fn set(&mut self, name: &'static str, number: u64) {
        self.numbers.insert(name, number);
    }

    pub fn put(&mut self, table: Table, key: impl Into<Vec<u8>>, value: Vec<u8>) {
        self.tables.entry(table).or_default().insert(key.into(), Some(value));
    }

    pub fn remove(&mut self, table: Table, key: impl Into<Vec<u8>>) {
        self.tables.entry(table).or_default().insert(key.into(), None);
    }
}

/// Takes a row's key and its value.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Result<(), Cause>;

/// The store as it was at one moment.
pub(super) trait Snapshot {
    fn meta(&mut self) -> Result<Meta, Cause>;

    /// Visits a table's rows, in order of key.
    fn scan(&mut self, table: Table, visit: Visit) -> Result<(), Cause>;
}

pub(crate) enum Role {
    /// This node is the writer: until the lease expires or, with none, while the store is open.
    Writer(Option<WriterLease>),
    /// Another node is the writer, is alive, and knows where this one listens.
    Standby,
    /// It is too soon to say.
    Undecided,
}

pub(super) trait Backend: Send {
    /// Changes nothing, so a node that is not the writer may call it.
    fn snapshot(&mut self) -> Result<Box<dyn Snapshot>, Cause>;

    /// The node's identity, which becomes `new` if there is none.
    fn key(&mut self, new: Keypair) -> Result<Keypair, Cause>;

    /// Asks to be the writer, for a node that listens at `addresses` or a tool that has none. It
    /// does not wait.
    fn try_become_writer(&mut self, addresses: &[Address]) -> Result<Role, Cause>;

    /// Returns once the changes are durable.
    fn write(&mut self, changes: &Changes) -> Result<(), WriteError>;

    /// Stops being the writer, so that the next need not wait for the lease to expire.
    fn release(&mut self) {}
}

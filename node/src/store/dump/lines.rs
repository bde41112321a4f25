//! A dump's text: a header, a line for each item, lines for the rest of the home's state if it has
//! that, and a trailer that counts and checksums them.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use crc32fast::Hasher;
use data_encoding::BASE64;
use driftless_overlay::{
    items::StoredItem,
    model::{Form, ItemName, Sample, Timestamp},
};
use serde::{Deserialize, Serialize};

use super::state::State;
use crate::limits::DUMP_ROW_PART_BYTES;

/// The latest version of this text, which is independent of the stores' format. Format 2 adds the
/// home's state, so a dump without that is still written in format 1.
pub(super) const FORMAT: u64 = 2;

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub driftless_dump: u64,
    /// No item that is gone had a higher version.
    #[serde(default)]
    pub floor: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Vec<u8>>,
    /// The store's named numbers, in a dump that has the home's state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub numbers: Option<BTreeMap<String, u64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Strong,
    Streamed,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Item<V> {
    pub item: ItemName,
    pub kind: Kind,
    pub value: V,
    /// Whether the value is a NaN or an infinity, which JSON holds only as text.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub float: bool,
    pub version: u64,
    pub time: String,
    pub published: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expect_every_us: Option<u64>,
}

/// A row of the store that is no user's item, in Base64. A long one goes on in the next lines.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Row {
    pub table: String,
    pub key: String,
    pub bytes: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Trailer {
    pub items: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<u64>,
    /// Of all the lines before. Whoever edits a dump removes it.
    pub crc32: Option<u32>,
}

/// Writes nothing before the first item or the trailer, so a dump that fails early leaves nothing.
pub(super) struct Writer<W> {
    out: W,
    header: Option<Header>,
    state: Option<State>,
    line: Vec<u8>,
    checksum: Hasher,
    items: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(floor: u64, key: Option<Vec<u8>>, state: Option<State>, out: W) -> Self {
        let numbers = state.as_ref().map(|state| state.numbers.0.clone());
        let driftless_dump = if state.is_some() { FORMAT } else { 1 };
        let header = Some(Header { driftless_dump, floor, key, numbers });
        Self { out, header, state, line: Vec::new(), checksum: Hasher::new(), items: 0 }
    }

    pub fn item(&mut self, kind: Kind, stored: &StoredItem) -> io::Result<()> {
        let Sample { value, version, time, published } = &stored.sample;
        self.begin()?;
        self.items += 1;
        self.write(&Item {
            item: stored.name.clone(),
            kind,
            value,
            float: matches!(Form::of(value), Form::Float(float) if !float.is_finite()),
            version: version.get(),
            time: time_text(*time),
            published: time_text(*published),
            expect_every_us: stored.expect_every.map(|every| every.as_micros() as u64),
        })
    }

    /// Ends the dump, and says how many items it has.
    pub fn finish(mut self) -> io::Result<u64> {
        self.begin()?;
        let rows = self.state.take().map(|state| self.rows(&state)).transpose()?;
        let crc32 = Some(self.checksum.clone().finalize());
        self.write(&Trailer { items: self.items, rows, crc32 })?;
        self.out.flush().map(|()| self.items)
    }

    /// Says how many lines they took.
    fn rows(&mut self, state: &State) -> io::Result<u64> {
        let mut lines = 0;
        for ((table, key), value) in &state.rows {
            let empty = value.is_empty().then_some(&value[..]);
            for part in value.chunks(DUMP_ROW_PART_BYTES).chain(empty) {
                let (key, bytes) = (BASE64.encode(key), BASE64.encode(part));
                self.write(&Row { table: table.name().to_owned(), key, bytes })?;
                lines += 1;
            }
        }
        Ok(lines)
    }

    fn begin(&mut self) -> io::Result<()> {
        self.header.take().map_or(Ok(()), |header| self.write(&header))
    }

    fn write(&mut self, line: &impl Serialize) -> io::Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, line)?;
        self.line.push(b'\n');
        self.checksum.update(&self.line);
        self.out.write_all(&self.line)
    }
}

fn time_text(time: Timestamp) -> String {
    jiff::Timestamp::from_nanosecond(time.0.into()).expect("it spans more years").to_string()
}

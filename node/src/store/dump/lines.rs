//! A dump's text: a header, a line for each item, and a trailer that counts and checksums the rest.
//!
//! So a dump that was cut short or damaged is never taken for a whole one.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    io::{self, BufRead, Read, Write},
    time::{Duration, SystemTime},
};

use crc32fast::Hasher;
use driftless_overlay::{
    items::StoredItem,
    model::{Form, ItemName, Sample, Timestamp, Value, check_size},
};
use libp2p::identity::Keypair;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Error, Summary};
use crate::{limits, store::backend::Cause};

/// The version of this text, which is independent of the stores' format.
const FORMAT: u64 = 1;

/// Leaves room for versions to rise for ever.
const MAX_VERSION: u64 = 1 << 62;

const CUT_SHORT: &str = "the dump is cut short: its last line should count its items";

#[derive(Serialize, Deserialize)]
struct Header {
    driftless_dump: u64,
    /// No item that is gone had a higher version.
    #[serde(default)]
    floor: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Strong,
    Streamed,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Item<V> {
    item: ItemName,
    kind: Kind,
    value: V,
    /// Whether the value is a NaN or an infinity, which JSON holds only as text.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    float: bool,
    version: u64,
    time: String,
    published: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    expect_every_us: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Trailer {
    items: u64,
    /// Of all the lines before. Whoever edits a dump removes it.
    crc32: Option<u32>,
}

/// Writes nothing before the first item or the trailer, so a dump that fails early leaves nothing.
pub(super) struct Writer<W> {
    out: W,
    header: Option<Header>,
    line: Vec<u8>,
    checksum: Hasher,
    items: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(floor: u64, key: Option<Vec<u8>>, out: W) -> Self {
        let header = Some(Header { driftless_dump: FORMAT, floor, key });
        Self { out, header, line: Vec::new(), checksum: Hasher::new(), items: 0 }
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
        self.write(&Trailer { items: self.items, crc32: Some(self.checksum.clone().finalize()) })?;
        self.out.flush().map(|()| self.items)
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

/// A dump that has been read to its end, and found whole.
pub struct Dump {
    pub(super) floor: u64,
    pub(super) key: Option<Keypair>,
    pub(super) items: BTreeMap<ItemName, (Kind, StoredItem)>,
}

/// Shows neither the key nor the items.
impl fmt::Debug for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dump").field("items", &self.items.len()).finish_non_exhaustive()
    }
}

impl Dump {
    /// Reads and checks all of `input`.
    pub fn read(input: impl BufRead) -> Result<Self, Error> {
        let mut lines = Lines { input, number: 0, checksum: Hasher::new() };
        let mut dump = lines.next(|line| Self::begin(line.ok_or("the dump is empty")?))?;
        loop {
            let checksum = lines.checksum.clone().finalize();
            if lines.next(|line| dump.take(line.ok_or(CUT_SHORT)?, checksum))? {
                break;
            }
        }
        lines.next(|line| line.map_or(Ok(dump), |_| Err("it follows the dump's end".into())))
    }

    /// Drops all but `volumes`, each of which it must have.
    pub fn keep_only(&mut self, volumes: &BTreeSet<String>) -> Result<(), String> {
        self.items.retain(|name, _| volumes.contains(name.volume()));
        volumes.difference(&self.summary().volumes).next().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn summary(&self) -> Summary {
        let volumes: BTreeSet<_> = self.items.keys().map(ItemName::volume).collect();
        let volumes = volumes.into_iter().map(str::to_owned).collect();
        Summary { volumes, items: self.items.len() as u64 }
    }

    fn begin(line: &[u8]) -> Result<Self, Cause> {
        let header = serde_json::from_slice(line);
        let Header { driftless_dump, floor, key } =
            header.map_err(|_| "this is not what a dump begins with")?;
        if driftless_dump > FORMAT {
            let ours = format!("this version reads up to format {FORMAT}; upgrade driftless");
            return Err(format!("the dump is in format {driftless_dump}, and {ours}").into());
        }
        if floor > MAX_VERSION {
            return Err("its floor is above 2^62".into());
        }
        let key = key.map(|key| Keypair::from_protobuf_encoding(&key)).transpose();
        Ok(Self { floor, key: key.map_err(|_| "its key is damaged")?, items: BTreeMap::new() })
    }

    /// Takes a line after the header, and says whether it is the last.
    fn take(&mut self, line: &[u8], checksum: u32) -> Result<bool, Cause> {
        let trailer = serde_json::from_slice(line);
        if trailer.as_ref().is_err_and(serde_json::Error::is_eof) {
            return Err(CUT_SHORT.into());
        }
        let Ok(Trailer { items, crc32 }) = trailer else {
            let item: Item<&RawValue> = serde_json::from_slice(line).map_err(explain)?;
            return match self.items.insert(item.item.clone(), (item.kind, item.stored()?)) {
                Some(_) => Err(format!("{:?} is in the dump twice", item.item).into()),
                None => Ok(false),
            };
        };
        if items != self.items.len() as u64 {
            let found = self.items.len();
            return Err(format!("the dump should have {items} items, and has {found}").into());
        }
        if crc32.is_some_and(|expected| expected != checksum) {
            return Err("the dump is damaged; if it was edited, remove this line's crc32".into());
        }
        Ok(true)
    }
}

/// Drops serde_json's line number, which is always 1 since it is given one line at a time.
fn explain(error: serde_json::Error) -> String {
    match error.is_eof() {
        true => CUT_SHORT.to_owned(),
        false => format!("{:.200}", error.to_string().replace(" at line 1 column", " at column")),
    }
}

impl Item<&RawValue> {
    fn stored(&self) -> Result<StoredItem, Cause> {
        let value: Value = match (self.float, self.value.get()) {
            (false, json) => json.parse()?,
            (true, r#""NaN""#) => f64::NAN.into(),
            (true, r#""Infinity""#) => f64::INFINITY.into(),
            (true, r#""-Infinity""#) => f64::NEG_INFINITY.into(),
            (true, _) => return Err("only NaN, Infinity and -Infinity are marked as float".into()),
        };
        check_size(&value)?;
        if !(1..=MAX_VERSION).contains(&self.version) {
            return Err("a version is from 1 to 2^62".into());
        }
        let (time, published) = (parse_time(&self.time)?, parse_time(&self.published)?);
        Ok(StoredItem {
            name: self.item.clone(),
            sample: Sample { value, version: self.version.into(), time, published },
            expect_every: self.expect_every_us.map(Duration::from_micros),
        })
    }
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    let time = text.parse::<jiff::Timestamp>().ok().map(SystemTime::from).and_then(Timestamp::of);
    time.ok_or_else(|| format!("\"{text:.40}\" is not a time from 1678 to 2261 in RFC 3339"))
}

struct Lines<R> {
    input: R,
    number: u64,
    checksum: Hasher,
}

impl<R: BufRead> Lines<R> {
    /// Passes the next line to `take`, or `None` at the end, and puts its number on any error.
    fn next<T>(
        &mut self,
        take: impl FnOnce(Option<&[u8]>) -> Result<T, Cause>,
    ) -> Result<T, Error> {
        let mut line = vec![b'\n'];
        // Blank lines, and the ends of lines, are passed over as an editor or a transfer leaves them.
        while !line.is_empty() && line.trim_ascii().is_empty() {
            line.clear();
            let mut bounded = self.input.by_ref().take(limits::MAX_DUMP_LINE_BYTES as u64 + 1);
            bounded.read_until(b'\n', &mut line)?;
            self.number += 1;
        }
        self.checksum.update(line.trim_ascii_end());
        self.checksum.update(b"\n");
        let taken = match line.len() {
            0 => take(None),
            1..=limits::MAX_DUMP_LINE_BYTES => take(Some(line.trim_ascii_end())),
            _ => Err("it is longer than 8 MiB".into()),
        };
        taken.map_err(|cause| Error::Malformed(self.number, cause.to_string()))
    }
}

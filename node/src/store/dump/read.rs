//! Reads a dump to its end and checks it, so that one that was cut short or damaged is never restored.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    io::{BufRead, Read},
    time::{Duration, SystemTime},
};

use crc32fast::Hasher;
use data_encoding::BASE64;
use driftless_overlay::{
    items::StoredItem,
    model::{ItemName, Sample, Timestamp, Value, check_size},
};
use libp2p::identity::Keypair;
use serde_json::value::RawValue;

use super::{
    Error, Summary,
    lines::{FORMAT, Header, Item, Kind, Row, Trailer},
    state::{State, is_state},
};
use crate::{
    limits,
    store::{
        backend::{Cause, Meta},
        log::Table,
    },
};

/// Leaves room for versions to rise for ever.
pub(super) const MAX_VERSION: u64 = 1 << 62;

const CUT_SHORT: &str = "the dump is cut short: its last line should count its items";

/// A dump that has been read to its end, and found whole.
pub struct Dump {
    pub(super) floor: u64,
    pub(super) key: Option<Keypair>,
    pub(super) items: BTreeMap<ItemName, (Kind, StoredItem)>,
    /// All else that its home had, unless the dump is only of items.
    pub(super) state: Option<State>,
    /// How many lines `state` took.
    rows: u64,
    /// Whether it has no checksum, or only some of its volumes are wanted.
    pub(super) is_edited: bool,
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
        (self.state, self.is_edited) = (None, true);
        volumes.difference(&self.summary().volumes).next().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn summary(&self) -> Summary {
        let volumes: BTreeSet<_> = self.items.keys().map(ItemName::volume).collect();
        let volumes = volumes.into_iter().map(str::to_owned).collect();
        Summary { volumes, items: self.items.len() as u64, ..Summary::default() }
    }

    fn begin(line: &[u8]) -> Result<Self, Cause> {
        let header = serde_json::from_slice(line);
        let Header { driftless_dump, floor, key, numbers } =
            header.map_err(|_| "this is not what a dump begins with")?;
        if driftless_dump > FORMAT {
            let ours = format!("this version reads up to format {FORMAT}; upgrade driftless");
            return Err(format!("the dump is in format {driftless_dump}, and {ours}").into());
        }
        if floor > MAX_VERSION {
            return Err("its floor is above 2^62".into());
        }
        let key = key.map(|key| Keypair::from_protobuf_encoding(&key)).transpose();
        let key = key.map_err(|_| "its key is damaged")?;
        let state = numbers.map(|numbers| State::with_numbers(Meta(numbers))).transpose()?;
        Ok(Self { floor, key, items: BTreeMap::new(), state, rows: 0, is_edited: false })
    }

    /// Takes a line after the header, and says whether it is the last.
    fn take(&mut self, line: &[u8], checksum: u32) -> Result<bool, Cause> {
        let trailer = serde_json::from_slice(line);
        if trailer.as_ref().is_err_and(serde_json::Error::is_eof) {
            return Err(CUT_SHORT.into());
        }
        if let Ok(trailer) = trailer {
            return self.end(&trailer, checksum).map(|()| true);
        }
        match serde_json::from_slice(line) {
            Ok(row) => self.take_row(row)?,
            Err(_) => self.take_item(&serde_json::from_slice(line).map_err(explain)?)?,
        }
        Ok(false)
    }

    fn take_item(&mut self, item: &Item<&RawValue>) -> Result<(), Cause> {
        match self.items.insert(item.item.clone(), (item.kind, item.stored()?)) {
            Some(_) => Err(format!("{:?} is in the dump twice", item.item).into()),
            None => Ok(()),
        }
    }

    fn take_row(&mut self, Row { table, key, bytes }: Row) -> Result<(), Cause> {
        let state = self.state.as_mut().ok_or("only a dump with a home's numbers has such rows")?;
        let (key, bytes) = (BASE64.decode(key.as_bytes())?, BASE64.decode(bytes.as_bytes())?);
        let table = Table::ALL.into_iter().find(|it| it.name() == table && is_state(*it, &key));
        let table = table.filter(|_| u16::try_from(key.len()).is_ok());
        state.rows.entry((table.ok_or("no store has such a row")?, key)).or_default().extend(bytes);
        self.rows += 1;
        Ok(())
    }

    fn end(&mut self, trailer: &Trailer, checksum: u32) -> Result<(), Cause> {
        let items = (trailer.items, self.items.len() as u64, "items");
        for (expected, found, what) in [items, (trailer.rows.unwrap_or(0), self.rows, "rows")] {
            if expected != found {
                return Err(
                    format!("the dump should have {expected} {what}, and has {found}").into()
                );
            }
        }
        if trailer.crc32.is_some_and(|expected| expected != checksum) {
            return Err("the dump is damaged; if it was edited, remove this line's crc32".into());
        }
        self.is_edited = trailer.crc32.is_none();
        self.state.iter().try_for_each(State::check)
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

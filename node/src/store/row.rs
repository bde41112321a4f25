//! An item's row on disk, the same in every format so far.
//!
//! | bytes | holds |
//! |---|---|
//! | 8 | the version |
//! | 8 | the feed's time, in nanoseconds from the Unix epoch |
//! | 8 | when it was published, likewise |
//! | 8 | how often a write is expected, in microseconds, or 0 |
//! | 1 | the form of the value: 1 integer, 2 float, 3 JSON |
//! | the rest | 8 bytes of a number, or JSON text |
//!
//! Numbers are little-endian. This layout is a promise, and so shares no code with the wire's.

use std::time::Duration;

use driftless_overlay::{
    items::StoredItem,
    model::{Form, ItemName, Sample, Timestamp},
};

use super::{
    backend::{Cause, damaged},
    log::{Contents, Table},
};

const INT: u8 = 1;
const FLOAT: u8 = 2;
const JSON: u8 = 3;

const NUMBER_ROW_BYTES: usize = 41;

pub(super) fn encode(item: &StoredItem) -> Vec<u8> {
    let Sample { value, version, time, published } = &item.sample;
    let expect_every = item.expect_every.map_or(0, |every| every.as_micros().max(1) as u64);
    let mut out = Vec::with_capacity(NUMBER_ROW_BYTES);
    out.extend(version.get().to_le_bytes());
    out.extend(time.0.to_le_bytes());
    out.extend(published.0.to_le_bytes());
    out.extend(expect_every.to_le_bytes());
    match Form::of(value) {
        Form::Int(int) => out.extend([INT].iter().chain(&int.to_le_bytes())),
        Form::Float(float) => out.extend([FLOAT].iter().chain(&float.to_le_bytes())),
        Form::Json(json) => out.extend([JSON].iter().chain(json.as_bytes())),
    }
    out
}

pub(super) fn scan(
    contents: &Contents,
    table: Table,
    mut take: impl FnMut(StoredItem),
) -> Result<(), Cause> {
    contents.scan(table, &mut |key, row| read(key, row).map(&mut take))
}

pub(super) fn read(key: &[u8], row: &[u8]) -> Result<StoredItem, Cause> {
    let name = String::from_utf8_lossy(key);
    decode(&name, row).ok_or_else(|| damaged(format!("the item {name:?} cannot be read")))
}

/// A row that is a list of numbers, of 8 bytes each.
pub(super) fn from_words(words: impl IntoIterator<Item = u64>) -> Vec<u8> {
    words.into_iter().flat_map(u64::to_le_bytes).collect()
}

pub(super) fn to_words(row: &[u8]) -> Option<Vec<u64>> {
    let (words, rest) = row.as_chunks();
    rest.is_empty().then(|| words.iter().copied().map(u64::from_le_bytes).collect())
}

fn decode(name: &str, bytes: &[u8]) -> Option<StoredItem> {
    let (head, rest) = bytes.split_at_checked(32)?;
    let &[version, time, published, expect_every] = head.as_chunks().0 else { return None };
    let value = match rest.split_first()? {
        (&INT, int) => i64::from_le_bytes(int.try_into().ok()?).into(),
        (&FLOAT, float) => f64::from_le_bytes(float.try_into().ok()?).into(),
        (&JSON, json) => str::from_utf8(json).ok()?.parse().ok()?,
        _ => return None,
    };
    let expect_every = u64::from_le_bytes(expect_every);
    Some(StoredItem {
        name: ItemName::parse_any(name).ok()?,
        sample: Sample {
            value,
            version: u64::from_le_bytes(version).into(),
            time: Timestamp(i64::from_le_bytes(time)),
            published: Timestamp(i64::from_le_bytes(published)),
        },
        expect_every: (expect_every > 0).then(|| Duration::from_micros(expect_every)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_one_is_these_bytes() {
        let head = *b"\x11\0\0\0\0\0\0\0\xff\xff\xff\xff\xff\xff\xff\xff\x00\x01\0\0\0\0\0\0\xe8\x03\0\0\0\0\0\0";
        for (json, tail) in [
            ("-2", &b"\x01\xfe\xff\xff\xff\xff\xff\xff\xff"[..]),
            ("1.5", b"\x02\0\0\0\0\0\0\xf8\x3f"),
            (r#"{"a":[1]}"#, b"\x03{\"a\":[1]}"),
        ] {
            let (value, version) = (json.parse().unwrap(), 17.into());
            let item = StoredItem {
                name: "v/a".parse().unwrap(),
                sample: Sample { value, version, time: Timestamp(-1), published: Timestamp(256) },
                expect_every: Some(Duration::from_millis(1)),
            };
            let bytes = encode(&item);
            assert_eq!(bytes, [&head, tail].concat());
            assert_eq!(decode("v/a", &bytes), Some(item));
            assert_eq!(decode("v/a", &bytes[..bytes.len() - 1]), None);
        }
    }
}

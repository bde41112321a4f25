//! A JSON record as a row of cells, each named by its dotted path.
//!
//! Values stay as they were written, so that no digit of a large number is lost.

use std::{borrow::Cow, fmt, fmt::Write, ops::Range};

use foldhash::{HashMap, HashSet};
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Form, Span};
use crate::error::quoted;

/// The deepest field that can be a column.
const MAX_DEPTH: usize = 8;

#[derive(Debug, Default)]
pub struct Columns {
    index: HashMap<String, usize>,
    parents: HashSet<String>,
    closed: bool,
    keeps_row: bool,
}

impl Columns {
    /// If `closed`, a number in any other field makes a record bad.
    pub fn new(paths: &[String], closed: bool) -> Self {
        let parents = paths.iter().flat_map(|path| parents(path).map(String::from));
        let index = paths.iter().cloned().zip(0..).collect();
        Self { index, parents: parents.collect(), closed, keeps_row: false }
    }

    /// Adds a last cell, which is the whole record.
    pub fn and_row(self) -> Self {
        Self { keeps_row: true, ..self }
    }

    /// Fills `cells` from the record in `range`. With no columns, the record is the one cell.
    pub fn split(
        &self,
        text: &str,
        range: Range<usize>,
        cells: &mut Vec<Span>,
    ) -> Result<(), String> {
        let Self { index, parents, closed, keeps_row } = self;
        cells.clear();
        if index.is_empty() {
            cells.push(Span { range, form: Form::Json });
            return Ok(());
        }
        cells.resize(index.len(), Span::default());
        cells.extend(keeps_row.then(|| Span { range: range.clone(), form: Form::Json }));
        let mut unknown = None;
        fields(&text[range], &mut |path, value| {
            if let Some(&column) = index.get(path) {
                let start = value.as_ptr().addr() - text.as_ptr().addr();
                cells[column] = Span { range: start..start + value.len(), form: Form::Json };
            } else if *closed && value.parse::<f64>().is_ok() {
                unknown = Some(quoted(path));
            }
            parents.contains(path)
        })?;
        unknown.map_or(Ok(()), |path| Err(format!("the first rows have no field {path}")))
    }
}

/// The last step of a dotted path.
pub fn leaf(path: &str) -> &str {
    path.rsplit_once('.').map_or(path, |(_, leaf)| leaf)
}

/// The paths that lead to a dotted path, outermost first.
pub fn parents(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('.').map(|(dot, _)| &path[..dot])
}

/// The keys and values of a JSON object, in order and as they are written. Other text has none.
pub fn members(object: &str) -> Vec<(&str, &str)> {
    struct Members;

    impl<'a> Visitor<'a> for Members {
        type Value = Vec<(&'a str, &'a str)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut members = Vec::new();
            while let Some((key, value)) = map.next_entry::<&RawValue, &RawValue>()? {
                members.push((key.get(), value.get()));
            }
            Ok(members)
        }
    }

    serde_json::Deserializer::from_str(object).deserialize_map(Members).unwrap_or_default()
}

/// Shows `visit` the path and the text of each field of `record`. It says whether to go inside.
pub fn fields<'a>(
    record: &'a str,
    visit: &mut dyn FnMut(&str, &'a str) -> bool,
) -> Result<(), String> {
    Fields { parent: None, depth: 1, visit }.of(record).map_err(|error| {
        let message = error.to_string();
        // The position is within the record, and would contradict the line of the feed.
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        let cause = if error.is_data() { "expected an object or an array" } else { cause };
        format!("{} is not a JSON record: {cause}", quoted(record))
    })
}

struct Fields<'v, 'a> {
    parent: Option<&'v str>,
    depth: usize,
    visit: &'v mut dyn FnMut(&str, &'a str) -> bool,
}

impl<'a> Fields<'_, 'a> {
    fn of(self, json: &'a str) -> serde_json::Result<()> {
        let mut parser = serde_json::Deserializer::from_str(json);
        parser.deserialize_any(self)?;
        parser.end()
    }

    fn field<E: serde::de::Error>(&mut self, key: &str, value: &'a RawValue) -> Result<(), E> {
        let path = self.parent.map_or(Cow::from(key), |parent| format!("{parent}.{key}").into());
        let value = value.get();
        if (self.visit)(&path, value) && value.starts_with(['{', '[']) && self.depth < MAX_DEPTH {
            let inner = Fields { parent: Some(&path), depth: self.depth + 1, visit: self.visit };
            inner.of(value).map_err(E::custom)?;
        }
        Ok(())
    }
}

impl<'a> Visitor<'a> for Fields<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<(), A::Error> {
        while let Some((key, value)) = map.next_entry::<&RawValue, _>()? {
            self.field(&string(key.get()).unwrap_or_default(), value)?;
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut elements: A) -> Result<(), A::Error> {
        let mut index = 0_usize;
        while let Some(value) = elements.next_element()? {
            self.field(itoa::Buffer::new().format(index), value)?;
            index += 1;
        }
        Ok(())
    }
}

/// What `json` says, if it is a JSON string.
pub fn string(json: &str) -> Option<Cow<'_, str>> {
    let inner = json.strip_prefix('"')?.strip_suffix('"')?;
    if inner.bytes().any(|byte| matches!(byte, b'\\' | b'"')) {
        serde_json::from_str::<String>(json).ok().map(Cow::Owned)
    } else {
        Some(inner.into())
    }
}

/// The offset just past the string that opens at `start`.
pub fn string_end(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = start + 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// `text` as a JSON string that is safe to print.
pub fn quote(text: &str) -> String {
    compact(&serde_json::Value::from(text).to_string())
}

/// Valid `json` on one line, and with nothing in it that a terminal would obey.
pub fn compact(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    let (mut in_string, mut escaped) = (false, false);
    for c in json.chars() {
        if in_string && is_terminal_control(c) {
            write!(out, "\\u{:04x}", u32::from(c)).expect("a string takes any text");
        } else if in_string || !c.is_ascii_whitespace() {
            out.push(c);
        }
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
    }
    out
}

/// Whether a terminal would act on `c` rather than show it.
pub fn is_terminal_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

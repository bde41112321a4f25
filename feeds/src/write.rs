//! Writes rows as CSV or JSON lines that read back to the same rows.

use std::io::Write;

use jiff::{Timestamp, tz::Offset};

use crate::{
    FeedValue, Row,
    input::{json, trim},
};

/// Formats rows, one line at a time.
///
/// In CSV, text is written as a JSON string. So the text `123` does not come back as a number, a
/// spreadsheet does not take `=1+1` for a formula, and a terminal meets no control codes.
///
/// ```
/// use driftless_feeds::{Formatter, FeedValue, Row};
///
/// let row = Row { time: None, item: "IBM".into(), value: FeedValue::Float(182.28), line: 1 };
/// assert_eq!(Formatter::csv().line(&row), b",IBM,182.28\n");
/// assert_eq!(Formatter::json().line(&row), b"{\"item\":\"IBM\",\"value\":182.28}\n");
/// ```
#[derive(Clone, Debug)]
pub struct Formatter {
    json: bool,
    /// The fields that have a column each, in place of the value's.
    fields: &'static [&'static str],
    line: Vec<u8>,
    /// The last minute that was written, and its text: most rows begin as the one before.
    minute: (i64, Vec<u8>),
}

impl Formatter {
    /// For `time,item,value`.
    pub fn csv() -> Self {
        Self { json: false, fields: &[], line: Vec::new(), minute: (i64::MIN, Vec::new()) }
    }

    /// For `time,item` and then `fields`, which every value must have, in that order.
    pub fn csv_of_records(fields: &'static [&'static str]) -> Self {
        Self { fields, ..Self::csv() }
    }

    /// For `{"time":…,"item":…,"value":…}`, without the time if a row has none.
    pub fn json() -> Self {
        Self { json: true, ..Self::csv() }
    }

    pub fn header(&self) -> Vec<u8> {
        match self.fields {
            _ if self.json => Vec::new(),
            [] => b"time,item,value\n".into(),
            fields => format!("time,item,{}\n", fields.join(",")).into(),
        }
    }

    /// The line for `row`, with its end.
    pub fn line(&mut self, row: &Row) -> &[u8] {
        self.line.clear();
        if self.json {
            self.json_line(row)
        } else {
            self.csv_line(row)
        }
        &self.line
    }

    fn json_line(&mut self, row: &Row) {
        self.push("{");
        if let Some(time) = row.time {
            self.push("\"time\":\"");
            self.time(time);
            self.push("\",");
        }
        self.push("\"item\":");
        if is_simple(&row.item) {
            ["\"", &row.item, "\""].into_iter().for_each(|text| self.push(text));
        } else {
            self.push(&json::quote(&row.item));
        }
        self.push(",\"value\":");
        self.value(&row.value);
        self.push("}\n");
    }

    fn csv_line(&mut self, row: &Row) {
        if let Some(time) = row.time {
            self.time(time);
        }
        self.push(",");
        if is_simple(&row.item) {
            self.push(&row.item);
        } else if is_harmless(&row.item) {
            self.cell(&row.item);
        } else {
            self.cell(&json::quote(&row.item));
        }
        match &row.value {
            FeedValue::Json(record) if !self.fields.is_empty() => {
                for (_, value) in json::members(record) {
                    self.push(",");
                    self.cell(value);
                }
            }
            value => {
                self.push(",");
                self.value(value);
            }
        }
        self.push("\n");
    }

    fn value(&mut self, value: &FeedValue) {
        match value {
            FeedValue::Int(int) => self.push(itoa::Buffer::new().format(*int)),
            FeedValue::Float(float) => self.push(zmij::Buffer::new().format(*float)),
            FeedValue::Json(text) if self.json => self.push(text),
            FeedValue::Json(text) => self.cell(text),
        }
    }

    /// RFC 3339 in UTC, as `Timestamp` displays it.
    fn time(&mut self, time: Timestamp) {
        let (mut second, mut nanos) = (time.as_second(), time.subsec_nanosecond());
        if nanos < 0 {
            (second, nanos) = (second - 1, nanos + 1_000_000_000);
        }
        let (minute, text) = &mut self.minute;
        if *minute != second.div_euclid(60) {
            *minute = second.div_euclid(60);
            text.clear();
            write!(text, "{:.0}", Offset::UTC.to_datetime(time)).expect("a vector takes any bytes");
            text.truncate(text.len() - 2);
        }
        self.line.extend_from_slice(text);
        let second = second.rem_euclid(60) as u8;
        self.line.extend([b'0' + second / 10, b'0' + second % 10]);
        if nanos > 0 {
            // The leading 1 keeps the fraction's leading zeros.
            let mut digits = itoa::Buffer::new();
            self.push(".");
            self.push(digits.format(1_000_000_000 + nanos)[1..].trim_end_matches('0'));
        }
        self.push("Z");
    }

    /// Quotes `text` if it holds anything that some spreadsheet would split at.
    fn cell(&mut self, text: &str) {
        if text.contains([',', '"', ';', '|']) {
            ["\"", &text.replace('"', "\"\""), "\""].into_iter().for_each(|text| self.push(text));
        } else {
            self.push(text);
        }
    }

    fn push(&mut self, text: &str) {
        self.line.extend_from_slice(text.as_bytes());
    }
}

/// Whether a name needs no quoting or escaping of any kind.
fn is_simple(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_' | b'/'))
}

/// Whether a spreadsheet, a terminal and the reader all take a name as it is.
fn is_harmless(name: &str) -> bool {
    !name.starts_with(['=', '+', '-', '@', '"'])
        && !name.contains(json::is_terminal_control)
        && trim(name) == name
}

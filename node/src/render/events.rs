//! A subscriber's events as lines of text, for scripts or for people.
//!
//! A subscriber may print millions of them, so the usual line is written without allocating.

use std::{
    fmt::{self, Write as _},
    io::Write,
    time::SystemTime,
};

use jiff::Timestamp;
use serde::Serialize;

use super::printable;
use crate::{Event, ItemName, PeerId, Update, Value, Version, View};

/// A line of `sub --json`.
#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
enum Line<'a> {
    Value {
        item: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        view: Option<&'a View>,
        value: &'a Value,
        version: Version,
        time: &'a str,
        published: &'a str,
        received: &'a str,
    },
    Deleted {
        item: &'a ItemName,
        #[serde(skip_serializing_if = "Option::is_none")]
        view: Option<&'a View>,
        version: Version,
    },
    Silent {
        item: &'a ItemName,
        #[serde(skip_serializing_if = "Option::is_none")]
        view: Option<&'a View>,
    },
    Live {
        peer: &'a str,
        parent: String,
        depth: usize,
    },
    Stale {
        reason: String,
    },
    /// Only an event stream has it: the command's goes to standard error.
    Warning {
        message: String,
        unmatched: &'a [String],
        fields: &'a [String],
    },
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value { item, view, value, version, time, .. } => {
                write!(f, "{time}  {item}{} = {value}  (version {version})", Suffix(*view))
            }
            Self::Deleted { item, view, version } => {
                write!(f, "deleted: {item}{}  (version {version})", Suffix(*view))
            }
            Self::Silent { item, .. } => write!(f, "silent: {item} is not being written"),
            Self::Live { peer, parent, depth } => {
                write!(f, "live: {} at depth {depth}, fed by {}", short(peer), short(parent))
            }
            Self::Stale { reason } => write!(f, "stale: {reason}"),
            Self::Warning { message, .. } => write!(f, "warning: {message}"),
        }
    }
}

/// What follows the name of an item when a view of it is meant.
struct Suffix<'a>(Option<&'a View>);

impl fmt::Display for Suffix<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.map_or(Ok(()), |view| write!(f, "#{view}"))
    }
}

/// The end of a peer id, which tells peers apart: all begin alike.
pub fn short(peer: &str) -> &str {
    &peer[peer.len().saturating_sub(8)..]
}

#[derive(Debug)]
pub struct EventWriter {
    peer: String,
    json: bool,
    times: [TimeText; 3],
}

impl EventWriter {
    pub fn new(peer: &PeerId, json: bool) -> Self {
        // For people, a fixed width keeps the lines aligned.
        let digits = (!json).then_some(3);
        Self { peer: peer.to_string(), json, times: [digits; 3].map(TimeText::new) }
    }

    pub fn write(&mut self, event: &Event, lines: &mut Vec<u8>) {
        let (json, start) = (self.json, lines.len());
        let line = self.line(event);
        if json {
            serde_json::to_writer(&mut *lines, &line).expect("a value is valid JSON");
        } else {
            write!(lines, "{line}").expect("a vector takes any bytes");
        }
        // Names and values hold no ASCII control code that a terminal obeys. The escapes of the
        // others mean the same in JSON.
        if !lines[start..].is_ascii() {
            let line = lines.split_off(start);
            lines.extend_from_slice(printable(&String::from_utf8_lossy(&line)).as_bytes());
        }
        lines.push(b'\n');
    }

    fn line<'a>(&'a mut self, event: &'a Event) -> Line<'a> {
        match event {
            Event::Value(Update {
                item, view, value, version, time, published, received, ..
            }) => {
                let [first, second, third] = &mut self.times;
                Line::Value {
                    item: item.as_str(),
                    view: view.as_ref(),
                    value,
                    version: *version,
                    time: first.of(*time),
                    published: second.of(*published),
                    received: third.of(*received),
                }
            }
            Event::Deleted { item, view, version, .. } => {
                Line::Deleted { item, view: view.as_ref(), version: *version }
            }
            Event::Silent { item, view, .. } => Line::Silent { item, view: view.as_ref() },
            Event::Live { parent, depth, .. } => {
                Line::Live { peer: &self.peer, parent: parent.to_string(), depth: *depth }
            }
            Event::Stale { reason, .. } => Line::Stale { reason: reason.to_string() },
            Event::Warning(warning) => Line::Warning {
                message: warning.to_string(),
                unmatched: &warning.unmatched,
                fields: &warning.fields,
            },
        }
    }
}

/// A time in RFC 3339. The last one is kept, since updates that travel together share theirs.
#[derive(Debug)]
pub(super) struct TimeText {
    digits: Option<usize>,
    time: Option<SystemTime>,
    text: String,
}

impl TimeText {
    /// With so many digits after the second, or as many as each time needs.
    pub fn new(digits: Option<usize>) -> Self {
        Self { digits, time: None, text: String::new() }
    }

    pub fn of(&mut self, time: SystemTime) -> &str {
        if self.time.replace(time) != Some(time) {
            let time = Timestamp::try_from(time).expect("an update's times are within 1678-2262");
            self.text.clear();
            match self.digits {
                Some(digits) => write!(self.text, "{time:.digits$}"),
                None => write!(self.text, "{time}"),
            }
            .expect("a string takes any text");
        }
        &self.text
    }
}

//! Reads clean `time,item,value` CSV and JSON lines.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use jiff::Timestamp;
use serde_json::value::RawValue;

use crate::{Error, Event, Options, Reading, Row};

/// The rows of a file or a stream.
pub struct Feed {
    input: BufReader<Box<dyn Read + Send>>,
    name: String,
    options: Options,
    layout: Layout,
    line: u64,
    done: u64,
    skipped: Skipped,
}

/// How a feed is read. It displays as one line for the user.
#[derive(Clone, Debug)]
pub struct Layout {
    json: bool,
    log: bool,
}

impl Layout {
    /// Whether the feed is a log of `driftless sub --json`.
    pub fn is_log(&self) -> bool {
        self.log
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.json { "JSON lines" } else { "CSV of time, item and value" })
    }
}

/// How far a feed has been read, in rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// Rows yielded so far.
    pub done: u64,
    /// Rows in all; unknown for a stream or a loop.
    pub total: Option<u64>,
}

/// What was left out of a feed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Skipped {
    /// Missing values, such as `null`, `N/A` or an empty cell.
    pub missing: u64,
    /// Bad rows passed over under [`Options::skip_bad`].
    pub bad: u64,
}

impl Feed {
    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let name = path.as_ref().display().to_string();
        if name == "-" {
            return Self::from_reader(io::stdin(), "stdin", options);
        }
        match std::fs::File::open(path) {
            Ok(file) => Self::from_reader(file, &name, options),
            Err(cause) => Err(Error::Input { feed: name, line: None, problem: cause.to_string() }),
        }
    }

    /// Reads a stream as it arrives. This blocks until the stream's first row has.
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        name: &str,
        options: &Options,
    ) -> Result<Self, Error> {
        let mut input = BufReader::new(Box::new(reader) as Box<dyn Read + Send>);
        let start = input.fill_buf().map_err(|cause| Error::Io { feed: name.into(), cause })?;
        let layout =
            Layout { json: start.starts_with(b"{"), log: start.starts_with(b"{\"event\"") };
        Ok(Self {
            input,
            name: name.into(),
            options: options.clone(),
            layout,
            line: 0,
            done: 0,
            skipped: Skipped::default(),
        })
    }

    /// Repeats the feed without end. A stream cannot be repeated.
    pub fn looping(self) -> Result<Self, Error> {
        Err(Error::Input {
            feed: self.name,
            line: None,
            problem: "a stream cannot be looped".into(),
        })
    }

    /// The columns that were chosen.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// What has been left out.
    pub fn skipped(&self) -> &Skipped {
        &self.skipped
    }

    /// How far the feed has been read.
    pub fn progress(&self) -> Progress {
        Progress { done: self.done, total: None }
    }

    /// Whether the next row can be had without waiting for a stream. Flush when it cannot.
    pub fn is_ready(&mut self) -> bool {
        self.input.buffer().contains(&b'\n')
    }

    /// Like [`Iterator::next`], with a log's versions and deletions.
    pub fn next_event(&mut self) -> Option<Result<Event, Error>> {
        loop {
            let mut text = String::new();
            match self.input.read_line(&mut text) {
                Ok(0) => return None,
                Ok(_) => self.line += 1,
                Err(cause) => return Some(Err(Error::Io { feed: self.name.clone(), cause })),
            }
            match self.parse(text.trim()) {
                Ok(None) => {}
                Ok(Some(event)) => {
                    self.done += 1;
                    return Some(Ok(event));
                }
                Err(_) if self.options.skip_bad => self.skipped.bad += 1,
                Err(problem) => {
                    let (feed, line) = (self.name.clone(), Some(self.line));
                    return Some(Err(Error::Input { feed, line, problem }));
                }
            }
        }
    }

    fn parse(&self, text: &str) -> Result<Option<Event>, String> {
        let line = self.line;
        if text.is_empty() || (line == 1 && !self.layout.json) {
            return Ok(None);
        }
        let (time, item, value, version) = if self.layout.json {
            let fields: HashMap<&str, &RawValue> =
                serde_json::from_str(text).map_err(|error| error.to_string())?;
            let get = |key: &str| fields.get(key).map_or("", |raw| raw.get());
            if self.layout.log && !matches!(get("event"), "\"value\"" | "\"deleted\"") {
                return Ok(None);
            }
            let log_time = self.options.log_time.as_deref().filter(|_| self.layout.log);
            let time = get(self.options.time_column.as_deref().or(log_time).unwrap_or("time"));
            (
                time.trim_matches('"'),
                get("item").trim_matches('"'),
                get("value"),
                get("version").parse().ok(),
            )
        } else {
            let [time, item, value] = text.splitn(3, ',').collect::<Vec<_>>()[..] else {
                return Err(format!("{text:?} is not time,item,value"));
            };
            (time, item, value, None)
        };
        let time = match (time, time.parse()) {
            ("", _) => None,
            (_, Ok(seconds)) => Some(Timestamp::from_second(seconds)),
            _ => Some(time.parse()),
        };
        let time = time.transpose().map_err(|error| error.to_string())?;
        let item = item.into();
        if self.layout.log && value.is_empty() {
            return Ok(Some(Event::Deleted { time, item, version, line }));
        }
        let value = match (value.parse(), value.parse::<f64>()) {
            (Ok(int), _) => Reading::Int(int),
            (_, Ok(float)) if float.is_finite() && value.contains(['.', 'e', 'E']) => {
                Reading::Float(float)
            }
            _ if serde_json::from_str::<&RawValue>(value).is_ok() => Reading::Json(value.into()),
            _ => Reading::Json(serde_json::Value::from(value).to_string().into()),
        };
        Ok(Some(Event::Value { row: Row { time, item, value, line }, version }))
    }
}

impl Iterator for Feed {
    type Item = Result<Row, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.next_event()? {
                Ok(Event::Value { row, .. }) => return Some(Ok(row)),
                Ok(Event::Deleted { .. }) => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

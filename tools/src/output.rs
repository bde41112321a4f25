//! Standard output, for people or as JSON lines.

use std::{
    fmt::{self, Display},
    io::{self, BufWriter, Stdout, Write},
};

use serde::Serialize;

use crate::failure::{Failure, Result};

pub use driftless::render::printable;

const BUFFER_BYTES: usize = 64 << 10;

/// Buffered standard output. A command that streams flushes it when nothing more is waiting.
pub struct Output {
    writer: BufWriter<Stdout>,
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { writer: BufWriter::with_capacity(BUFFER_BYTES, io::stdout()), json }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Writes `record` as one line of JSON.
    pub fn json(&mut self, record: &impl Serialize) -> Result {
        // JSON leaves some control codes as they are. Their escapes mean the same in it.
        let text = serde_json::to_string(record).map_err(|error| failed(error.into()))?;
        self.line(printable(&text))
    }

    /// Writes `record` if `--json` was given, and otherwise `text`, made safe to print.
    pub(crate) fn json_or(&mut self, record: &impl Serialize, text: impl Display) -> Result {
        if self.json { self.json(record) } else { self.line(printable(&text.to_string())) }
    }

    /// Writes a line for people. Users' text in it goes through [`printable`] first.
    pub fn line(&mut self, line: impl Display) -> Result {
        writeln!(self.writer, "{line}").map_err(failed)
    }

    /// Lets [`writeln!`] write for people, as [`Self::line`] does.
    pub fn write_fmt(&mut self, text: fmt::Arguments) -> Result {
        self.writer.write_fmt(text).map_err(failed)
    }

    /// Writes bytes that are already formatted.
    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) -> Result {
        self.writer.write_all(bytes).map_err(failed)
    }

    pub fn flush(&mut self) -> Result {
        self.writer.flush().map_err(failed)
    }
}

/// Writes a line to standard error, whose being closed is no reason to stop.
pub fn tell(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

/// What a failed write to standard output means.
pub(crate) fn failed(error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Other(format!("cannot write to standard output: {error}")),
    }
}

/// Lays a tree out as text: the nodes below the root, depth first, each with the box-drawing
/// characters that lead to it. `children` gives those of a node, or with `None` those of the root.
pub(crate) fn outline<T: Copy>(mut children: impl FnMut(Option<T>) -> Vec<T>) -> Vec<(String, T)> {
    let (mut lines, mut levels) = (Vec::new(), vec![(String::new(), children(None).into_iter())]);
    while let Some((indent, siblings)) = levels.last_mut() {
        let Some(node) = siblings.next() else {
            levels.pop();
            continue;
        };
        let (fork, trunk) =
            if siblings.len() == 0 { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        lines.push((format!("{indent}{fork}"), node));
        let indent = format!("{indent}{trunk}");
        levels.push((indent, children(Some(node)).into_iter()));
    }
    lines
}

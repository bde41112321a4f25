//! What a command prints: its output, for people or as JSON lines, and its messages.

use std::{
    fmt::{self, Display},
    io::{self, BufWriter, Write},
};

use serde::Serialize;

use crate::{
    failure::{Failure, Result},
    stderr,
};

pub use driftless::render::printable;

const BUFFER_BYTES: usize = 64 << 10;

/// Buffered standard output. A command that streams flushes it when nothing more is waiting.
pub struct Output {
    writer: BufWriter<Stdout>,
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { writer: BufWriter::with_capacity(BUFFER_BYTES, Stdout::default()), json }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Whether anything has been flushed to standard output.
    pub(crate) fn is_used(&self) -> bool {
        self.writer.get_ref().is_used
    }

    /// Writes `record` as one line of JSON.
    pub fn json(&mut self, record: &impl Serialize) -> Result {
        // JSON leaves some control codes as they are. Their escapes mean the same in it.
        self.line(printable(&to_json(record)?))
    }

    /// Writes `record` if `--json` was given, and otherwise `text`, made safe to print.
    pub(crate) fn json_or(&mut self, record: &impl Serialize, text: impl Display) -> Result {
        if self.json { self.json(record) } else { self.line(printable(&text.to_string())) }
    }

    /// The same for a server's report of its state, which is flushed. Where standard output is also
    /// the log, the line is one of the log's, so that a log in trouble does not stop the server.
    pub(crate) fn announce(&mut self, record: &impl Serialize, text: String) -> Result {
        let line = if self.json { to_json(record)? } else { text };
        if stderr::is_shared() {
            tell(line);
            return Ok(());
        }
        self.line(printable(&line))?;
        self.flush()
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

fn to_json(record: &impl Serialize) -> Result<String> {
    serde_json::to_string(record).map_err(|error| failed(error.into()))
}

/// Standard output, kept in order with standard error.
#[derive(Default)]
struct Stdout {
    is_used: bool,
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.is_used = true;
        stderr::in_order(|| io::stdout().write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Writes a line to standard error, made safe to print. It neither fails nor waits for a stalled reader.
pub(crate) fn tell(line: impl Display) {
    stderr::message(format!("{}\n", printable(&line.to_string())));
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

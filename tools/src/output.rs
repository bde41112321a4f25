//! Standard output, for people or as JSON lines.

use std::{
    fmt::{self, Display},
    io::{self, BufWriter, Stdout, Write},
};

pub use driftless::render::printable;
use serde::Serialize;

use crate::failure::{Failure, Result};

const BUFFER_BYTES: usize = 64 << 10;

/// Buffered standard output. A command that streams flushes it when nothing more is waiting.
pub struct Output {
    writer: BufWriter<Stdout>,
    json: bool,
}

impl Output {
    /// Standard output, for scripts if `json` is set.
    pub fn new(json: bool) -> Self {
        Self { writer: BufWriter::with_capacity(BUFFER_BYTES, io::stdout()), json }
    }

    /// Whether `--json` was given.
    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Writes `record` as one line of JSON.
    pub fn json(&mut self, record: &impl Serialize) -> Result {
        // JSON leaves some control codes as they are. Their escapes mean the same in it.
        let text = serde_json::to_string(record).map_err(|error| failed(error.into()))?;
        self.line(printable(&text))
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

    /// Hands over what is buffered.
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

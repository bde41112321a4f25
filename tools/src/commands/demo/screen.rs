//! Puts frames on standard output: redrawn in place on a terminal, one after another in a pipe.

use std::{
    env,
    io::{self, IsTerminal},
    net::SocketAddr,
    time::Duration,
};

use anstream::adapter::strip_str;
use serde::Serialize;
use terminal_size::{Height, terminal_size};

use super::stats::Frame;
use crate::{failure::Result, output::Output};

const ENTER_ALTERNATE_SCREEN: &str = "\x1b[?1049h";
const LEAVE_ALTERNATE_SCREEN: &str = "\x1b[?1049l";

/// Holds the display back, hides the cursor, stops long lines from wrapping, and goes to the top.
const BEGIN_FRAME: &str = "\x1b[?2026h\x1b[?25l\x1b[?7l\x1b[H";
/// Erases whatever is below, and undoes the rest: a process that is killed or suspended between
/// frames leaves a terminal that works.
const END_FRAME: &str = "\x1b[J\x1b[?7h\x1b[?25h\x1b[?2026l";
/// Lines are overwritten and only their tails erased, since erasing first would flicker.
const NEXT_LINE: &str = "\x1b[K\r\n";

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Terminal,
    Plain,
    Json,
}

#[derive(Serialize)]
struct Record<'a> {
    event: &'static str,
    http: SocketAddr,
    #[serde(flatten)]
    frame: &'a Frame,
}

/// Restores the terminal when dropped, so an error is printed where it can be read.
pub(super) struct Screen<'a> {
    output: &'a mut Output,
    mode: Mode,
    has_colour: bool,
    http: SocketAddr,
}

impl<'a> Screen<'a> {
    pub fn open(output: &'a mut Output, http: SocketAddr) -> Result<Self> {
        let is_dumb = env::var_os("TERM").is_some_and(|name| name == "dumb");
        let mode = if output.is_json() {
            Mode::Json
        } else if io::stdout().is_terminal() && !is_dumb {
            output.bytes(ENTER_ALTERNATE_SCREEN.as_bytes())?;
            Mode::Terminal
        } else {
            writeln!(output, "Dashboard: http://{http}\n")?;
            output.flush()?;
            Mode::Plain
        };
        let may_colour = env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let has_colour = mode == Mode::Terminal && may_colour;
        Ok(Self { output, mode, has_colour, http })
    }

    pub fn period(&self) -> Duration {
        match self.mode {
            Mode::Terminal => Duration::from_millis(125),
            Mode::Json => Duration::from_millis(500),
            Mode::Plain => Duration::from_secs(3),
        }
    }

    pub fn draw(&mut self, frame: &Frame) -> Result {
        match self.mode {
            Mode::Terminal => {
                let rows = terminal_size().map_or(usize::MAX, |(_, Height(rows))| rows.into());
                let lines = fit(frame.live(self.http), rows);
                let text = format!("{BEGIN_FRAME}{}{END_FRAME}", self.join(lines, NEXT_LINE));
                self.output.bytes(text.as_bytes())?;
            }
            Mode::Plain => self.output.line(self.join(frame.progress(), "\n") + "\n")?,
            Mode::Json => self.output.json(&Record { event: "frame", http: self.http, frame })?,
        }
        self.output.flush()
    }

    /// Leaves the summary where it stays after the command has ended.
    pub fn sum_up(&mut self, frame: &Frame) -> Result {
        if self.mode == Mode::Json {
            return self.output.json(&Record { event: "summary", http: self.http, frame });
        }
        self.output.line(self.join(frame.summary(), "\n"))
    }

    /// Joins painted lines, without their colours unless those are wanted.
    fn join(&self, lines: Vec<String>, separator: &str) -> String {
        let shown =
            |line: String| if self.has_colour { line } else { strip_str(&line).to_string() };
        Vec::from_iter(lines.into_iter().map(shown)).join(separator)
    }

    /// Puts back what the terminal showed before. Whatever follows is printed below that.
    pub fn restore(&mut self) -> Result {
        if self.mode == Mode::Terminal {
            self.mode = Mode::Plain;
            self.output.bytes(LEAVE_ALTERNATE_SCREEN.as_bytes())?;
        }
        self.output.flush()
    }
}

impl Drop for Screen<'_> {
    fn drop(&mut self) {
        self.restore().ok();
    }
}

/// Makes lines fit a screen: blank ones go first, from the top, and then those at the bottom.
fn fit(mut lines: Vec<String>, rows: usize) -> Vec<String> {
    while lines.len() > rows {
        let blank = lines.iter().position(String::is_empty);
        lines.remove(blank.unwrap_or(lines.len() - 1));
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_screen_loses_blank_lines_before_any_text() {
        let fitted = |rows| fit(["a", "", "b", "", "c"].map(String::from).into(), rows).join("|");
        assert_eq!([9, 4, 2].map(fitted), ["a||b||c", "a|b||c", "a|b"]);
    }
}

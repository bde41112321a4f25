//! A progress bar that is drawn through the queue, so that a stopped terminal does not stop the work.

use std::{
    env,
    io::{self, IsTerminal},
    mem,
    sync::{Mutex, MutexGuard},
};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, TermLike};
use terminal_size::{Width, terminal_size_of};

use super::{push, queue::Entry};
use crate::limits::PROGRESS_HZ;

/// A bar of one line, with no length yet. It is hidden unless standard error is a terminal.
pub(crate) fn progress_bar() -> ProgressBar {
    let target = if io::stderr().is_terminal() && env::var("TERM").is_ok_and(|it| it != "dumb") {
        ProgressDrawTarget::term_like_with_hz(Box::<Line>::default(), PROGRESS_HZ)
    } else {
        ProgressDrawTarget::hidden()
    };
    ProgressBar::with_draw_target(None, target).with_finish(ProgressFinish::AndClear)
}

/// Collects the text of a bar. It ignores the cursor: the queue's writer knows what there is to erase.
#[derive(Debug, Default)]
struct Line(Mutex<String>);

impl Line {
    fn text(&self) -> MutexGuard<'_, String> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

impl TermLike for Line {
    fn width(&self) -> u16 {
        terminal_size_of(io::stderr()).map_or(80, |(Width(columns), _)| columns)
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        self.text().push_str(text);
        Ok(())
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.write_str(text)
    }

    fn flush(&self) -> io::Result<()> {
        let text = mem::take(&mut *self.text());
        push(Entry::Progress(text.trim_end().chars().take(self.width().into()).collect()));
        Ok(())
    }

    fn clear_line(&self) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_up(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_down(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_left(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_right(&self, _: usize) -> io::Result<()> {
        Ok(())
    }
}

//! The only way to standard error, for logs, messages, progress bars and panics.
//!
//! Whatever state standard error is in, no caller fails or waits for long. Text goes into a bounded
//! queue, which a thread of its own writes out in order. A line that is not written is counted, and
//! the count is written in its place. `.clippy.toml` forbids the other ways.
//!
//! The descriptor stays in blocking mode, since other processes share that setting. One that is closed
//! at the start needs no care: Rust's runtime opens `/dev/null` in its place.

#![expect(clippy::disallowed_methods, reason = "this is the module that the others must use")]

mod log;
mod progress;
mod queue;
mod writer;

use std::{
    backtrace::{Backtrace, BacktraceStatus},
    fs::File,
    io::{self, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::MetadataExt,
    },
    panic,
    sync::{LazyLock, Mutex, MutexGuard, OnceLock, PoisonError},
    thread,
    time::Duration,
};

use anstream::{AutoStream, ColorChoice};
use driftless::render::printable;
use nix::sys::signal::{SigSet, Signal};

pub(crate) use self::{log::LogFormat, progress::progress_bar};
use self::{
    queue::{Entry, Queue},
    writer::Writer,
};
use crate::limits::{MESSAGE_WRITTEN_WITHIN, STDERR_QUEUE_BYTES};

static QUEUE: Queue = Queue::new(STDERR_QUEUE_BYTES);

/// Whether the writing thread could be started. The first entry starts it.
static HAS_THREAD: OnceLock<bool> = OnceLock::new();

fn push(entry: Entry) {
    if *HAS_THREAD.get_or_init(start_thread) {
        QUEUE.push(entry);
    } else if let Entry::Lines(text) = entry {
        // A process that can start no thread is about to fail, and must say why.
        io::stderr().write_all(text.as_bytes()).ok();
    }
}

fn start_thread() -> bool {
    let write = || {
        // A log that reaches `ulimit -f` then fails the write, and does not kill the process.
        SigSet::from(Signal::SIGXFSZ).thread_block().ok();
        let mut writer = Writer::new(Descriptor, log::dropped_notice);
        loop {
            writer.write_next(&QUEUE);
        }
    };
    thread::Builder::new().name("stderr".to_owned()).spawn(write).is_ok()
}

/// Writes whole lines that are safe to print. While the reader keeps up, they are out on return.
pub(crate) fn message(lines: String) {
    let keeps_up = QUEUE.wait(Duration::ZERO);
    push(Entry::Lines(lines));
    if keeps_up {
        QUEUE.wait(MESSAGE_WRITTEN_WITHIN);
    }
}

/// Writes clap's account of a usage error, in colour where clap would use it.
pub(crate) fn usage_error(error: &clap::Error) {
    message(match AutoStream::choice(&io::stderr()) {
        ColorChoice::Never => error.render().to_string(),
        _ => error.render().ansi().to_string(),
    });
}

/// Replaces the standard panic hook, which would block the thread that panics.
pub(crate) fn report_panics() {
    panic::set_hook(Box::new(|panic| {
        let thread = thread::current();
        let mut report = format!("thread '{}' {panic}", thread.name().unwrap_or("<unnamed>"));
        let backtrace = Backtrace::capture();
        report += &match backtrace.status() {
            BacktraceStatus::Captured => format!("\nstack backtrace:\n{backtrace}"),
            _ => "\nnote: set RUST_BACKTRACE=1 for a backtrace".to_owned(),
        };
        message(report.lines().map(|line| printable(line) + "\n").collect());
    }));
}

/// How many lines have been dropped since the process started.
pub(crate) fn dropped_lines() -> u64 {
    QUEUE.dropped()
}

/// Erases any progress bar, reports any dropped lines, and says whether all is out in a moment.
pub(crate) fn finish() -> bool {
    if HAS_THREAD.get().is_some() {
        push(Entry::Progress(String::new()));
    }
    QUEUE.wait(MESSAGE_WRITTEN_WITHIN)
}

/// Waits until all that is queued is out, or the reader has taken nothing for `patience`.
pub(crate) fn flush(patience: Duration) {
    QUEUE.flush(patience);
}

/// Whether standard output is the same pipe, file or terminal, as after `2>&1`.
pub(crate) fn is_shared() -> bool {
    fn identity(descriptor: BorrowedFd) -> Option<(u64, u64)> {
        let metadata = File::from(descriptor.try_clone_to_owned().ok()?).metadata().ok()?;
        Some((metadata.dev(), metadata.ino()))
    }
    static IS_SHARED: LazyLock<bool> = LazyLock::new(|| {
        identity(io::stderr().as_fd()).is_some_and(|it| Some(it) == identity(io::stdout().as_fd()))
    });
    *IS_SHARED
}

/// Makes a write to standard output. If that [is shared](is_shared), the write comes after the lines
/// that are queued, and none lands in the middle of it. It would have waited for that reader anyway.
pub(crate) fn in_order<T>(write: impl FnOnce() -> T) -> T {
    let _exclusive = is_shared().then(|| {
        QUEUE.wait(Duration::MAX);
        lock_shared_file()
    });
    write()
}

fn lock_shared_file() -> MutexGuard<'static, ()> {
    static WRITING: Mutex<()> = Mutex::new(());
    WRITING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Standard error itself.
struct Descriptor;

impl Write for Descriptor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _exclusive = lock_shared_file();
        io::stderr().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::{
        env,
        process::{Command, Stdio},
    };

    use super::*;
    use crate::limits::STDERR_SILENCE_AT_EXIT;

    /// The hook and the queue belong to a process, so the test runs again in one of its own.
    #[test]
    fn a_panic_is_reported_harmlessly_and_does_not_wait_for_a_reader() {
        const IS_CHILD: &str = "DRIFTLESS_TEST_PANICS";
        if env::var_os(IS_CHILD).is_some() {
            report_panics();
            let more_than_a_pipe_holds = "x".repeat(2 << 20);
            thread::spawn(move || panic!("\x1b[2J{more_than_a_pipe_holds}")).join().unwrap_err();
            return flush(STDERR_SILENCE_AT_EXIT);
        }
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--nocapture", "--exact", thread::current().name().unwrap()]);
        command.env(IS_CHILD, "1").stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let has_ended = (0..600).any(|_| {
            thread::sleep(Duration::from_millis(100));
            child.try_wait().unwrap().is_some()
        });
        let report = io::read_to_string(child.stderr.take().unwrap()).unwrap();
        assert!(child.wait().unwrap().success() && has_ended);
        assert!(report.contains("panicked at") && report.contains(r"\u001b[2Jx"), "{report:.200}");
    }
}

//! Copies a subscription to standard output, on a thread that may block for good.
//!
//! It takes an event only when it can print one, so what waits is the subscription's own bounded
//! backlog. The process may end while it is blocked: it therefore holds no lock on standard output,
//! and writes so that the last line in a pipe is whole.

use std::{
    fs::File,
    future::pending,
    io::{self, Write},
    os::{fd::AsFd, unix::fs::FileTypeExt},
};

use driftless::{Error, Event, Subscription, render::EventWriter};
use tokio::{io::Interest, net::unix::pipe, runtime::Handle};

use crate::{failure::Result, output::failed, stderr};

/// A write of up to this much enters a pipe whole or not at all (Linux's `PIPE_BUF`).
const PIPE_CHUNK: usize = 4096;
const FILE_CHUNK: usize = 64 << 10;

pub(super) struct Printer {
    stdout: File,
    chunk: usize,
    writer: EventWriter,
    lines: Vec<u8>,
    values_left: u64,
}

fn stdout() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

fn is_pipe(file: &File) -> bool {
    file.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo())
}

/// Waits until standard output is a pipe with no reader, without writing to it.
pub(super) async fn reader_gone() {
    // The checked form would make the pipe non-blocking, for the printer too.
    if let Some(pipe) = stdout().ok().filter(is_pipe)
        && let Ok(pipe) = pipe::Sender::from_file_unchecked(pipe)
        && pipe.ready(Interest::ERROR).await.is_ok()
    {
        return;
    }
    pending().await
}

impl Printer {
    pub fn new(writer: EventWriter, count: Option<u64>) -> Result<Self> {
        let stdout = stdout().map_err(failed)?;
        let chunk = if is_pipe(&stdout) { PIPE_CHUNK } else { FILE_CHUNK };
        let values_left = count.unwrap_or(u64::MAX);
        Ok(Self { stdout, chunk, writer, lines: Vec::new(), values_left })
    }

    /// Prints until the count is reached or the client is closed.
    pub fn print(mut self, subscription: &mut Subscription) -> Result {
        while self.values_left > 0 {
            let event = match subscription.try_recv().transpose() {
                Some(event) => event,
                None => {
                    self.flush()?;
                    Handle::current().block_on(subscription.recv())
                }
            };
            match event {
                Ok(event) => self.add(&event)?,
                Err(Error::Closed) => break,
                Err(error) => return self.flush().and(Err(error.into())),
            }
        }
        self.flush()
    }

    fn add(&mut self, event: &Event) -> Result {
        self.values_left -= u64::from(matches!(event, Event::Value(_)));
        let before = self.lines.len();
        self.writer.write(event, &mut self.lines);
        if self.lines.len() > self.chunk { self.write_first(before) } else { Ok(()) }
    }

    fn flush(&mut self) -> Result {
        self.write_first(self.lines.len())
    }

    fn write_first(&mut self, bytes: usize) -> Result {
        stderr::in_order(|| self.stdout.write_all(&self.lines[..bytes])).map_err(failed)?;
        self.lines.drain(..bytes);
        Ok(())
    }
}

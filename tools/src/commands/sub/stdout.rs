//! Standard output for a thread that may block on it for good.
//!
//! The process may end while that thread is blocked. So it holds no lock on standard output, and
//! writes so that the last line in a pipe is whole.

use std::{
    fs::File,
    future::pending,
    io::{self, Write},
    os::{fd::AsFd, unix::fs::FileTypeExt},
};

use tokio::{io::Interest, net::unix::pipe};

use crate::{failure::Result, output::failed, stderr};

/// A write of up to this much enters a pipe whole or not at all (Linux's `PIPE_BUF`).
const PIPE_CHUNK: usize = 4096;
const FILE_CHUNK: usize = 64 << 10;

pub(super) struct Stdout {
    file: File,
    chunk: usize,
    lines: Vec<u8>,
}

fn duplicate() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

fn is_pipe(file: &File) -> bool {
    file.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo())
}

/// Waits until standard output is a pipe with no reader, without writing to it.
pub(super) async fn reader_gone() {
    // The checked form would make the pipe non-blocking, for the thread that writes too.
    if let Some(pipe) = duplicate().ok().filter(is_pipe)
        && let Ok(pipe) = pipe::Sender::from_file_unchecked(pipe)
        && pipe.ready(Interest::ERROR).await.is_ok()
    {
        return;
    }
    pending().await
}

impl Stdout {
    pub fn open() -> Result<Self> {
        let file = duplicate().map_err(failed)?;
        let chunk = if is_pipe(&file) { PIPE_CHUNK } else { FILE_CHUNK };
        Ok(Self { file, chunk, lines: Vec::new() })
    }

    /// Adds what `write` appends, which no write to the file will split.
    #[inline]
    pub fn add(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Result {
        let before = self.lines.len();
        write(&mut self.lines);
        if self.lines.len() > self.chunk { self.write_first(before) } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result {
        self.write_first(self.lines.len())
    }

    fn write_first(&mut self, bytes: usize) -> Result {
        stderr::in_order(|| self.file.write_all(&self.lines[..bytes])).map_err(failed)?;
        self.lines.drain(..bytes);
        Ok(())
    }
}

//! The shell's lines, read on a thread of their own.

use std::{
    io::{self, BufRead, Read},
    thread,
};

use tokio::sync::mpsc;

use crate::failure::{Failure, Result};

/// Room for the largest value, however it is spaced or escaped.
const MAX_LINE_BYTES: u64 = 8 << 20;

/// Each line of standard input, trimmed, or why it cannot be used.
pub(super) fn lines() -> mpsc::Receiver<Result<String>> {
    let (sender, lines) = mpsc::channel(4);
    thread::spawn(move || {
        let mut input = io::stdin().lock();
        while let Some(line) = next(&mut input).transpose() {
            let is_last = line.is_err();
            let unreadable =
                |error| Err(Failure::Other(format!("cannot read standard input: {error}")));
            if sender.blocking_send(line.unwrap_or_else(unreadable)).is_err() || is_last {
                return;
            }
        }
    });
    lines
}

fn next(input: &mut impl BufRead) -> io::Result<Option<Result<String>>> {
    let (mut line, bad) = (Vec::new(), |why| Failure::Invalid(format!("bad line: {why}")));
    let length = input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    if length as u64 == MAX_LINE_BYTES && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
        return Ok(Some(Err(bad("it is longer than 8 MiB"))));
    }
    let text = str::from_utf8(&line).map_err(|_| bad("it is not UTF-8"));
    Ok((length > 0).then(|| text.map(|text| text.trim_start_matches('\u{feff}').trim().to_owned())))
}

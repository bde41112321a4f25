//! The shell's lines: how they are read, and what they may say.

use std::{
    io::{self, BufRead, Read},
    thread,
};

use driftless::{Coherence, ItemName, ItemView, Value};
use driftless_overlay::model::{Pointer, invalid};
use tokio::sync::mpsc;

use crate::{
    failure::{Failure, Result},
    value::{self, split_item},
};

pub(super) const FORMS: &str = "get ITEM, put ITEM VALUE, patch ITEM POINTER VALUE, del ITEM, \
                                coherence MODEL, begin, commit or abort";

/// Room for the largest value, however it is spaced or escaped.
const MAX_LINE_BYTES: u64 = 8 << 20;

pub(super) enum Line {
    Get(ItemView),
    Put(ItemName, Value),
    Patch(ItemName, Pointer, Value),
    Del(ItemName),
    Coherence(Box<Coherence>),
    Begin,
    Commit,
    Abort,
}

impl Line {
    pub fn parse(line: &str) -> Result<Self> {
        let why = || format!("expected {FORMS}; an item with a space goes in double quotes");
        Self::recognize(line)?.ok_or_else(|| invalid("line", line, why()).into())
    }

    fn recognize(line: &str) -> Result<Option<Self>> {
        let space = char::is_whitespace;
        let (word, rest) = line.split_once(space).map_or((line, ""), |(a, b)| (a, b.trim_start()));
        Ok(match (word, rest.is_empty()) {
            ("begin", true) => Some(Self::Begin),
            ("commit", true) => Some(Self::Commit),
            ("abort", true) => Some(Self::Abort),
            ("coherence", false) => Some(Self::Coherence(Box::new(rest.parse()?))),
            ("get", false) => {
                let (view, more) = split_item(rest, space)?;
                more.is_none().then_some(Self::Get(view))
            }
            ("del", false) => {
                let (item, more) = split_item(rest, space)?;
                more.is_none().then_some(Self::Del(item))
            }
            ("put", false) => {
                let (item, Some(text)) = split_item(rest, space)? else { return Ok(None) };
                Some(Self::Put(item, value::parse(text.trim_start())?))
            }
            ("patch", false) => {
                let (item, Some(rest)) = split_item(rest, space)? else { return Ok(None) };
                let (pointer, text) = split_item(rest.trim_start(), space)?;
                let value = text.map(|text| value::parse(text.trim_start())).transpose()?;
                value.map(|value| Self::Patch(item, pointer, value))
            }
            _ => None,
        })
    }
}

/// Each line of standard input, trimmed, or why it cannot be used. A thread of its own reads them.
pub(super) fn read_all() -> mpsc::Receiver<Result<String>> {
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

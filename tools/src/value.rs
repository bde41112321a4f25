//! Values as commands are given them: in an argument, on standard input, or in a feed.

use std::{
    io::{self, Read},
    str::FromStr,
};

use driftless::{ParseError, Value};
use driftless_feeds::FeedValue;
use driftless_overlay::{
    limits::MAX_VALUE_BYTES,
    model::{check_size, invalid},
};
use serde::de::IgnoredAny;

use crate::failure::{Failure, Result};

/// The limit is on compact JSON, so indented input may be longer.
const MAX_INPUT_BYTES: usize = 16 * MAX_VALUE_BYTES;

/// The value that `argument` stands for. `-` stands for all of standard input, since the system
/// limits an argument to much less than a value may be.
pub(crate) fn read(argument: &str) -> Result<Value> {
    match argument {
        "-" => parse(&standard_input()?),
        // A mistyped flag must not be written.
        _ if argument.starts_with("--") => {
            let why = "it looks like a flag; to write it as text, quote it as JSON";
            Err(invalid("value", argument, why).into())
        }
        _ => parse(argument),
    }
}

/// The value that `text` stands for: JSON where it parses as JSON, and text otherwise.
pub(crate) fn parse(text: &str) -> Result<Value> {
    let is_json = serde_json::from_str::<IgnoredAny>(text).is_ok();
    let value = if is_json { text.parse()? } else { text.into() };
    check_size(&value)?;
    Ok(value)
}

pub(crate) fn from_feed(value: FeedValue) -> Result<Value, ParseError> {
    match value {
        FeedValue::Int(int) => Ok(int.into()),
        FeedValue::Float(float) => Ok(float.into()),
        FeedValue::Json(json) => json.parse(),
    }
}

/// Splits an item from what follows it, at the first `separator`. A name that holds one is written
/// as a JSON string.
pub(crate) fn split_item<T: FromStr<Err = ParseError>>(
    text: &str,
    separator: fn(char) -> bool,
) -> Result<(T, Option<&str>)> {
    let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
    if text.starts_with('"')
        && let Some(Ok(name)) = strings.next()
        && let rest = &text[strings.byte_offset()..]
        && (rest.is_empty() || rest.starts_with(separator))
    {
        return Ok((name.parse()?, rest.strip_prefix(separator)));
    }
    let (name, rest) =
        text.split_once(separator).map_or((text, None), |(name, rest)| (name, Some(rest)));
    Ok((name.parse()?, rest))
}

/// Standard input, less the line ending that most programs put last.
fn standard_input() -> Result<String> {
    let mut bytes = Vec::new();
    let read = io::stdin().take(MAX_INPUT_BYTES as u64 + 1).read_to_end(&mut bytes);
    read.map_err(|error| Failure::Other(format!("cannot read standard input: {error}")))?;
    let bad = |why| Failure::Invalid(format!("bad value on standard input: {why}"));
    if bytes.len() > MAX_INPUT_BYTES {
        return Err(bad("it is past the limit of 1 MiB"));
    }
    // The usual cause is a command that failed earlier in the pipeline.
    if bytes.is_empty() {
        return Err(bad("there is none; for empty text, write \"\""));
    }
    let text = str::from_utf8(&bytes).map_err(|_| bad("it is not UTF-8"))?;
    Ok(text.strip_suffix("\r\n").or(text.strip_suffix('\n')).unwrap_or(text).to_owned())
}

//! Finds where each JSON record begins and ends, without holding more than one.
//!
//! This only matches brackets and quotes. Each record is validated when it is split.

use super::{Frame, json, line_end};

/// How records are laid out in a JSON feed, and how far into that the scan is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum JsonFrames {
    /// A record a line, so that a broken one spoils no other.
    Lines,
    /// Objects one after another, each over any number of lines.
    Objects,
    /// The elements of an array.
    Array { inside: bool },
    /// The elements of the array that an enclosing object holds under `key`.
    Wrapped { key: String, depth: usize, inside: bool },
}

impl JsonFrames {
    pub fn frame(&mut self, text: &str, start: usize, ended: bool) -> Frame {
        let bytes = text.as_bytes();
        match (&mut *self, bytes[start]) {
            (_, b' ' | b'\t' | b',') => Frame::Gap(start + 1),
            _ if text[start..].starts_with('\u{feff}') => Frame::Gap(start + 3),
            (Self::Lines, _) => match line_end(&bytes[start..]) {
                Some(length) => Frame::Record(start..start + length),
                None if ended => Frame::Record(start..bytes.len()),
                None => Frame::Partial,
            },
            (Self::Array { inside: inside @ false }, b'[') => {
                *inside = true;
                Frame::Gap(start + 1)
            }
            (
                Self::Array { inside: inside @ true } | Self::Wrapped { inside: inside @ true, .. },
                b']',
            ) => {
                *inside = false;
                Frame::Gap(start + 1)
            }
            (Self::Wrapped { key, depth, inside: inside @ false }, byte) => {
                let end = match byte {
                    b'"' => match member(text, start) {
                        Some((name, value))
                            if *depth == 1 && name == key && bytes[value] == b'[' =>
                        {
                            *inside = true;
                            value + 1
                        }
                        Some((_, value)) => value,
                        None => return cut_short(ended),
                    },
                    b'{' | b'[' => {
                        *depth += 1;
                        start + 1
                    }
                    b'}' | b']' if *depth > 0 => {
                        *depth -= 1;
                        start + 1
                    }
                    _ if *depth > 0 && byte.is_ascii() => start + 1,
                    _ => return Frame::Broken("this is not JSON"),
                };
                Frame::Gap(end)
            }
            (_, b'{' | b'[') => match value_end(bytes, start) {
                Some(end) => Frame::Record(start..end),
                None => cut_short(ended),
            },
            _ => Frame::Broken("a JSON object or array should begin here"),
        }
    }

    /// Whether a bracket around the records is yet to be closed.
    pub fn is_open(&self) -> bool {
        matches!(self, Self::Array { inside: true } | Self::Wrapped { depth: 1.., .. })
    }

    /// Tells the layout from the start of `text`, or `None` if more of it is needed. An object
    /// with a key for which `marks_a_row` holds is a record, whatever arrays it has.
    pub fn detect(text: &str, complete: bool, marks_a_row: impl Fn(&str) -> bool) -> Option<Self> {
        let text = text.trim_start();
        let end = value_end(text.as_bytes(), 0);
        let first = &text[..end.unwrap_or(text.len())];
        if let Some(elements) = text.strip_prefix('[') {
            return match elements.trim_start().bytes().next() {
                Some(b'{' | b'[' | b']') => Some(Self::Array { inside: false }),
                None if !complete => None,
                _ => Some(Self::Lines),
            };
        }
        let members = members(first);
        let holds_records = |value: &str| {
            value.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']))
        };
        let wrapped = members.iter().find(|(_, value)| holds_records(value));
        // A first line that stops after a value is a broken record, not the start of a long one.
        let first_line = line_end(first.as_bytes()).map(|end| first[..end].trim_end());
        let spans_lines = first_line.is_some_and(|line| line.ends_with(['{', '[', ',']));
        match wrapped {
            _ if end.is_none() && !complete && first_line.is_none() => None,
            Some(&(key, _)) if !members.iter().any(|(key, _)| marks_a_row(key)) => {
                Some(Self::Wrapped { key: key.into(), depth: 0, inside: false })
            }
            _ if end.is_none() && !complete && spans_lines => None,
            _ if spans_lines => Some(Self::Objects),
            _ => Some(Self::Lines),
        }
    }
}

fn cut_short(ended: bool) -> Frame {
    if ended { Frame::Broken("the JSON ends before its last bracket") } else { Frame::Partial }
}

/// The keys of an object that may be cut short, each with the text from its value on.
fn members(object: &str) -> Vec<(&str, &str)> {
    let mut found = Vec::new();
    let mut at = 0;
    while let Some(quote) = object[at..].find('"')
        && let Some((key, value)) = member(object, at + quote)
    {
        found.push((key, &object[value..]));
        at = match object.as_bytes()[value] {
            b'{' | b'[' | b'"' => value_end(object.as_bytes(), value).unwrap_or(object.len()),
            _ => value,
        };
    }
    found
}

/// The string that opens at `start`, and where the next token begins, past any colon.
fn member(text: &str, start: usize) -> Option<(&str, usize)> {
    let end = json::string_end(text.as_bytes(), start)?;
    let gap = text[end..].find(|c: char| c != ':' && !c.is_ascii_whitespace())?;
    Some((&text[start + 1..end - 1], end + gap))
}

/// The offset just past the object, array or string that opens at `at`.
fn value_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    let mut depth = 0_isize;
    loop {
        match *bytes.get(at)? {
            b'"' => at = json::string_end(bytes, at)? - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
        if depth <= 0 {
            return Some(at);
        }
    }
}

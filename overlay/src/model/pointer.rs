//! Pointers: JSON Pointers (RFC 6901) whose steps into arrays may be half-open slices.

use std::{fmt, ops::Range, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    ParseError, Value, invalid,
    part::{Part, Shape, find},
    serde_as_text,
};
use crate::limits::MAX_POINTER_BYTES;

/// A place in a value, such as `/bids/0/price` or `/rows/100:200`. The empty one is all of it.
///
/// The steps after a slice apply to each of its elements, and leave out those that lack them.
/// In a key, `~0` stands for `~`, `~1` for `/`, and `~:` for a colon that makes no slice.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pointer {
    text: Arc<str>,
    pub(super) steps: Arc<[Step]>,
}

/// What a step means depends on whether it meets a record or an array.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Step {
    pub key: Arc<str>,
    pub in_array: InArray,
}

/// What a step selects in an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum InArray {
    Index(usize),
    Slice(usize, Option<usize>),
    /// `-`: the place after the last element.
    End,
    Nothing,
}

/// Why a value has nothing at a pointer, or cannot be patched there.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PatchError {
    /// Whether the value has the right shape, and only lacks a field or an element.
    pub is_absent: bool,
    why: String,
}

impl PatchError {
    pub(super) fn new(why: impl Into<String>) -> Self {
        Self { is_absent: false, why: why.into() }
    }

    /// Why `step` finds nothing in `part`.
    pub(super) fn at(part: &Part, step: &Step) -> Self {
        let key = &step.key;
        let (is_absent, why) = match (part.shape(), step.in_array) {
            (Shape::Record(_), _) => (true, format!("there is no field {key:?}")),
            (Shape::Array(_), InArray::Nothing) => {
                (false, format!("{key:?} meets an array, and is neither an index nor a slice"))
            }
            (Shape::Array(all), _) => {
                (true, format!("{key:?} is past the end of an array of {}", all.len()))
            }
            _ => (false, format!("{key:?} meets a value that is neither a record nor an array")),
        };
        Self { is_absent, why }
    }

    /// The error to show a caller who gave `pointer`.
    pub fn explain(self, pointer: &Pointer) -> ParseError {
        invalid("pointer", &pointer.text, self.why)
    }
}

impl Pointer {
    /// Whether it points to all of a value.
    pub fn is_whole(&self) -> bool {
        self.steps.is_empty()
    }

    /// Whether some value could have a part that both reach.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.steps.iter().zip(&*other.steps).all(|(a, b)| {
            let spans = a.in_array.span().zip(b.in_array.span());
            a.key == b.key || spans.is_some_and(|(a, b)| a.start.max(b.start) < a.end.min(b.end))
        })
    }

    /// What `value` has here. A slice is cut to the length of its array.
    pub fn of(&self, value: &Value) -> Result<Value, PatchError> {
        if self.is_whole() {
            return Ok(value.clone());
        }
        let root = value.part();
        descend(&root, &self.steps)
            .map(Value::from_part)
            .map_err(|(at, step)| PatchError::at(at, step))
    }
}

fn descend<'a>(part: &'a Part, steps: &'a [Step]) -> Result<Part, (&'a Part, &'a Step)> {
    let Some((step, rest)) = steps.split_first() else { return Ok(part.clone()) };
    let member = match (part.shape(), step.in_array) {
        (Shape::Record(fields), _) => find(fields, &step.key).ok().map(|index| &fields[index].1),
        (Shape::Array(elements), InArray::Index(index)) => elements.get(index),
        (Shape::Array(elements), InArray::Slice(start, end)) => {
            let slice = elements[clamp(start, end, elements.len())].iter();
            return Ok(Part::array(slice.filter_map(|it| descend(it, rest).ok()).collect()));
        }
        _ => None,
    };
    descend(member.ok_or((part, step))?, rest)
}

pub(super) fn clamp(start: usize, end: Option<usize>, len: usize) -> Range<usize> {
    start.min(len)..end.unwrap_or(len).min(len)
}

impl InArray {
    fn span(self) -> Option<Range<usize>> {
        match self {
            Self::Index(index) => Some(index..index.saturating_add(1)),
            Self::Slice(start, end) => Some(start..end.unwrap_or(usize::MAX)),
            Self::End | Self::Nothing => None,
        }
    }
}

impl Step {
    fn parse(text: &str) -> Result<Self, String> {
        let mut pieces = text.split('~');
        let mut key = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            key.push(match piece.bytes().next() {
                Some(b'0') => '~',
                Some(b'1') => '/',
                Some(b':') => ':',
                _ => return Err("`~` must be followed by 0 (for `~`), 1 (for `/`) or `:`".into()),
            });
            key.push_str(&piece[1..]);
        }
        let is_numeric = text.bytes().all(|byte| byte.is_ascii_digit() || b":-".contains(&byte));
        let in_array = match text.split_once(':') {
            _ if !is_numeric => InArray::Nothing,
            Some((start, end)) => slice(start, end)
                .map_err(|why| format!("the slice {text} {why} (in a key, write `:` as `~:`)"))?,
            None if text == "-" => InArray::End,
            None if text.len() > 1 && text.starts_with('0') => InArray::Nothing,
            None => text.parse().map_or(InArray::Nothing, InArray::Index),
        };
        Ok(Self { key: key.into(), in_array })
    }
}

fn slice(start: &str, end: &str) -> Result<InArray, &'static str> {
    let bound = |text: &str| {
        let bound = (!text.is_empty()).then(|| text.parse::<u32>().map(|bound| bound as usize));
        bound.transpose().map_err(|_| "is not START:END, each empty or from 0 to 4294967295")
    };
    match (bound(start)?.unwrap_or(0), bound(end)?) {
        (start, Some(end)) if end < start => Err("ends before it starts"),
        (start, end) => Ok(InArray::Slice(start, end)),
    }
}

impl FromStr for Pointer {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let steps = if text.len() > MAX_POINTER_BYTES {
            Err(format!("it is longer than {MAX_POINTER_BYTES} bytes"))
        } else if text.chars().any(char::is_control) {
            Err("it holds a control character".into())
        } else if !text.is_empty() && !text.starts_with('/') {
            Err("it must start with `/`, as in /rows/100:200".into())
        } else {
            text.split('/').skip(1).map(Step::parse).collect()
        };
        Ok(Self { text: text.into(), steps: steps.map_err(|why| invalid("pointer", text, why))? })
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

serde_as_text!(Pointer);

#[cfg(test)]
mod tests {
    use super::*;

    const VALUE: &str = r#"{"":0,"09:30":1,"12:10":2,"a/b~":3,"price":1.50,
        "rows":[[1,2,3],[4,5,6],[7]]}"#;

    fn at(pointer: &str) -> Result<String, PatchError> {
        pointer.parse::<Pointer>().unwrap().of(&VALUE.parse().unwrap()).map(|it| it.to_string())
    }

    #[test]
    fn a_pointer_finds_fields_elements_and_slices() {
        for (pointer, found) in [
            ("/", "0"),
            ("/09:30", "1"),
            ("/12~:10", "2"),
            ("/a~1b~0", "3"),
            ("/price", "1.5"),
            ("/rows/1/2", "6"),
            ("/rows/1:2", "[[4,5,6]]"),
            ("/rows/2:", "[[7]]"),
            ("/rows/:2/1:99", "[[2,3],[5,6]]"),
            ("/rows/:/1", "[2,5]"),
            ("/rows/7:9", "[]"),
        ] {
            assert_eq!(at(pointer).as_deref(), Ok(found), "{pointer}");
        }
    }

    #[test]
    fn what_is_absent_is_told_from_what_has_another_shape() {
        for (pointer, is_absent) in
            [("/x", true), ("/rows/3", true), ("/rows/x:y", false), ("/price/0", false)]
        {
            assert_eq!(at(pointer).unwrap_err().is_absent, is_absent, "{pointer}");
        }
    }

    #[test]
    fn a_bad_pointer_is_refused_with_its_cause() {
        for (text, cause) in [
            ("rows", "start with `/`"),
            ("/a~2", "`~` must be"),
            ("/a~", "`~` must be"),
            ("/rows/200:100", "ends before it starts"),
            ("/rows/-1:5", "START:END"),
            ("/rows/1:2:3", "START:END"),
            ("/a\n", "control"),
            (&"/a".repeat(251), "500 bytes"),
        ] {
            let message = text.parse::<Pointer>().unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}

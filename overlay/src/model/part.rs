//! A value as a tree, for whatever looks inside one.
//!
//! A tree never changes. An edit makes new nodes along its path and shares all the others, and each
//! node knows its size and digest, so the work on a change does not grow with what it leaves alone.

use std::{collections::BTreeMap, fmt::Write as _, sync::Arc};

use serde::de::Error as _;
use serde_json::value::RawValue;

use super::links::LINK;
use crate::limits::MAX_VALUE_DEPTH;

/// A value, or any member of one.
#[derive(Clone, Debug)]
pub(super) enum Part {
    /// A number as it was typed: its digits, and how many of them follow the point.
    Decimal(i64, u8),
    Node(Arc<Node>),
}

pub(super) type Field = (Arc<str>, Part);

#[derive(Debug)]
pub(super) struct Node {
    members: Members,
    summary: Summary,
}

#[derive(Debug, PartialEq)]
enum Members {
    Atom(Box<str>),
    Array(Box<[Part]>),
    Record(Box<[Field]>),
}

/// What a part is.
#[derive(Clone, Copy)]
pub(super) enum Shape<'a> {
    Decimal,
    /// Any other leaf, as JSON.
    Atom(&'a str),
    Array(&'a [Part]),
    /// In order of key, each key once.
    Record(&'a [Field]),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Summary {
    /// The same on every machine for the same JSON. It tells accidents apart, and resists no attack.
    pub digest: u64,
    /// The length as compact JSON.
    pub bytes: u32,
    /// An empty array or record counts as one.
    pub leaves: u32,
    pub depth: u16,
    pub has_links: bool,
}

impl Summary {
    fn leaf(digest: u64, bytes: usize) -> Self {
        let bytes = bytes.try_into().unwrap_or(u32::MAX);
        Self { digest, bytes, leaves: 1, depth: 0, has_links: false }
    }

    fn of_members(bracket: u8, members: impl Iterator<Item = Self>) -> Self {
        let empty = Self { leaves: 0, depth: 1, ..Self::leaf(mix(0, bracket.into()), 1) };
        let all = members.fold(empty, |all, member| Self {
            digest: mix(all.digest, member.digest),
            bytes: all.bytes.saturating_add(member.bytes).saturating_add(1),
            leaves: all.leaves.saturating_add(member.leaves),
            depth: all.depth.max(member.depth.saturating_add(1)),
            has_links: all.has_links || member.has_links,
        });
        Self { bytes: all.bytes.max(2), leaves: all.leaves.max(1), ..all }
    }
}

/// Adds a word to a digest. For a given digest no two words give the same result.
pub(super) fn mix(digest: u64, word: u64) -> u64 {
    let spread = |bits: u64| (bits ^ (bits >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    spread(spread(digest.rotate_left(23).wrapping_add(word) ^ 0x2545_f491_4f6c_dd1d))
}

fn digest_of(text: &str) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().fold(0, |word, byte| word << 8 | u64::from(*byte));
    text.as_bytes().chunks(8).map(word).fold(mix(1, text.len() as u64), mix)
}

impl Part {
    fn node(members: Members, summary: Summary) -> Self {
        Self::Node(Arc::new(Node { members, summary }))
    }

    /// A leaf from its compact JSON.
    pub fn leaf(json: &str) -> Self {
        Self::decimal(json).unwrap_or_else(|| {
            Self::node(Members::Atom(json.into()), Summary::leaf(digest_of(json), json.len()))
        })
    }

    fn decimal(json: &str) -> Option<Self> {
        let unsigned = json.strip_prefix('-').unwrap_or(json);
        let (mut digits, mut scale) = (0_i64, 0);
        for (index, byte) in unsigned.bytes().enumerate() {
            match byte {
                b'.' => scale = u8::try_from(unsigned.len() - index - 1).ok()?,
                b'0'..=b'9' => {
                    digits = digits.checked_mul(10)?.checked_add((byte - b'0').into())?
                }
                _ => return None,
            }
        }
        match json.starts_with('-') {
            true => (digits != 0).then_some(Self::Decimal(-digits, scale)),
            false => Some(Self::Decimal(digits, scale)),
        }
    }

    pub fn array(elements: Vec<Self>) -> Self {
        let summary = Summary::of_members(b'[', elements.iter().map(Self::summary));
        Self::node(Members::Array(elements.into()), summary)
    }

    /// A record of fields that are in order of key.
    pub fn record(fields: Vec<Field>) -> Self {
        let keyed = fields.iter().map(|(key, field)| {
            let summary = field.summary();
            Summary {
                digest: mix(digest_of(key), summary.digest),
                bytes: summary.bytes.saturating_add(quoted_len(key) as u32 + 1),
                has_links: summary.has_links || **key == *LINK,
                ..summary
            }
        });
        let summary = Summary::of_members(b'{', keyed);
        Self::node(Members::Record(fields.into()), summary)
    }

    pub fn parse(json: &str) -> serde_json::Result<Self> {
        Self::from_raw(serde_json::from_str(json)?, 0)
    }

    /// Numbers are taken as text, so that none loses a digit.
    pub fn from_raw(raw: &RawValue, depth: usize) -> serde_json::Result<Self> {
        let json = raw.get();
        let member = |raw| Self::from_raw(raw, depth + 1);
        Ok(match json.as_bytes()[0] {
            b'[' | b'{' if depth == MAX_VALUE_DEPTH => {
                return Err(serde_json::Error::custom(format!("it nests over {depth} deep")));
            }
            b'[' => {
                let elements: Vec<&RawValue> = serde_json::from_str(json)?;
                Self::array(elements.into_iter().map(member).collect::<Result<_, _>>()?)
            }
            b'{' => {
                let fields: BTreeMap<Arc<str>, &RawValue> = serde_json::from_str(json)?;
                let fields = fields.into_iter().map(|(key, raw)| Ok((key, member(raw)?)));
                Self::record(fields.collect::<serde_json::Result<_>>()?)
            }
            b'"' if json.contains('\\') => {
                Self::leaf(&quote(&serde_json::from_str::<String>(json)?))
            }
            _ => Self::leaf(json),
        })
    }

    /// The same arrays and records around other leaves, which are made in order.
    pub fn map_leaves(&self, map: &mut impl FnMut(&Self) -> Self) -> Self {
        match self.shape() {
            Shape::Decimal | Shape::Atom(_) => map(self),
            Shape::Array(all) => Self::array(all.iter().map(|it| it.map_leaves(map)).collect()),
            Shape::Record(all) => Self::record(
                all.iter().map(|(key, it)| (Arc::clone(key), it.map_leaves(map))).collect(),
            ),
        }
    }

    #[inline]
    pub fn shape(&self) -> Shape<'_> {
        let Self::Node(node) = self else { return Shape::Decimal };
        match &node.members {
            Members::Atom(json) => Shape::Atom(json),
            Members::Array(elements) => Shape::Array(elements),
            Members::Record(fields) => Shape::Record(fields),
        }
    }

    #[inline]
    pub fn summary(&self) -> Summary {
        match *self {
            Self::Node(ref node) => node.summary,
            Self::Decimal(digits, scale) => {
                let bytes = decimal_len(digits, scale);
                Summary::leaf(mix(u64::from(scale) << 32 | 2, digits as u64), bytes)
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.summary().bytes as usize
    }

    pub fn json(&self) -> String {
        let mut json = String::with_capacity(self.bytes());
        self.write(&mut json);
        json
    }

    pub fn write(&self, out: &mut String) {
        let node = match *self {
            Self::Node(ref node) => node,
            Self::Decimal(digits, scale) => return write_decimal(digits, scale.into(), out),
        };
        match &node.members {
            Members::Atom(json) => out.push_str(json),
            Members::Array(elements) => {
                out.push('[');
                for (index, element) in elements.iter().enumerate() {
                    out.extend((index > 0).then_some(','));
                    element.write(out);
                }
                out.push(']');
            }
            Members::Record(fields) => {
                out.push('{');
                for (index, (key, field)) in fields.iter().enumerate() {
                    out.extend((index > 0).then_some(','));
                    out.extend([&quote(key), ":"]);
                    field.write(out);
                }
                out.push('}');
            }
        }
    }
}

/// Equal parts have the same JSON.
impl PartialEq for Part {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Decimal(a, a_scale), Self::Decimal(b, b_scale)) => (a, a_scale) == (b, b_scale),
            (Self::Node(a), Self::Node(b)) => Arc::ptr_eq(a, b) || a.equals(b),
            _ => false,
        }
    }
}

impl Node {
    fn equals(&self, other: &Self) -> bool {
        self.summary.digest == other.summary.digest && self.members == other.members
    }
}

/// Where `key` is among the fields of a record, or where it would go.
pub(super) fn find(fields: &[Field], key: &str) -> Result<usize, usize> {
    fields.binary_search_by(|(known, _)| (**known).cmp(key))
}

/// Each key of either record, in order, with its field in both.
pub(super) fn pair<'a>(
    mut old: &'a [Field],
    mut new: &'a [Field],
) -> impl Iterator<Item = (&'a str, Option<&'a Part>, Option<&'a Part>)> {
    std::iter::from_fn(move || {
        let key = old.first().into_iter().chain(new.first()).map(|(key, _)| &**key).min()?;
        let take = |fields: &mut &'a [Field]| {
            let ((_, field), rest) = fields.split_first().filter(|((it, _), _)| **it == *key)?;
            *fields = rest;
            Some(field)
        };
        Some((key, take(&mut old), take(&mut new)))
    })
}

/// The length of a decimal's JSON.
#[inline]
pub(super) fn decimal_len(digits: i64, scale: u8) -> usize {
    let count = digits.unsigned_abs().checked_ilog10().unwrap_or(0).max(scale.into());
    count as usize + 1 + usize::from(digits < 0) + usize::from(scale > 0)
}

fn write_decimal(digits: i64, scale: usize, out: &mut String) {
    out.extend((digits < 0).then_some('-'));
    write!(out, "{:01$}", digits.unsigned_abs(), scale + 1).expect("a string takes any text");
    if scale > 0 {
        out.insert(out.len() - scale, '.');
    }
}

pub(super) fn quote(text: &str) -> String {
    serde_json::to_string(text).expect("any text can be quoted")
}

fn quoted_len(text: &str) -> usize {
    let is_plain = text.bytes().all(|byte| byte >= b' ' && byte != b'"' && byte != b'\\');
    if is_plain { text.len() + 2 } else { quote(text).len() }
}

//! Conditional requests (RFC 9110, section 13), where an item's entity tag is its version.
//!
//! A condition is either evaluated or refused. Only a cache's validator on a read may be passed over,
//! since a full answer to that is always right.

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, HeaderName, Method, header, request::Parts},
};
use driftless_overlay::model::invalid;

use super::problem::Problem;
use crate::{ItemName, ParseError, Version};

pub(super) fn etag(version: Version) -> [(HeaderName, String); 1] {
    [(header::ETAG, format!("\"{version}\""))]
}

/// Refuses the headers that would narrow a request, and that its handler does not look at.
pub(super) fn refuse_unused(
    headers: &HeaderMap,
    method: &Method,
    compares_versions: bool,
) -> Result<(), ParseError> {
    const NO_VERSION: &str = "GET, PUT and DELETE of an item take it, and a transaction has \"if\"";
    const NO_DATE: &str = "compare an item's version with If-Match";
    const NO_RANGE: &str = "write a part of an item with PATCH";

    let is_write = !method.is_safe();
    // A browser sends the tag of whatever it last got from an address, even from another server.
    let may_match =
        Tags::of(headers, header::IF_NONE_MATCH).is_some_and(|it| it.is_any || !it.ours.is_empty());
    for (name, is_refused, advice) in [
        (header::IF_MATCH, !compares_versions, NO_VERSION),
        (header::IF_NONE_MATCH, !compares_versions && (is_write || may_match), NO_VERSION),
        // Section 13.1.4: `If-Match` takes its place.
        (header::IF_UNMODIFIED_SINCE, !headers.contains_key(header::IF_MATCH), NO_DATE),
        (header::IF_MODIFIED_SINCE, is_write, NO_DATE),
        (header::IF_RANGE, is_write, NO_RANGE),
        (header::RANGE, is_write, NO_RANGE),
        (header::CONTENT_RANGE, is_write, NO_RANGE),
    ] {
        if is_refused && headers.contains_key(&name) {
            let why = format!("this request would ignore the condition; {advice}");
            return Err(invalid("header", name.as_str(), why));
        }
    }
    Ok(())
}

/// The value of `If-Match` or `If-None-Match`.
#[derive(Default)]
struct Tags {
    is_any: bool,
    /// Other tags are left out, since they match nothing.
    ours: Vec<Version>,
    /// A part of it that is no entity tag at all.
    malformed: Option<String>,
}

impl Tags {
    fn of(headers: &HeaderMap, name: HeaderName) -> Option<Self> {
        let lines = headers.get_all(name).iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
        let lines: Vec<_> = lines.collect();
        (!lines.is_empty()).then(|| Self::parse(&lines.join(",")))
    }

    /// A version's quotes may be left out, which spares a shell's user a layer of them.
    fn parse(list: &str) -> Self {
        if list == "*" {
            return Self { is_any: true, ..Self::default() };
        }
        let mut is_quoted = false;
        let elements = list.split(|character| {
            is_quoted ^= character == '"';
            character == ',' && !is_quoted
        });
        let elements: Vec<_> = elements.map(str::trim).filter(|it| !it.is_empty()).collect();
        let mut tags = Self { malformed: elements.is_empty().then(String::new), ..Self::default() };
        for element in elements {
            // A proxy that compresses makes a tag weak, and it still names a version.
            let tag = element.strip_prefix("W/").unwrap_or(element);
            let quoted = tag.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
            let quoted = quoted.filter(|opaque| !opaque.contains('"'));
            let opaque = quoted.unwrap_or(tag);
            // Section 8.8.3.2: tags are compared as text, so "07" is not version 7.
            match opaque.parse::<u64>().ok().filter(|number| number.to_string() == opaque) {
                Some(it) => tags.ours.push(it.into()),
                None if quoted.is_some() => {}
                None => tags.malformed = Some(element.to_owned()),
            }
        }
        tags
    }

    /// Version 0 stands for an item that is absent, as it does in a transaction.
    fn matches(&self, version: Version) -> bool {
        (self.is_any && version.get() > 0) || self.ours.contains(&version)
    }
}

/// `If-Match` and `If-None-Match`.
pub(super) struct Conditions {
    if_match: Option<Tags>,
    if_none_match: Option<Tags>,
}

impl Conditions {
    pub fn is_empty(&self) -> bool {
        self.if_match.is_none() && self.if_none_match.is_none()
    }

    /// Whether `If-None-Match` names this version.
    pub fn is_known(&self, version: Version) -> bool {
        self.if_none_match.as_ref().is_some_and(|tags| tags.matches(version))
    }

    pub fn check_read(&self, item: &ItemName, version: Version) -> Result<(), Problem> {
        match &self.if_match {
            Some(tags) if tags.matches(version) => Ok(()),
            Some(_) => Err(failed(item, version)),
            None => Ok(()),
        }
    }

    pub fn check_write(&self, item: &ItemName, version: Version) -> Result<(), Problem> {
        if self.is_known(version) {
            Err(failed(item, version))
        } else {
            self.check_read(item, version)
        }
    }
}

fn failed(item: &ItemName, version: Version) -> Problem {
    Problem::conflict(match version.get() {
        0 => format!("conflict: there is no item {item:?}"),
        _ => format!("conflict: {item:?} is at version {version}"),
    })
}

impl<S: Sync> FromRequestParts<S> for Conditions {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let if_match = Tags::of(&parts.headers, header::IF_MATCH);
        let if_none_match = Tags::of(&parts.headers, header::IF_NONE_MATCH);
        // A slip in `If-None-Match` would let a write through that was meant to be stopped.
        let strict =
            if_match.iter().chain(if_none_match.iter().filter(|_| !parts.method.is_safe()));
        if let Some(text) = strict.filter_map(|tags| tags.malformed.as_ref()).next() {
            return Err(
                invalid("entity tag", text, "expected a version such as \"3\", or *").into()
            );
        }
        Ok(Self { if_match, if_none_match })
    }
}

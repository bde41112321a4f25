//! `If-Match` and `If-None-Match`, where an item's entity tag is its version.

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, HeaderName, header, request::Parts},
};
use driftless_overlay::model::invalid;

use super::problem::Problem;
use crate::{ItemName, ParseError, Version};

pub(super) fn etag(version: Version) -> [(HeaderName, String); 1] {
    [(header::ETAG, format!("\"{version}\""))]
}

enum Tags {
    Any,
    Versions(Vec<Version>),
}

impl Tags {
    /// Quotes may be left out, which spares a shell's user a layer of them.
    fn parse(headers: &HeaderMap, name: HeaderName) -> Result<Option<Self>, ParseError> {
        let lines = headers.get_all(&name).iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
        let lines: Vec<_> = lines.collect();
        let text = lines.join(",");
        // A proxy that compresses makes a tag weak, and it still names a version.
        let version =
            |tag: &str| tag.trim().trim_start_matches("W/").trim_matches('"').parse().ok();
        if lines.is_empty() || text == "*" {
            return Ok(lines.first().map(|_| Self::Any));
        }
        let versions = text.split(',').map(|tag| version(tag).map(|it: u64| Version::from(it)));
        match versions.collect() {
            Some(versions) => Ok(Some(Self::Versions(versions))),
            None => Err(invalid("entity tag", &text, "expected a version such as \"3\", or *")),
        }
    }

    /// Version 0 stands for an item that is absent, as it does in a transaction.
    fn include(&self, version: Version) -> bool {
        match self {
            Self::Any => version.get() > 0,
            Self::Versions(versions) => versions.contains(&version),
        }
    }
}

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
        self.if_none_match.as_ref().is_some_and(|tags| tags.include(version))
    }

    pub fn check_read(&self, item: &ItemName, version: Version) -> Result<(), Problem> {
        let holds = self.if_match.as_ref().is_none_or(|tags| tags.include(version));
        if holds { Ok(()) } else { Err(failed(item, version)) }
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
        Ok(Self {
            if_match: Tags::parse(&parts.headers, header::IF_MATCH)?,
            if_none_match: Tags::parse(&parts.headers, header::IF_NONE_MATCH)?,
        })
    }
}

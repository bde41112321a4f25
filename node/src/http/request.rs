//! The parts of a request, each refused with a [`Problem`] that names what is wrong with it.

use std::{str::FromStr, sync::Arc};

use axum::{
    body::HttpBody,
    extract::{FromRequest, FromRequestParts, Query, Request},
    http::{HeaderMap, HeaderName, StatusCode, Uri, header, request::Parts},
};
use driftless_overlay::model::{check_size, invalid};
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use super::{Shared, problem::Problem, routes::ITEM_PREFIX};
use crate::{ItemName, ParseError, Value, Version, limits};

/// What a path names after `/v1/items/`.
pub(super) struct Named<T>(pub T);

impl<S: Sync, T: FromStr<Err = ParseError>> FromRequestParts<S> for Named<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let text = parts.uri.path().strip_prefix(ITEM_PREFIX).unwrap_or_default();
        let name = percent_decode_str(text).decode_utf8();
        Ok(Self(name.map_err(|_| invalid("item name", text, "it is not UTF-8"))?.parse()?))
    }
}

/// A query. A parameter that is not known is refused, since it is most likely a misspelling.
pub(super) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn of(uri: &Uri, known: &[&str]) -> Result<Self, Problem> {
        let Query(pairs) = Query::<Vec<(String, String)>>::try_from_uri(uri)
            .map_err(|rejection| Problem::invalid(rejection.body_text()))?;
        match pairs.iter().find(|(name, _)| !known.contains(&name.as_str())) {
            Some((name, _)) => {
                Err(invalid("parameter", name, format!("expected {}", known.join(", "))).into())
            }
            None => Ok(Self(pairs)),
        }
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub fn one<'a>(&'a self, name: &'a str) -> Result<Option<&'a str>, ParseError> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(invalid("parameter", name, "it is given twice")),
        }
    }
}

/// A body, whatever its content type is said to be: `curl -d` calls everything a form.
pub(super) struct TextBody {
    pub text: String,
    /// Its share of the bytes that all bodies may take.
    _permit: OwnedSemaphorePermit,
}

impl TextBody {
    pub fn value(&self) -> Result<Value, Problem> {
        parse_value(&self.text)
    }
}

pub(super) fn parse_value(json: &str) -> Result<Value, Problem> {
    let value = json.parse().map_err(|error| {
        Problem::invalid(format!("{error}; a value is JSON, so text goes in double quotes"))
    })?;
    check_size(&value).map_err(Problem::too_large)?;
    Ok(value)
}

impl FromRequest<Arc<Shared>> for TextBody {
    type Rejection = Problem;

    async fn from_request(request: Request, shared: &Arc<Shared>) -> Result<Self, Problem> {
        timeout(limits::HTTP_BODY_WITHIN, read(request, shared)).await.unwrap_or_else(|_| {
            let late = Problem::invalid("the body has not arrived within 30 s");
            Err(late.with_status(StatusCode::REQUEST_TIMEOUT))
        })
    }
}

async fn read(request: Request, shared: &Shared) -> Result<TextBody, Problem> {
    let too_large = || Problem::too_large("the body is past the limit of 4 MiB");
    let worth_reading = match request.headers().contains_key(header::EXPECT) {
        true => limits::MAX_HTTP_BODY_BYTES,
        false => limits::MAX_DISCARDED_BODY_BYTES,
    };
    if request.body().size_hint().lower() > worth_reading as u64 {
        return Err(too_large());
    }
    let reserve = |bytes: usize| {
        let permit = shared.body_bytes.clone().try_acquire_many_owned(bytes as u32);
        permit.map_err(|_| Problem::busy("256 MiB of requests are under way"))
    };
    let (mut bytes, mut length, mut permit) = (Vec::new(), 0, reserve(0)?);
    let mut chunks = request.into_body().into_data_stream();
    while length <= limits::MAX_DISCARDED_BODY_BYTES
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|error| Problem::invalid(format!("bad body: {error}")))?;
        length += chunk.len();
        if length <= limits::MAX_HTTP_BODY_BYTES {
            permit.merge(reserve(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
    }
    if length > limits::MAX_HTTP_BODY_BYTES {
        return Err(too_large());
    }
    let text = String::from_utf8(bytes).map_err(|_| Problem::invalid("the body is not UTF-8"))?;
    Ok(TextBody { text, _permit: permit })
}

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

/// `If-Match` and `If-None-Match`, where an item's entity tag is its version.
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

//! The item and the body of a request, each refused with a [`Problem`] that names what is wrong with it.

use std::{str::FromStr, sync::Arc};

use axum::{
    body::HttpBody,
    extract::{FromRequest, FromRequestParts, Request},
    http::{StatusCode, header, request::Parts},
};
use driftless_overlay::model::{check_size, invalid};
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use super::{
    Shared,
    parameters::{ITEM, Parameters},
    problem::Problem,
    routes::ITEM_PREFIX,
};
use crate::{ParseError, Value, limits};

/// The item that a request names: after `/v1/items/`, or else in its query.
pub(super) struct Named<T>(pub T);

impl<S: Sync, T: FromStr<Err = ParseError>> FromRequestParts<S> for Named<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let Some(text) = parts.uri.path().strip_prefix(ITEM_PREFIX) else {
            let parameters = Parameters::of(&parts.uri)?;
            let missing = || Problem::invalid("say which item, with ?item=stocks/IBM");
            return Ok(Self(parameters.one(ITEM)?.ok_or_else(missing)?.parse()?));
        };
        let name = percent_decode_str(text).decode_utf8();
        Ok(Self(name.map_err(|_| invalid("item name", text, "it is not UTF-8"))?.parse()?))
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

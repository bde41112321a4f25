//! Who may use the gateway, from where, and how often.

mod sites;
mod tokens;

use std::{net::IpAddr, time::Instant};

use axum::{
    extract::Request,
    http::{HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

pub(super) use self::{
    sites::{Hints, Sites},
    tokens::{Permission, TOKEN_PARAMETER, Tokens},
};
use super::problem::Problem;
use crate::transport::Rate;

/// The answer to a CORS preflight: what a page of an allowed origin may do.
const PREFLIGHT: [(header::HeaderName, &str); 3] = [
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, PUT, POST, PATCH, DELETE"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, if-match, if-none-match"),
    (header::ACCESS_CONTROL_MAX_AGE, "600"),
];

pub(super) struct AccessControl {
    pub sites: Sites,
    pub tokens: Tokens,
    pub rate: Rate<IpAddr>,
}

impl AccessControl {
    /// Passes a request on, unless it comes from where it may not, or too often.
    pub async fn admit(&self, from: IpAddr, request: Request, next: Next) -> Response {
        // First, so that a foreign page cannot use up the rate of its visitor's address.
        let origin = match self.sites.check(&request) {
            Ok(origin) => origin,
            Err(problem) => return problem.into_response(),
        };
        let mut response = if !self.rate.admits(from, Instant::now()) {
            let message = format!("over {} requests a second from {from}", self.rate.per_second);
            Problem::busy(message).with_status(StatusCode::TOO_MANY_REQUESTS).into_response()
        } else if origin.is_some() && request.method() == Method::OPTIONS {
            (StatusCode::NO_CONTENT, PREFLIGHT).into_response()
        } else {
            next.run(request).await
        };
        let headers = response.headers_mut();
        headers.insert(header::VARY, HeaderValue::from_static("origin"));
        if let Some(origin) = origin {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("etag"));
        }
        response
    }
}

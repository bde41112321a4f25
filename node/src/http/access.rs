//! Who may use the gateway, from where, and how often.

use std::{net::IpAddr, time::Instant};

use axum::{
    extract::Request,
    http::{HeaderValue, Method, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};
use driftless_overlay::model::invalid;
use percent_encoding::percent_decode_str;

use super::{
    parameters::TOKEN,
    problem::Problem,
    routes::{SUBSCRIBE, is_health_check},
};
use crate::{
    ParseError,
    transport::{Rate, Secret},
};

/// The answer to a CORS preflight: what a page of an allowed origin may do.
const PREFLIGHT: [(header::HeaderName, &str); 3] = [
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, PUT, POST, PATCH, DELETE"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, if-match, if-none-match"),
    (header::ACCESS_CONTROL_MAX_AGE, "600"),
];

/// Marks a request whose connection is past the limit, and was taken only to be told so.
#[derive(Clone, Copy)]
pub(super) struct Surplus;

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
        let mut response = if request.extensions().get::<Surplus>().is_some() {
            Problem::busy("the gateway has as many connections as it may").into_response()
        } else if !self.rate.admits(from, Instant::now()) {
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
            let exposed = HeaderValue::from_static("etag, warning");
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
        }
        response
    }
}

/// The names that the gateway answers to, and the origins that it lets in, in lower case. They keep
/// web pages from using a gateway that their visitor can reach and they cannot.
///
/// `Origin` is checked against cross-site requests. `Host` is checked against DNS rebinding, in which
/// a page passes for the gateway's own by pointing its name at the gateway's address.
pub(super) struct Sites {
    hosts: Vec<String>,
    origins: Vec<String>,
    hints: Hints,
}

/// How to let a refused host or origin in, in the terms of the program that runs the gateway.
#[derive(Debug)]
pub(super) struct Hints {
    pub host: &'static str,
    pub origin: &'static str,
}

fn host_of(authority: &str) -> Option<String> {
    let authority = authority.parse::<Authority>().ok().filter(|_| !authority.contains('@'))?;
    Some(authority.host().trim_matches(['[', ']']).to_ascii_lowercase())
}

/// An origin as a browser would send it.
fn parse_origin(text: &str) -> Result<String, ParseError> {
    let origin = text.trim_end_matches('/').to_ascii_lowercase();
    let usual_port = match origin.split_once("://") {
        None if origin == "*" || origin == "null" => "",
        Some((_, authority)) if authority.contains('*') => {
            return Err(invalid("origin", text, "`*` stands only for a whole origin"));
        }
        Some(("https", authority)) if host_of(authority).is_some() => ":443",
        Some((_, authority)) if host_of(authority).is_some() => ":80",
        _ => return Err(invalid("origin", text, "expected one such as https://example.com")),
    };
    Ok(origin.strip_suffix(usual_port).unwrap_or(&origin).to_owned())
}

impl Sites {
    pub fn new(hosts: Vec<String>, origins: Vec<String>, hints: Hints) -> Result<Self, ParseError> {
        let parse_host = |text: &String| {
            host_of(text).ok_or_else(|| invalid("host", text, "expected one such as example.com"))
        };
        Ok(Self {
            hosts: hosts.iter().map(parse_host).collect::<Result<_, _>>()?,
            origins: origins.iter().map(|text| parse_origin(text)).collect::<Result<_, _>>()?,
            hints,
        })
    }

    fn is_ours(&self, host: &String) -> bool {
        host == "localhost" || host.parse::<IpAddr>().is_ok() || self.hosts.contains(host)
    }

    /// Returns the request's origin, if that is another site and is let in.
    fn check(&self, request: &Request) -> Result<Option<HeaderValue>, Problem> {
        let headers = request.headers();
        let text = |name| headers.get(name).map(|it| String::from_utf8_lossy(it.as_bytes()));
        let host = text("host").unwrap_or_default();
        // A load balancer's probe may name no host. A browser always names one.
        let is_probe = host.is_empty() && is_health_check(request);
        if !is_probe && !host_of(&host).is_some_and(|host| self.is_ours(&host)) {
            return Err(Problem::forbidden(format!(
                "the gateway does not answer to the host {host:?}: {}",
                self.hints.host
            )));
        }
        let Some(origin) = text("origin") else {
            // An image or a script is fetched with no origin. A link may lead to the dashboard.
            let is_foreign = text("sec-fetch-site").is_some_and(|site| site.ends_with("-site"));
            if is_foreign && request.uri().path() != "/" {
                return Err(Problem::forbidden("a page of another site must ask by CORS"));
            }
            return Ok(None);
        };
        if origin.split_once("://").is_some_and(|(_, it)| it.eq_ignore_ascii_case(&host)) {
            Ok(None)
        } else if self.origins.iter().any(|allowed| allowed == "*" || *allowed == origin) {
            Ok(headers.get(header::ORIGIN).cloned())
        } else {
            Err(Problem::forbidden(format!(
                "the gateway does not let the origin {origin:?} in: {}",
                self.hints.origin
            )))
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Permission {
    Read,
    Write,
}

/// The bearer tokens for reading and for writing.
pub(super) struct Tokens {
    read: Option<Secret>,
    write: Option<Secret>,
    /// What a request with no token may do.
    pub anonymous: Option<Permission>,
}

impl Tokens {
    /// The network's `secret` stands for both tokens when there is neither.
    pub fn new(secret: Option<Secret>, read: Option<Secret>, write: Option<Secret>) -> Self {
        let anonymous = match (&secret, &read, &write) {
            (None, None, None) => Some(Permission::Write),
            (None, None, Some(_)) => Some(Permission::Read),
            _ => None,
        };
        Self { write: write.or(secret.filter(|_| read.is_none())), read, anonymous }
    }

    pub fn check(&self, request: &Request, needed: Permission) -> Result<(), Problem> {
        if self.anonymous >= Some(needed) {
            return Ok(());
        }
        let unknown = |message| Problem::forbidden(message).with_status(StatusCode::UNAUTHORIZED);
        match bearer_token(request) {
            None => Err(unknown("this needs a token: send \"Authorization: Bearer TOKEN\"")),
            token if token == self.write => Ok(()),
            token if token != self.read => Err(unknown("the token is wrong")),
            _ if needed == Permission::Read => Ok(()),
            _ => Err(Problem::forbidden("the token is only for reading")),
        }
    }
}

fn bearer_token(request: &Request) -> Option<Secret> {
    if let Some(value) = request.headers().get(header::AUTHORIZATION) {
        let (scheme, token) = value.as_bytes().split_at_checked("bearer ".len())?;
        let token = Secret::new("token", token.trim_ascii()).ok();
        return token.filter(|_| scheme.eq_ignore_ascii_case(b"bearer "));
    }
    // URLs end up in logs, so only the path that an `EventSource` needs takes a token in its query.
    let query = request.uri().query().filter(|_| request.uri().path() == SUBSCRIBE)?;
    let token = query.split('&').find_map(|it| it.strip_prefix(TOKEN)?.strip_prefix('='));
    Secret::new("token", &percent_decode_str(token?).collect::<Vec<_>>()).ok()
}

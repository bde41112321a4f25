//! Keeps web pages from using a gateway that their visitor can reach and they cannot.
//!
//! `Origin` is checked against cross-site requests. `Host` is checked against DNS rebinding, in which
//! a page passes for the gateway's own by pointing its name at the gateway's address.

use std::net::IpAddr;

use axum::{
    extract::Request,
    http::{HeaderValue, header, uri::Authority},
};
use driftless_overlay::model::invalid;

use crate::{ParseError, http::problem::Problem};

/// The names that the gateway answers to, and the origins that it lets in, in lower case.
pub(in crate::http) struct Sites {
    hosts: Vec<String>,
    origins: Vec<String>,
    hints: Hints,
}

/// How to let a refused host or origin in, in the terms of the program that runs the gateway.
#[derive(Debug)]
pub(in crate::http) struct Hints {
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
    pub fn check(&self, request: &Request) -> Result<Option<HeaderValue>, Problem> {
        let headers = request.headers();
        let text = |name| headers.get(name).map(|it| String::from_utf8_lossy(it.as_bytes()));
        let host = text("host").unwrap_or_default();
        if !host_of(&host).is_some_and(|host| self.is_ours(&host)) {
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

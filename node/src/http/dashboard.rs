//! The dashboard's files, which are inside the binary.
//!
//! They hold no data: the page asks for that as any other client does, with a token if need be.

use axum::{
    http::{Uri, header},
    response::IntoResponse,
};

use super::problem::{Answer, Problem};

/// Nothing is loaded from elsewhere, and no text can be made into markup or script.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("dashboard/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files!(
    "index.html",
    "style.css",
    "icon.svg",
    "main.js",
    "api.js",
    "dom.js",
    "format.js",
    "tree.js",
    "items.js",
    "choices.js",
    "watch.js",
    "trace.js",
    "fields.js",
    "tolerance.js",
    "chart.js",
    "histogram.js",
    "caches.js"
);

/// Serves `/dashboard/NAME`, or at `/` the page.
pub(super) async fn file(uri: Uri) -> Answer {
    let name = uri.path().strip_prefix("/dashboard/").unwrap_or("index.html");
    let found = FILES.iter().find(|(known, _)| *known == name);
    let (_, text) = found.ok_or_else(|| Problem::not_found("the dashboard has no such file"))?;
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    Ok((headers, *text).into_response())
}

//! Splits a URL into parameters, as `conninfo_uri_parse` does in libpq.
//!
//! It is stricter in one way: it refuses a URL in which part of a password that was not escaped
//! would be taken for a name, and so be shown. It is more lenient where earlier versions were: it
//! allows a stray `%`, `&` or `=`.

use percent_encoding::percent_decode_str;

use super::parameters::{Parameters, keyword};

const ESCAPE: &str = "in a name or a password, write @ as %40, / as %2F and ? as %3F";

/// Reads what follows `postgres://`.
pub(super) fn parse(text: &str) -> Result<Parameters, String> {
    if text.contains("%00") {
        return Err("%00 is not allowed".into());
    }
    let (credentials, rest) = match text.find(['@', '/']).map(|at| text.split_at(at)) {
        Some((credentials, rest)) if rest.starts_with('@') => (credentials, &rest[1..]),
        _ => ("", text),
    };
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    if place.contains('@') || user.contains('?') || password.contains("password=") {
        return Err(ESCAPE.into());
    }
    let (servers, database) = place.split_once('/').unwrap_or((place, ""));
    let servers = servers.split(',').map(split_server);
    let (hosts, ports): (Vec<_>, Vec<_>) = servers.collect::<Result<_, _>>()?;

    let mut parameters = Parameters::default();
    for (keyword, value) in [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports.join(",")),
        ("dbname", database),
    ] {
        if !value.is_empty() {
            parameters.set(keyword, decode(value));
        }
    }
    parse_query(query, &mut parameters)?;
    Ok(parameters)
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

/// Gives a host and a port, either of which may be empty.
fn split_server(server: &str) -> Result<(&str, &str), &'static str> {
    let Some(bracketed) = server.strip_prefix('[') else {
        return Ok(server.split_once(':').unwrap_or((server, "")));
    };
    let split = bracketed.split_once("]:").or_else(|| Some((bracketed.strip_suffix(']')?, "")));
    split.filter(|(host, _)| !host.is_empty()).ok_or("write an IPv6 host as [ADDRESS]:PORT")
}

fn parse_query(query: &str, parameters: &mut Parameters) -> Result<(), String> {
    let mut follows_password = false;
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        let (name, value) = parameter.split_once('=').unzip();
        let name = percent_decode_str(name.unwrap_or(parameter)).decode_utf8_lossy();
        let setting = value.map(decode).and_then(|value| match (&*name, &value[..]) {
            ("ssl", b"true") | ("requiressl", [b'1', ..]) => Some(("sslmode", b"require".into())),
            ("requiressl", _) => Some(("sslmode", b"prefer".into())),
            // The driver's name for it, which earlier versions took.
            ("keepalives_retries", _) => Some(("keepalives_count", value)),
            (name, _) => Some((keyword(name)?, value)),
        });
        match setting {
            Some((keyword, value)) => parameters.set(keyword, value),
            // In these two cases, the name may be part of a password.
            None if follows_password => {
                return Err("a parameter is not valid; in a password, write & as %26".into());
            }
            None if query.contains('@') => {
                return Err(format!("a parameter is not valid; {ESCAPE}"));
            }
            None if value.is_none() => return Err(format!("the parameter {name:?} has no value")),
            None => return Err(format!("there is no parameter {name:?}")),
        }
        follows_password |= name.ends_with("password") || name.ends_with("secret");
    }
    Ok(())
}

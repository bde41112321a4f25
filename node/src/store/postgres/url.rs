//! A database's URL, as libpq reads it. Nothing here ever shows the password.

use std::{env, fmt, str::FromStr};

use driftless_overlay::model::{ParseError, invalid};
use percent_encoding::percent_decode_str;
use tokio_postgres::{Config, config::Host};

use super::{session::explain, tls::Tls};
use crate::limits;

#[derive(Clone)]
pub(in crate::store) struct Url {
    pub(super) config: Config,
    pub(super) tls: Tls,
}

/// A URL that does not parse is not shown, since there is no telling where its password is.
fn bad(why: impl Into<String>) -> ParseError {
    invalid("store", "postgres://…", why)
}

impl FromStr for Url {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::parse(text, |variable| env::var(variable).ok().filter(|value| !value.is_empty()))
    }
}

impl Url {
    fn parse(text: &str, env: impl Fn(&str) -> Option<String>) -> Result<Self, ParseError> {
        let rest = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://"));
        let rest = rest.ok_or_else(|| {
            invalid("store", "…", "write it as postgres://USER@HOST:PORT/DATABASE")
        })?;
        if rest.rsplit_once('@').is_some_and(|(before, _)| before.contains(['@', '/', '?'])) {
            return Err(bad("in a name or a password, write @ as %40, / as %2F and ? as %3F"));
        }

        // The driver knows nothing of certificates, and refuses the parameters about them.
        let (base, query) = text.split_once('?').unwrap_or((text, ""));
        let (mut mode, mut roots) = (env("PGSSLMODE"), env("PGSSLROOTCERT"));
        let mut others = Vec::new();
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let decoded = |value| Some(percent_decode_str(value).decode_utf8_lossy().into_owned());
            match parameter.split_once('=') {
                Some(("sslmode", value)) => mode = decoded(value),
                Some(("sslrootcert", value)) => roots = decoded(value),
                _ => others.push(parameter),
            }
        }
        let tls = Tls::new(mode.as_deref(), roots).map_err(bad)?;
        let mut config: Config =
            format!("{base}?{}", others.join("&")).parse().map_err(|error| {
                // The name of a bad parameter may be the end of a password.
                match query.contains("password=") {
                    true => bad("a parameter is not valid; in a password, write & as %26"),
                    false => bad(explain(&error)),
                }
            })?;
        if config.get_hosts().is_empty() {
            return Err(bad("it names no host; for a socket, add ?host=/var/run/postgresql"));
        }

        config.ssl_mode(tls.mode);
        if let (None, Some(password)) = (config.get_password(), env("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("driftless");
        }
        if !query.contains("keepalives") && config.get_tcp_user_timeout().is_none() {
            config
                .keepalives_idle(limits::DATABASE_SILENCE / 2)
                .keepalives_interval(limits::DATABASE_SILENCE / 10);
            config.tcp_user_timeout(limits::DATABASE_SILENCE);
        }
        Ok(Self { config, tls })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let config = &self.config;
        let ports = config.get_ports().iter().chain([&5432]).cycle();
        let hosts = config.get_hosts().iter().zip(ports).map(|(host, port)| match host {
            Host::Tcp(name) if name.contains(':') => format!("[{name}]:{port}"),
            Host::Tcp(name) => format!("{name}:{port}"),
            #[cfg(unix)]
            Host::Unix(path) => format!("{}:{port}", path.display()),
        });
        let user = config.get_user().map(|user| format!("{user}@")).unwrap_or_default();
        let (hosts, name) = (hosts.collect::<Vec<_>>().join(","), config.get_dbname());
        write!(f, "postgres://{user}{hosts}/{}", name.unwrap_or_default())
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_taken_from_the_url_or_the_environment_and_never_shown() {
        let env = |name: &str| (name == "PGPASSWORD").then(|| "from the environment".to_owned());
        for (text, password) in [
            ("postgres://ann:s%40me@db/shop", "s@me"),
            ("postgresql://ann@db:5432/shop?sslmode=require&password=same", "same"),
            ("postgres://ann@db/shop", "from the environment"),
        ] {
            let url = Url::parse(text, env).unwrap();
            assert_eq!(url.config.get_password(), Some(password.as_bytes()));
            assert_eq!(format!("{url} {url:?}"), ["postgres://ann@db:5432/shop"; 2].join(" "));
        }
    }

    #[test]
    fn a_bad_url_is_refused_with_its_cause_and_no_part_of_its_password() {
        for (text, cause) in [
            ("mysql://ann:sesame@db/shop", "write it as postgres://"),
            ("host=db password=sesame", "write it as postgres://"),
            ("postgres://ann:open@sesame@db/shop", "%40"),
            ("postgres://ann:sesame/x@db/shop", "%2F"),
            ("postgres://db/shop?password=sesame@x", "%40"),
            ("postgres://db/shop?password=open&sesame=x", "%26"),
            ("postgres://ann:sesame/shop", "port"),
            ("postgres://ann:sesame@/shop", "no host"),
            ("postgres://ann:sesame@db/shop?sslmode=yes", "verify-full"),
            ("postgres://ann:sesame@db/shop?colour=red", "colour"),
        ] {
            let message = Url::parse(text, |_| None).unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("sesame"), "{text}: {message}");
        }
    }
}

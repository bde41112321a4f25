//! libpq's connection parameters, gathered as it gathers them: from the URL, then from a service
//! file, and then from the environment. No error here shows a value, since any may be a password.

use std::{collections::BTreeMap, path::PathBuf};

/// Looks a variable up. One that is empty counts as unset.
pub(super) type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The keywords that are acted on, each with its variable.
const SUPPORTED: &[(&str, &str)] = &[
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("gssencmode", "PGGSSENCMODE"),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("options", "PGOPTIONS"),
    ("passfile", "PGPASSFILE"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("replication", ""),
    ("requirepeer", "PGREQUIREPEER"),
    ("service", "PGSERVICE"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("tcp_user_timeout", ""),
    ("user", "PGUSER"),
];

/// These change nothing that a store can tell, or matter only to what is refused when it is met: a
/// server that asks for GSSAPI, and an encrypted key.
const WITHOUT_EFFECT: &[(&str, &str)] = &[
    ("client_encoding", ""),
    ("gssdelegation", ""),
    ("gsslib", ""),
    ("krbsrvname", ""),
    ("sslcompression", ""),
    ("sslpassword", ""),
];

const UNSUPPORTED: &[(&str, &str)] = &[
    ("max_protocol_version", "PGMAXPROTOCOLVERSION"),
    ("min_protocol_version", "PGMINPROTOCOLVERSION"),
    ("oauth_client_id", ""),
    ("oauth_client_secret", ""),
    ("oauth_issuer", ""),
    ("oauth_scope", ""),
    ("require_auth", "PGREQUIREAUTH"),
    ("scram_client_key", ""),
    ("scram_server_key", ""),
    ("sslkeylogfile", ""),
];

fn known() -> impl Iterator<Item = (&'static str, &'static str)> {
    [SUPPORTED, WITHOUT_EFFECT, UNSUPPORTED].into_iter().flatten().copied()
}

/// The keyword with this name, if libpq has one.
pub(super) fn keyword(name: &str) -> Option<&'static str> {
    known().map(|(keyword, _)| keyword).find(|keyword| *keyword == name)
}

struct Value {
    bytes: Vec<u8>,
    /// The variable or the file that gave it, unless the URL did.
    origin: Option<String>,
}

#[derive(Default)]
pub(super) struct Parameters(BTreeMap<&'static str, Value>);

impl Parameters {
    /// Sets a parameter of the URL, in which the last value counts.
    pub fn set(&mut self, keyword: &'static str, value: impl Into<Vec<u8>>) {
        self.0.insert(keyword, Value { bytes: value.into(), origin: None });
    }

    /// Sets a parameter unless it has a value already, even an empty one.
    pub fn set_default(&mut self, keyword: &'static str, value: &str, origin: &str) {
        self.0.entry(keyword).or_insert(Value { bytes: value.into(), origin: Some(origin.into()) });
    }

    pub fn add_environment(&mut self, env: Environment) {
        for (keyword, variable) in known().filter(|(_, variable)| !variable.is_empty()) {
            env(variable).inspect(|value| self.set_default(keyword, value, variable));
        }
        if env("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            self.set_default("sslmode", "require", "PGREQUIRESSL");
        }
    }

    /// Refuses what asks for a feature of libpq that is missing here.
    pub fn check_supported(&self) -> Result<(), String> {
        if let Some((keyword, _)) = UNSUPPORTED.iter().find(|it| self.bytes(it.0).is_some()) {
            return Err(self.refusal(keyword, "is not supported"));
        }
        self.choice("gssencmode", &["disable", "prefer"].map(|name| (name, ())))?;
        self.choice("replication", &["false", "off", "no", "0"].map(|name| (name, ())))?;
        Ok(())
    }

    /// Refuses a password that a slip has made part of another value, which messages may show.
    pub fn check_password_is_apart(&self) -> Result<(), String> {
        let has_password = |it: &Value| String::from_utf8_lossy(&it.bytes).contains("password=");
        match self.0.iter().find(|it| !it.0.ends_with("password") && has_password(it.1)) {
            Some((keyword, _)) => Err(self.refusal(keyword, "runs into a password; check ? and &")),
            None => Ok(()),
        }
    }

    /// Says what is wrong with a parameter, and where it was set.
    pub fn refusal(&self, keyword: &str, problem: &str) -> String {
        match self.0.get(keyword).and_then(|value| value.origin.as_ref()) {
            Some(origin) => format!("{keyword}, from {origin}, {problem}"),
            None => format!("{keyword} {problem}"),
        }
    }

    /// A parameter's value. An empty one asks for the default, as a missing one does.
    pub fn bytes(&self, keyword: &str) -> Option<&[u8]> {
        debug_assert!(self::keyword(keyword).is_some(), "{keyword}");
        self.0.get(keyword).map(|value| &value.bytes[..]).filter(|bytes| !bytes.is_empty())
    }

    pub fn text(&self, keyword: &str) -> Result<Option<&str>, String> {
        let text = self.bytes(keyword).map(str::from_utf8).transpose();
        text.map_err(|_| self.refusal(keyword, "is not UTF-8"))
    }

    pub fn path(&self, keyword: &str) -> Result<Option<PathBuf>, String> {
        Ok(self.text(keyword)?.map(PathBuf::from))
    }

    /// A value's parts between commas.
    pub fn list(&self, keyword: &str) -> Result<Vec<&str>, String> {
        Ok(self.text(keyword)?.into_iter().flat_map(|text| text.split(',')).collect())
    }

    pub fn integer(&self, keyword: &str) -> Result<Option<i32>, String> {
        let number = self.text(keyword)?.map(|text| text.trim().parse()).transpose();
        number.map_err(|_| self.refusal(keyword, "is not a whole number"))
    }

    /// An integer for which zero or less asks for the default.
    pub fn positive(&self, keyword: &str) -> Result<Option<u32>, String> {
        Ok(self.integer(keyword)?.filter(|number| *number > 0).map(i32::cast_unsigned))
    }

    /// The meaning of a value that must be one of `choices`.
    pub fn choice<T: Copy>(
        &self,
        keyword: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, String> {
        let Some(value) = self.text(keyword)? else { return Ok(None) };
        if let Some((_, meaning)) = choices.iter().find(|it| it.0.eq_ignore_ascii_case(value)) {
            return Ok(Some(*meaning));
        }
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        Err(self.refusal(keyword, &format!("must be one of {}", names.join(", "))))
    }
}

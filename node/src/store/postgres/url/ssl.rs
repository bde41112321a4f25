//! The parameters whose names begin with `ssl`.

use std::path::Path;

use super::parameters::Parameters;
use crate::store::postgres::tls::{File, Mode, Tls};

pub(super) fn settings(parameters: &Parameters, home: Option<&Path>) -> Result<Tls, String> {
    let modes = [
        ("disable", Mode::Disable),
        ("allow", Mode::Allow),
        ("prefer", Mode::Prefer),
        ("require", Mode::Require),
        ("verify-ca", Mode::VerifyCa),
        ("verify-full", Mode::VerifyFull),
    ];
    let has_system_roots = parameters.text("sslrootcert")? == Some("system");
    let mode = match (parameters.choice("sslmode", &modes)?, has_system_roots) {
        (None, true) => Mode::VerifyFull,
        (None, false) => Mode::Prefer,
        (Some(mode @ (Mode::Disable | Mode::VerifyFull)), _) | (Some(mode), false) => mode,
        // The system's roots sign anybody's name, so they prove nothing unless it is checked.
        (Some(_), true) => return Err("sslrootcert=system needs sslmode=verify-full".into()),
    };
    let negotiations = [("postgres", false), ("direct", true)];
    let is_direct = parameters.choice("sslnegotiation", &negotiations)?.unwrap_or(false);
    if is_direct && matches!(mode, Mode::Allow | Mode::Prefer) {
        return Err(parameters.refusal("sslnegotiation", "is direct, which needs sslmode=require"));
    }

    let versions = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let least = parameters.choice("ssl_min_protocol_version", &versions)?.unwrap_or(2);
    let most = parameters.choice("ssl_max_protocol_version", &versions[2..])?.unwrap_or(3);
    if least > most {
        return Err(parameters.refusal("ssl_min_protocol_version", "is above the maximum"));
    }
    let versions = [(2, &rustls::version::TLS12), (3, &rustls::version::TLS13)].into_iter();

    let file = |keyword, default: &str| -> Result<_, String> {
        let default = || Some(File::Default(home?.join(".postgresql").join(default)));
        Ok(parameters.path(keyword)?.map(File::Named).or_else(default))
    };
    let crl_directory = parameters.path("sslcrldir")?;
    let is_crl_read = |it: &File| matches!(it, File::Named(_)) || crl_directory.is_none();
    let has_certificate =
        parameters.choice("sslcertmode", &[("disable", false), ("allow", true)])?;
    Ok(Tls {
        mode,
        is_direct,
        versions: versions.filter(|it| (least..=most).contains(&it.0)).map(|it| it.1).collect(),
        sends_name: parameters.text("sslsni")?.is_none_or(|value| value.starts_with('1')),
        roots: file("sslrootcert", "root.crt")?.filter(|_| !has_system_roots),
        crl: file("sslcrl", "root.crl")?.filter(is_crl_read),
        certificate: file("sslcert", "postgresql.crt")?.filter(|_| has_certificate != Some(false)),
        key: file("sslkey", "postgresql.key")?,
        crl_directory,
    })
}

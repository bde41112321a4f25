//! The connection service file, `pg_service.conf`, which gives a name to a set of parameters.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::parameters::{Environment, Parameters, keyword};

/// Where libpq looks for the system's file is fixed when it is built. These are the places of
/// Debian's packages and of Red Hat's.
const SYSTEM_DIRECTORIES: [&str; 3] = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/etc"];

/// Adds the parameters of the service that the URL or `PGSERVICE` names, if either does.
pub(super) fn add(
    parameters: &mut Parameters,
    env: Environment,
    home: Option<&Path>,
) -> Result<(), String> {
    env("PGSERVICE").inspect(|name| parameters.set_default("service", name, "PGSERVICE"));
    let Some(name) = parameters.text("service")?.map(str::to_owned) else { return Ok(()) };

    let own = env("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(|| Some(home?.join(".pg_service.conf")).filter(|file| file.exists()));
    let directories = env("PGSYSCONFDIR")
        .map_or_else(|| SYSTEM_DIRECTORIES.map(String::from).into(), |directory| vec![directory]);
    let mut system = directories.iter().map(|it| Path::new(it).join("pg_service.conf"));
    for file in own.into_iter().chain(system.find(|file| file.exists())) {
        if add_from(&file, &name, parameters)? {
            return Ok(());
        }
    }
    Err(parameters.refusal("service", &format!("is {name:?}, which no service file defines")))
}

/// Says whether the file has the service.
fn add_from(file: &Path, name: &str, parameters: &mut Parameters) -> Result<bool, String> {
    let origin = file.display().to_string();
    let bytes = fs::read(file).map_err(|error| format!("cannot read {origin}: {error}"))?;
    let text = String::from_utf8_lossy(&bytes);
    let mut lines = (1..).zip(text.lines().map(str::trim));
    let heading = format!("[{name}]");
    if !lines.any(|(_, line)| line.starts_with(&heading)) {
        return Ok(false);
    }
    for (number, line) in lines.take_while(|(_, line)| !line.starts_with('[')) {
        let problem = match line.split_once('=').map(|(name, value)| (keyword(name), value)) {
            _ if line.is_empty() || line.starts_with('#') => continue,
            _ if line.starts_with("ldap") => "LDAP is not supported",
            Some((Some("service"), _)) => "a service cannot name another",
            Some((Some(keyword), value)) => {
                parameters.set_default(keyword, value, &origin);
                continue;
            }
            _ => "write a parameter as KEYWORD=VALUE, with no spaces",
        };
        return Err(format!("line {number} of {origin}: {problem}"));
    }
    Ok(true)
}

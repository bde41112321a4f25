//! Where a login's password comes from: a parameter, or else the password file, `~/.pgpass`.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{DEFAULT_SOCKET_DIRECTORY, Login, Server};

#[derive(Clone)]
pub(in crate::store::postgres) enum Password {
    Given(Vec<u8>),
    /// Read for each connection, so that a password can be changed under a running node.
    File(PathBuf),
    None,
}

impl Password {
    pub fn find(&self, server: &Server, login: &Login) -> Option<Vec<u8>> {
        match self {
            Self::Given(password) => Some(password.clone()),
            Self::File(file) if !is_exposed(file) => {
                let host = match server.name() {
                    DEFAULT_SOCKET_DIRECTORY => "localhost",
                    name => name,
                };
                let wanted = [host, &server.port.to_string(), &login.database, &login.user];
                let lines = fs::read(file).ok()?;
                lines.split(|&byte| byte == b'\n').find_map(|line| password_in(line, wanted))
            }
            _ => None,
        }
    }

    /// Why the password file is not read, if it is there but is not.
    pub fn warning(&self) -> Option<String> {
        let Self::File(file) = self else { return None };
        let advice = "is ignored, since other users have access to it; run chmod 600 on it";
        is_exposed(file).then(|| format!("the password file {} {advice}", file.display()))
    }
}

#[cfg(unix)]
fn is_exposed(file: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    file.metadata().is_ok_and(|it| it.is_file() && it.mode() & 0o077 != 0)
}

#[cfg(not(unix))]
fn is_exposed(_: &Path) -> bool {
    false
}

/// The password of a line `HOST:PORT:DATABASE:USER:PASSWORD`, if its first four fields match.
fn password_in(line: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
    for wanted in wanted {
        rest = match rest.strip_prefix(b"*:") {
            Some(after) => after,
            None => Some(split_field(rest)).filter(|(field, _)| field == wanted.as_bytes())?.1?,
        };
    }
    Some(split_field(rest).0)
}

/// A field with its backslashes undone, and what follows its colon.
fn split_field(mut rest: &[u8]) -> (Vec<u8>, Option<&[u8]>) {
    let mut field = Vec::new();
    loop {
        match rest {
            [] => return (field, None),
            [b':', after @ ..] => return (field, Some(after)),
            [b'\\', byte, after @ ..] | [byte, after @ ..] => {
                field.push(*byte);
                rest = after;
            }
        }
    }
}

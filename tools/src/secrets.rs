//! Secrets and tokens. They come from a file or the environment, since any user can read arguments.

use std::{env, fs::File, io::Read, os::unix::ffi::OsStringExt, path::Path};

use crate::failure::{Failure, Result};

const MAX_BYTES: usize = 4096;

/// What `file` holds, or else `variable`, without the white space around it.
///
/// An empty one is an error and not the lack of one, or a script's slip would open a network.
pub(crate) fn read(file: Option<&Path>, variable: &str) -> Result<Option<Vec<u8>>> {
    let source = file.map_or(variable.into(), Path::to_string_lossy);
    let bad = |why: &str| Failure::Invalid(format!("cannot use {source}: {why}"));
    let mut bytes = Vec::new();
    match (file, env::var_os(variable)) {
        (Some(path), _) => {
            let read = |file: File| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes);
            File::open(path).and_then(read).map_err(|error| bad(&error.to_string()))?;
        }
        (None, Some(value)) => bytes = value.into_vec(),
        (None, None) => return Ok(None),
    }
    match bytes.trim_ascii() {
        [] => Err(bad("it is empty")),
        _ if bytes.len() > MAX_BYTES => Err(bad("it is longer than 4 KiB")),
        secret => Ok(Some(secret.to_vec())),
    }
}

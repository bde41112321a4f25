//! A node's identity, in a key file.

use std::{fs, io, path::Path};

use libp2p::identity::Keypair;

use crate::Key;

pub(super) fn load_or_create(path: &Path, new: Keypair) -> io::Result<Keypair> {
    match Key::load(path) {
        Ok(key) => Ok(key.0),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            // Renamed into place, so that a crash leaves a whole key or none.
            let (draft, key) = (path.with_extension("new"), Key(new));
            fs::remove_file(&draft).ok();
            key.store(&draft)?;
            fs::rename(draft, path).map(|()| key.0)
        }
        Err(error) if error.kind() == io::ErrorKind::InvalidData => {
            Err(io::Error::other("its key is damaged; remove that file to get a new identity"))
        }
        Err(error) => Err(error),
    }
}

//! A node's identity: an Ed25519 key in libp2p's encoding, in a file that only its owner can read.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use libp2p::identity::Keypair;

pub(super) fn load_or_create(path: &Path, new: Keypair) -> io::Result<Keypair> {
    match fs::read(path) {
        Ok(bytes) => Keypair::from_protobuf_encoding(&bytes).map_err(|_| {
            io::Error::other("its key is damaged; remove that file to get a new identity")
        }),
        Err(error) if error.kind() == io::ErrorKind::NotFound => create(path, new),
        Err(error) => Err(error),
    }
}

fn create(path: &Path, key: Keypair) -> io::Result<Keypair> {
    // Renamed into place, so that a crash leaves a whole key or none.
    let draft = path.with_extension("new");
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create(true).truncate(true).open(&draft)?;
    file.write_all(&key.to_protobuf_encoding().map_err(io::Error::other)?)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    Ok(key)
}

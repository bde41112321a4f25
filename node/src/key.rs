//! Keys, and their files: Ed25519 in libp2p's encoding, which only the owner can read.

use std::{
    env, fmt,
    fs::{self, File, Metadata},
    io::{self, Read, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
};

use driftless_overlay::{
    model::invalid_because,
    wire::{self, Message, Packed},
};
use libp2p::identity::{Keypair, PublicKey};

use crate::{
    address::{PeerId, from_wire, to_wire},
    error::{Error, Result},
};

/// Far more than a key takes.
const MAX_FILE_BYTES: u64 = 4096;

/// A private key that homes may [let write](crate::NodeBuilder::writer) their volumes.
///
/// It is not a process's identity, but signs that. So any number of processes can use one at once.
#[derive(Clone)]
pub struct Key(pub(crate) Keypair);

fn statement(bearer: &wire::PeerId) -> Vec<u8> {
    [b"driftless writer ", &*bearer.0].concat()
}

fn bad_file(path: &Path, error: io::Error) -> Error {
    invalid_because("key file", &path.to_string_lossy(), error).into()
}

/// Whether a key file is closed to other users.
///
/// systemd hands a credential over as a file of root's with an ACL for the service's user, which shows as
/// mode 440 although no group can read it.
fn is_private(path: &Path, file: &Metadata) -> bool {
    let is_credential = || {
        let directory = env::var_os("CREDENTIALS_DIRECTORY");
        file.uid() == 0 || directory.is_some_and(|it| path.parent() == Some(it.as_ref()))
    };
    file.mode() & 0o077 == 0 || (file.mode() & 0o777 == 0o440 && is_credential())
}

impl Key {
    /// A new one.
    pub fn generate() -> Self {
        Self(Keypair::generate_ed25519())
    }

    /// Reads a key file. One that other users can read or write is refused, but mode 440 is allowed
    /// for a file that root owns or that is in systemd's `$CREDENTIALS_DIRECTORY`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let attempt = || match is_private(path, &fs::metadata(path)?) {
            true => Self::load(path),
            false => Err(io::Error::other("other users have access to it; run chmod 600 on it")),
        };
        attempt().map_err(|error| bad_file(path, error))
    }

    /// Writes it to a new file that only its owner can read. It replaces none.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.store(path.as_ref()).map_err(|error| bad_file(path.as_ref(), error))
    }

    /// Its public name.
    pub fn id(&self) -> PeerId {
        PeerId(to_wire(self.0.public().to_peer_id()))
    }

    pub(crate) fn load(path: &Path) -> io::Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        let key = Keypair::from_protobuf_encoding(&bytes).map(Self);
        key.map_err(|_| io::Error::new(io::ErrorKind::InvalidData, "it is not a key"))
    }

    pub(crate) fn store(&self, path: &Path) -> io::Result<()> {
        let mut file = File::options().mode(0o600).write(true).create_new(true).open(path)?;
        file.write_all(&self.0.to_protobuf_encoding().map_err(io::Error::other)?)?;
        file.sync_all()
    }

    /// What shows a home that `bearer` has this key. It is of no use to any other peer.
    pub(crate) fn credential(&self, bearer: &wire::PeerId) -> Message {
        let signature = self.0.sign(&statement(bearer)).expect("an Ed25519 key can sign");
        Message::Credential { key: self.id().0, signature: Packed(signature) }
    }

    /// Checks a credential. An Ed25519 key's name holds all of its public half.
    pub(crate) fn has_signed(key: &wire::PeerId, bearer: &wire::PeerId, signature: &[u8]) -> bool {
        let public =
            from_wire(key).and_then(|id| PublicKey::try_decode_protobuf(id.as_ref().digest()).ok());
        public.is_some_and(|it| {
            to_wire(it.to_peer_id()) == *key && it.verify(&statement(bearer), signature)
        })
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.id())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_credential_holds_only_for_its_own_key_and_bearer() {
        let [key, other, bearer] = [(); 3].map(|()| Key::generate());
        let Message::Credential { signature, .. } = key.credential(&bearer.id().0) else {
            panic!()
        };
        let holds =
            |key: &Key, bearer: &Key| Key::has_signed(&key.id().0, &bearer.id().0, &signature.0);
        assert_eq!(
            [holds(&key, &bearer), holds(&other, &bearer), holds(&key, &other)],
            [true, false, false]
        );
    }
}

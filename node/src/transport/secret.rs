//! A secret that two sides share: a network's, or a gateway's token.

use std::fmt;

use driftless_overlay::model::invalid;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use crate::ParseError;

/// Only a keyed hash is kept, and it is compared in constant time.
#[derive(Clone)]
pub(crate) struct Secret(Hmac<Sha256>);

impl Secret {
    /// `what` names it in an error.
    pub fn new(what: &'static str, bytes: &[u8]) -> Result<Self, ParseError> {
        if bytes.is_empty() {
            return Err(invalid(what, "", "it is empty"));
        }
        // Hashed first, since HMAC pads a short key with zeros and so takes several for one.
        Ok(Self(Hmac::new_from_slice(&Sha256::digest(bytes)).expect("a key of any length will do")))
    }

    /// Shows that its maker has the secret, and does not show the secret.
    pub fn prove(&self, statement: &[u8]) -> [u8; 32] {
        self.0.clone().chain_update(statement).finalize().into_bytes().into()
    }

    pub fn has_proved(&self, statement: &[u8], proof: &[u8]) -> bool {
        self.0.clone().chain_update(statement).verify_slice(proof).is_ok()
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.has_proved(b"", &other.prove(b""))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}

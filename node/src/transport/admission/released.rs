//! Pins the protocol names, and the proofs that begin a link, to the bytes of release b7a1b3d.

#[path = "../../../../overlay/tests/released/golden.rs"]
mod golden;

use bytes::BytesMut;
use driftless_overlay::wire::{Message, decode, encode};
use libp2p::identity::Keypair;

use super::{Admission, Rules, Secret};
use crate::{
    Key,
    transport::behaviour::{MEMBERS, PEERS},
};

fn key(seed: u8) -> Key {
    Key(Keypair::ed25519_from_bytes([seed; 32]).unwrap())
}

#[test]
fn the_protocols_have_their_released_names() {
    let names = [("peers", PEERS), ("members", MEMBERS)];
    golden::assert_written("protocol", &names.map(|(name, [_, v1])| (name, v1.into())));
}

#[test]
fn the_proofs_of_a_secret_and_of_a_key_are_as_released() {
    let secret = Secret::new("secret", b"made up").unwrap();
    let admission =
        |me, peer| Admission::new(&Rules::default(), key(me).id().0, key(peer).id().0, false);
    let (opener, acceptor) = (admission(1, 2), admission(2, 1));
    let messages = [
        ("knock", Message::Authenticate { proof: opener.proof(&secret, true), wants_proof: true }),
        ("proof", Message::Proof(acceptor.proof(&secret, false))),
        ("credential", key(3).credential(&key(1).id().0)),
    ];
    let written = messages.map(|(name, message)| {
        let mut frame = Vec::new();
        encode(&message, &mut frame);
        (name, frame)
    });
    golden::assert_written("handshake", &written);

    for (name, frame) in golden::section("handshake") {
        let holds = match decode(&mut BytesMut::from(&frame[..])).unwrap().unwrap() {
            Message::Authenticate { proof, .. } => acceptor.check(&secret, true, &proof),
            Message::Proof(proof) => opener.check(&secret, false, &proof),
            Message::Credential { key: signer, signature } => {
                Key::has_signed(&signer, &key(1).id().0, &signature.0)
            }
            _ => false,
        };
        assert!(holds, "{name}");
    }
}

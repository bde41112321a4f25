//! `Debug` shows no secret, token, private key or password.

use std::{collections::BTreeSet, fmt::Debug, fs};

use driftless::{
    Gateway, Key, Node,
    dump::{self, Dump, Storage},
};

const SECRET: &str = "sesame";

/// Fails if `shown` has the secret, as text or as a list of bytes.
#[track_caller]
fn assert_hides(shown: &dyn Debug, secret: &[u8]) {
    let (shown, bytes) = (format!("{shown:?}"), format!("{secret:?}"));
    assert!(!shown.contains(&*String::from_utf8_lossy(secret)), "{shown}");
    assert!(!shown.contains(bytes.trim_matches(['[', ']'])), "{shown}");
}

#[tokio::test]
async fn a_token_or_a_password_is_not_shown() {
    let node = Node::builder().listen("127.0.0.1:0").ephemeral().secret(SECRET);
    let node = node.start().await.unwrap();
    let builder = Gateway::builder().listen("127.0.0.1:0").read_token(SECRET).write_token(SECRET);
    assert_hides(&builder, SECRET.as_bytes());
    assert_hides(&builder.start(&node).await.unwrap(), SECRET.as_bytes());
    for url in ["postgres://ann:sesame@db/shop", "postgres://ann:sesame@db/shop?colour=red"] {
        assert_hides(&Storage::postgres(url), SECRET.as_bytes());
    }
}

#[tokio::test]
async fn a_private_key_is_not_shown() {
    let data = tempfile::tempdir().unwrap();
    let node = Node::builder().listen("127.0.0.1:0").data(data.path());
    node.start().await.unwrap().stop().await.unwrap();
    let file = data.path().join("key");
    // libp2p's encoding has four bytes of header, and then the private half.
    let private = &fs::read(&file).unwrap()[4..36];
    let key = Key::read(&file).unwrap();
    assert_eq!(format!("{key:?}"), format!("Key({})", key.id()));

    let mut text = Vec::new();
    dump::dump(&Storage::directory(data.path()), &BTreeSet::new(), true, &mut text).unwrap();
    assert_hides(&Dump::read(&text[..]).unwrap(), private);
}

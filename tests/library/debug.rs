//! `Debug` shows no secret, token, private key or password.

use std::{collections::BTreeSet, fmt::Debug, fs};

use driftless::{
    Access, Client, Gateway, Key, Node,
    dump::{self, Dump, Storage},
};

use super::support::{ITEM, client_of, node};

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

#[tokio::test]
async fn clients_nodes_and_their_builders_show_no_secret_key_or_password() {
    let key = Key::generate();
    let settings = || node().secret(SECRET).key(key.clone());
    let home = settings().start().await.unwrap();
    let builder = client_of(&home).secret(SECRET).key(key.clone());
    let client = builder.clone().connect().await.unwrap();
    let mut reader = client.reader([ITEM], "full").unwrap();
    let reading = reader.read().await.unwrap();
    let shown = format!(
        "{:?} {:?} {:?}",
        (&home, &builder, &client, &reader, reading, client.begin()),
        (
            client.subscribe(ITEM, "0").await.unwrap(),
            client.lock(ITEM, Access::Read).await.unwrap(),
            client.status().await.unwrap(),
        ),
        (
            settings().store(format!("postgres://ann:{SECRET}@127.0.0.1/shop")),
            Node::builder().store(format!("postgres://127.0.0.1/shop?password={SECRET}")),
            Node::builder().store(format!("postgres://ann:{SECRET}@127.0.0.1:port/shop")),
            Client::builder().secret(""),
        ),
    );
    assert_hides(&shown, SECRET.as_bytes());
    // A key shows only its public name.
    assert!(shown.contains(&format!("Key({})", key.id())), "{shown}");
    assert!(shown.contains(&client.peer_id().to_string()) && shown.contains("shop"), "{shown}");
}

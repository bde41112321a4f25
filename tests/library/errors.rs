//! The library's errors: what they keep, and what they leave out.

use std::{
    error::Error as StdError,
    fs, io, iter,
    net::TcpListener,
    panic::{RefUnwindSafe, UnwindSafe},
};

use driftless::{Client, Error, Gateway, Key, Node, NodeBuilder, ParseError};

use crate::harness::source::{Token, library_files, tokens};

fn node() -> NodeBuilder {
    Node::builder().listen("127.0.0.1:0").ephemeral()
}

/// The kind of the first I/O error among the sources of `error`.
fn io_kind(error: &Error) -> Option<io::ErrorKind> {
    let mut sources = iter::successors(error.source(), |&it| it.source());
    sources.find_map(|it| it.downcast_ref()).map(io::Error::kind)
}

#[test]
fn errors_can_be_cloned_and_cross_threads_and_panics() {
    fn check<E: StdError + Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    check::<Error>();
    check::<ParseError>();
}

#[tokio::test]
async fn an_error_of_a_file_keeps_its_source() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("file");
    assert_eq!(io_kind(&Key::read(&file).unwrap_err()), Some(io::ErrorKind::NotFound));

    fs::write(&file, "").unwrap();
    let error = node().data(&file).start().await.err().unwrap();
    assert!(matches!(error, Error::Store { .. }), "{error:?}");
    assert_eq!(io_kind(&error.clone()), Some(io::ErrorKind::AlreadyExists));
}

#[tokio::test]
async fn an_error_of_a_port_keeps_its_source() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let home = node().start().await.unwrap();
    let error = Gateway::builder().listen(&address).start(&home).await.err().unwrap();
    assert_eq!(io_kind(&error), Some(io::ErrorKind::AddrInUse));

    drop(taken);
    let error = node().store(format!("postgres://ann@{address}/shop")).start().await.err().unwrap();
    assert!(matches!(error, Error::Database { .. }), "{error:?}");
    assert_eq!(io_kind(&error), Some(io::ErrorKind::ConnectionRefused));
}

#[tokio::test]
async fn a_node_that_cannot_be_reached_keeps_the_source() {
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let error = Client::connect(closed.to_string()).await.err().unwrap();
    assert!(matches!(error, Error::Unreachable { .. }), "{error:?}");
    assert!(io_kind(&error).is_some(), "{error:?}");
}

#[tokio::test]
async fn a_denial_and_a_port_in_use_keep_their_sources() {
    let home = node().secret("right").start().await.unwrap();
    let address = &home.addresses()[0];
    let error = Client::connect(address).await.err().unwrap();
    assert!(matches!(error, Error::Denied { .. }) && error.source().is_some(), "{error:?}");

    let error = Node::builder().listen(address).ephemeral().start().await.err().unwrap();
    assert_eq!(io_kind(&error), Some(io::ErrorKind::AddrInUse));
}

/// Whether a string names a flag, a variable or a subcommand of the command.
fn names_the_command(literal: &str) -> bool {
    const SUBCOMMANDS: &str =
        "node key pub sub put get del patch list txn status shell dump restore";
    let is_flag = |rest: &str| rest.starts_with(|c: char| c.is_ascii_lowercase());
    literal.split("--").skip(1).any(is_flag)
        || literal.contains("DRIFTLESS_")
        || SUBCOMMANDS.split(' ').any(|it| literal.contains(&format!("driftless {it}")))
}

#[test]
fn no_string_in_the_libraries_names_a_flag_of_the_command() {
    assert!(
        ["pass --join", "set DRIFTLESS_SECRET", "run driftless node"].map(names_the_command)
            == [true; 3]
    );
    let mut found = Vec::new();
    for (file, text) in ["node", "overlay"].into_iter().flat_map(library_files) {
        found.extend(tokens(&text).into_iter().filter_map(|token| match token {
            Token::Literal(it) if names_the_command(it) => Some(format!("{file}: {it}")),
            _ => None,
        }));
    }
    assert!(found.is_empty(), "{found:#?}");
}

//! The library's errors: what they keep, and what they leave out.

use std::{
    error::Error as StdError,
    fs, io, iter,
    net::TcpListener,
    panic::{RefUnwindSafe, UnwindSafe},
};

use driftless::{Error, Gateway, Key, Node, NodeBuilder, ParseError};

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

//! Puts the driver's errors in words, and tells those that trying again may cure from the rest.

use std::{error::Error as StdError, io, iter};

use tokio_postgres::{
    Error,
    error::{Severity, SqlState},
};

use crate::store::backend::{Cause, Explained, damaged, outage};

/// The classes of SQLSTATE that are outages: connections, the state of a transaction (as on a server
/// that has become a replica), deadlocks, a full disk or memory, shutdowns, and failures of I/O.
const OUTAGES: [&str; 6] = ["08", "25", "40", "53", "57", "58"];

pub(super) fn timed_out() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "no answer")
}

pub(super) fn no_answer() -> Cause {
    outage("no answer", Some(timed_out().into()))
}

pub(super) fn emptied() -> Cause {
    damaged("driftless_meta, driftless_hold or driftless_fence has been emptied")
}

pub(super) fn classify(cause: Cause) -> Cause {
    let Some(error) = cause.downcast_ref::<Error>() else { return cause };
    if error.code() == Some(&SqlState::UNDEFINED_TABLE) {
        return damaged(explain(&cause));
    }
    let may_pass = |state: &SqlState| {
        OUTAGES.iter().any(|class| state.code().starts_with(class))
            || *state == SqlState::LOCK_NOT_AVAILABLE
    };
    let (message, is_outage) = (explain(&cause), error.code().is_none_or(may_pass));
    Explained { message, is_outage, source: Some(cause) }.into()
}

fn chain(cause: &Cause) -> impl Iterator<Item = &(dyn StdError + 'static)> {
    iter::successors(Some(&**cause as &dyn StdError), |&error| error.source())
}

/// The first error of a type, among `cause` and its sources.
pub(super) fn find<T: StdError + 'static>(cause: &Cause) -> Option<&T> {
    chain(cause).find_map(|error| error.downcast_ref())
}

pub(super) fn explain(cause: &Cause) -> String {
    if cause.is::<Explained>() {
        return cause.to_string();
    }
    if let Some(error) = find(cause).and_then(Error::as_db_error) {
        return error.message().to_owned();
    }
    // The verifier of certificates has worded these.
    let of_tls = find(cause).and_then(io::Error::get_ref).and_then(|it| it.downcast_ref());
    if let Some(rustls::Error::General(message)) = of_tls {
        return message.clone();
    }
    chain(cause).skip(1).last().map_or_else(|| cause.to_string(), |last| format!("{cause}: {last}"))
}

/// Whether the server has refused a statement, which has therefore changed nothing.
pub(super) fn is_refusal(cause: &Cause) -> bool {
    let error = find(cause).and_then(Error::as_db_error);
    error.is_some_and(|error| error.parsed_severity() == Some(Severity::Error))
}

pub(super) fn is_silence(cause: &Cause) -> bool {
    find::<io::Error>(cause).is_some_and(|error| error.kind() == io::ErrorKind::TimedOut)
}

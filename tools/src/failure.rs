//! Why a command stopped, and the exit code that says so.

use std::{error::Error as StdError, io, iter};

use driftless::{Error, ItemName, ItemView, ParseError, SetupError};

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

macro_rules! bail_invalid {
    ($($message:tt)+) => {
        return Err($crate::failure::Failure::Invalid(format!($($message)+)))
    };
}
pub(crate) use bail_invalid;

/// Why a command stopped. Each message says what failed, on what, and what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub enum Failure {
    /// Whoever read the output has gone, which is no error.
    #[error("standard output is closed")]
    ClosedPipe,
    /// Anything without a code of its own.
    Other(String),
    /// Bad usage or input.
    Invalid(String),
    NotFound(String),
    /// A transaction depends on a version that is not the current one.
    Conflict(String),
    /// A commit may or may not have been applied.
    Unknown(String),
    /// No node answered.
    Unreachable(String),
    /// The secret or the key does not let this process in.
    Denied(String),
}

impl Failure {
    /// An error of the library. If it is of a port in use, `flag` is the one that picks another.
    pub(crate) fn listening_with(flag: &str, error: Error) -> Self {
        let failure = match error {
            Error::Invalid(_) | Error::ViewTooLarge { .. } => Self::Invalid,
            Error::Strong { .. } | Error::Streamed { .. } => Self::Invalid,
            Error::Unreachable { .. } | Error::Unavailable { .. } => Self::Unreachable,
            Error::Denied { .. } | Error::Forbidden { .. } => Self::Denied,
            Error::NotFound { .. } => Self::NotFound,
            Error::Conflict { .. } | Error::Claimed { .. } => Self::Conflict,
            Error::OutcomeUnknown { .. } => Self::Unknown,
            _ => Self::Other,
        };
        failure(explain(&error, flag))
    }

    pub(crate) fn no_item(item: &ItemName) -> Self {
        Self::NotFound(format!("no item {item:?}: \"driftless list '**'\" lists them all"))
    }

    /// The home does not have an item, or the item has nothing in the view.
    pub(crate) fn nothing_in(view: &ItemView) -> Self {
        match view.view() {
            Some(_) => {
                Self::NotFound(format!("nothing at {view:?}: no such item, or no such part"))
            }
            None => Self::no_item(view.item()),
        }
    }

    /// The word for it in `shell --json`.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::ClosedPipe | Self::Other(_) => "failed",
            Self::Invalid(_) => "invalid",
            Self::NotFound(_) => "not-found",
            Self::Conflict(_) => "conflict",
            Self::Unknown(_) => "unknown",
            Self::Unreachable(_) => "unreachable",
            Self::Denied(_) => "denied",
        }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::ClosedPipe => 0,
            Self::Other(_) => 1,
            Self::Invalid(_) => 2,
            Self::NotFound(_) => 3,
            Self::Conflict(_) => 4,
            Self::Unreachable(_) | Self::Unknown(_) => 5,
            Self::Denied(_) => 6,
        }
    }
}

impl From<ParseError> for Failure {
    fn from(error: ParseError) -> Self {
        Error::Invalid(error).into()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::listening_with("--listen", error)
    }
}

/// The library's message, with the flag or subcommand that mends the error where there is one.
fn explain(error: &Error, listen_flag: &str) -> String {
    let hint = match (error, source(error)) {
        (Error::Strong { item, .. }, _) => return wrong_kind(item, "strong", "put"),
        (Error::Streamed { item, .. }, _) => return wrong_kind(item, "streamed", "pub"),
        (Error::Listen { .. }, _) if is_port_in_use(error) => &format!(" with {listen_flag}"),
        (Error::Unreachable { .. }, _) => r#": start one with "driftless node", or pass --join"#,
        (Error::Denied { .. }, _) => "; the secret comes from --secret-file or DRIFTLESS_SECRET",
        (Error::Forbidden { .. }, _) => "; pass it with --key",
        (Error::NoRoom, _) => r#": pass a larger --fanout, or run "driftless node --join""#,
        (_, Some(SetupError::Exposed)) => {
            ": pass --secret-file or set DRIFTLESS_SECRET, or pass --open to let anybody read and write"
        }
        (_, Some(SetupError::DataDirectoryInUse)) => " with --data",
        (_, Some(SetupError::FounderJoins)) => "; start it without --join",
        (_, Some(SetupError::UnclaimedVolume)) => "; --volume claims one",
        (_, Some(SetupError::HomeInGroup)) => ", with --join alone",
        _ => "",
    };
    format!("{error}{hint}")
}

fn wrong_kind(item: &ItemName, kind: &str, command: &str) -> String {
    format!(r#"{item:?} is a {kind} item: write it with "driftless {command}", or delete it first"#)
}

fn is_port_in_use(error: &Error) -> bool {
    source(error).is_some_and(|it: &io::Error| it.kind() == io::ErrorKind::AddrInUse)
}

fn source<E: StdError + 'static>(error: &Error) -> Option<&E> {
    iter::successors(error.source(), |&it| it.source()).find_map(|it| it.downcast_ref())
}

impl From<driftless_feeds::Error> for Failure {
    fn from(error: driftless_feeds::Error) -> Self {
        let failure = if error.is_bad_input() { Self::Invalid } else { Self::Other };
        failure(error.to_string())
    }
}

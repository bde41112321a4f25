//! Why a command stopped, and the exit code that says so.

use driftless::{Error, ItemName, ItemView, ParseError};

/// The result of a command.
pub type Result<T = ()> = std::result::Result<T, Failure>;

/// Why a command stopped. Each message says what failed, on what, and what to do.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Whoever read the output has gone, which is no error.
    #[error("standard output is closed")]
    ClosedPipe,
    /// Anything without a code of its own.
    #[error("{0}")]
    Other(String),
    /// Bad usage or input.
    #[error("{0}")]
    Invalid(String),
    /// No such item.
    #[error("{0}")]
    NotFound(String),
    /// A transaction depends on a version that is not the current one.
    #[error("{0}")]
    Conflict(String),
    /// A commit may or may not have been applied.
    #[error("{0}")]
    Unknown(String),
    /// No node answered.
    #[error("{0}")]
    Unreachable(String),
    /// The secret or the key does not let this process in.
    #[error("{0}")]
    Denied(String),
}

impl Failure {
    /// The home does not have `item`.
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

    /// The code that the process exits with.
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
        Self::Invalid(error.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(error) => error.into(),
            Error::Unreachable { .. } | Error::Unavailable { .. } => {
                Self::Unreachable(error.to_string())
            }
            Error::Strong { .. } | Error::Streamed { .. } => Self::Invalid(error.to_string()),
            Error::ViewTooLarge { .. } => Self::Invalid(error.to_string()),
            Error::Denied { .. } | Error::Forbidden { .. } => Self::Denied(error.to_string()),
            Error::NotFound { .. } => Self::NotFound(error.to_string()),
            Error::Conflict { .. } | Error::Claimed { .. } => Self::Conflict(error.to_string()),
            Error::OutcomeUnknown { .. } => Self::Unknown(error.to_string()),
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<driftless_feeds::Error> for Failure {
    fn from(error: driftless_feeds::Error) -> Self {
        let failure = if error.is_bad_input() { Self::Invalid } else { Self::Other };
        failure(error.to_string())
    }
}

//! Errors as JSON, with the kinds that the command's shell uses.
//!
//! A message is for an HTTP caller, so it speaks of methods and headers where the library's would not.

use axum::{
    Extension,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;

use crate::{Error, ParseError};

pub(super) type Answer = Result<Response, Problem>;

#[derive(Clone, Debug, Serialize)]
pub(super) struct Problem {
    #[serde(skip)]
    status: StatusCode,
    error: &'static str,
    message: String,
}

/// A body as one line, as a command would print it.
pub(super) fn json_line(body: &impl Serialize) -> String {
    let text = serde_json::to_string(body).expect("a body is valid JSON");
    crate::render::printable(&text).into_owned() + "\n"
}

pub(super) fn json(body: &impl Serialize) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], json_line(body)).into_response()
}

impl Problem {
    fn new(status: StatusCode, error: &'static str, message: impl ToString) -> Self {
        Self { status, error, message: message.to_string() }
    }

    pub fn invalid(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    pub fn too_large(message: impl ToString) -> Self {
        Self::invalid(message).with_status(StatusCode::PAYLOAD_TOO_LARGE)
    }

    pub fn forbidden(message: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, "denied", message)
    }

    pub fn not_found(message: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not-found", message)
    }

    pub fn conflict(message: impl ToString) -> Self {
        Self::new(StatusCode::PRECONDITION_FAILED, "conflict", message)
    }

    pub fn busy(message: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message)
    }

    pub fn unreachable(message: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unreachable", message)
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Whether the same request may succeed later.
    pub fn is_temporary(&self) -> bool {
        matches!(self.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS)
    }

    /// The `stale` event that tells a stream of it.
    pub fn to_event(&self) -> impl Serialize {
        #[derive(Serialize)]
        #[serde(tag = "event", rename = "stale")]
        struct Stale<'a> {
            reason: &'a str,
            message: &'a str,
        }
        Stale { reason: self.error, message: &self.message }
    }
}

impl From<ParseError> for Problem {
    fn from(error: ParseError) -> Self {
        Self::invalid(error)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let unavailable = |word, error| Self::new(StatusCode::SERVICE_UNAVAILABLE, word, error);
        match error {
            Error::Invalid(error) => error.into(),
            Error::ViewTooLarge { .. } => Self::too_large(error),
            Error::NotFound { .. } => Self::not_found(error),
            Error::Forbidden { volume } => {
                Self::forbidden(format!("this gateway has no key that may write {volume:?}"))
            }
            Error::Conflict { .. } => Self::conflict(error),
            Error::Strong { item } => {
                let message = format!("{item:?} is a strong item: use PUT, or delete it first");
                Self::invalid(message).with_status(StatusCode::CONFLICT)
            }
            Error::Streamed { item } => {
                let message = format!(
                    "{item:?} is a streamed item, which takes no PUT, condition or transaction: \
                     use POST, or delete it first"
                );
                Self::invalid(message).with_status(StatusCode::CONFLICT)
            }
            Error::Unreachable { cause, .. } => {
                Self::unreachable(format!("the home does not answer: {cause}"))
            }
            Error::Unavailable { .. } => Self::unreachable(error),
            Error::OutcomeUnknown { .. } => unavailable("unknown", error.to_string()),
            _ => unavailable("failed", error.to_string()),
        }
    }
}

/// The response keeps the problem as an extension, for a layer that must answer in another form.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            _ if self.error == "busy" => Some([(header::RETRY_AFTER, "1")]),
            _ => None,
        };
        let (status, body) = (self.status, json(&self));
        (status, advice, Extension(self), body).into_response()
    }
}

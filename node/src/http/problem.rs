//! Errors as JSON, with the kinds that the command's shell uses.
//!
//! A message is for an HTTP caller, so it speaks of methods and headers where the library's would not.

use axum::{
    http::{HeaderValue, StatusCode, header},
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

/// A body of one line, as a command would print it.
pub(super) fn json(body: &impl Serialize) -> Response {
    let text = serde_json::to_string(body).expect("a body is valid JSON");
    let line = crate::render::printable(&text).into_owned() + "\n";
    ([(header::CONTENT_TYPE, "application/json")], line).into_response()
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

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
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
                unavailable("unreachable", format!("the home does not answer: {cause}"))
            }
            Error::Unavailable { .. } => unavailable("unreachable", error.to_string()),
            Error::OutcomeUnknown { .. } => unavailable("unknown", error.to_string()),
            _ => unavailable("failed", error.to_string()),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.status, json(&self)).into_response();
        let (name, value) = match self.status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
            _ if self.error == "busy" => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}
